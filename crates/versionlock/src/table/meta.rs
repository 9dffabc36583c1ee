//! The word that describes a bucket: a tag for each slot, the chain's depth, and the next bucket.

use std::num::NonZeroU32;

pub(super) const SLOTS: usize = 3;

const LOW_BITS: u32 = 0x01_01_01;
/// The top bit of a tag says that its slot is occupied.
const OCCUPIED_BITS: u32 = 0x80_80_80;
const DEPTH_SHIFT: u32 = 24;
const LINK_SHIFT: u32 = 32;

/// A key's hash. The low bits choose a chain and the high bits form a tag.
#[derive(Clone, Copy)]
pub(crate) struct HashCode(pub(crate) u64);

/// Seven bits of a hash, which spare most comparisons of unequal keys.
#[derive(Clone, Copy)]
pub(super) struct Tag(u8);

/// How many low hash bits the keys of a chain share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Depth(u8);

/// The position of an overflow bucket in its pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Link(pub(super) NonZeroU32);

/// Slots fill from the first, with no holes.
#[derive(Clone, Copy)]
pub(super) struct Meta(pub(super) u64);

impl HashCode {
    #[inline]
    pub(super) fn low_bits(self) -> usize {
        self.0 as usize
    }

    #[inline]
    pub(super) fn tag(self) -> Tag {
        Tag((self.0 >> 57) as u8 | 0x80)
    }
}

impl Depth {
    /// Overflow buckets have no depth of their own.
    pub(super) const NONE: Self = Self(0);

    pub(super) fn of_table(chains: usize) -> Self {
        Self(chains.ilog2() as u8)
    }

    /// The size of a table whose chains all have this depth, and the distance to the next sibling.
    #[inline]
    pub(super) fn chains(self) -> usize {
        1 << self.0
    }

    pub(super) fn deeper(self) -> Self {
        Self(self.0 + 1)
    }
}

impl Meta {
    #[inline]
    pub(super) fn empty(depth: Depth) -> Self {
        Self(u64::from(depth.0) << DEPTH_SHIFT)
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        ((self.0 as u32 & OCCUPIED_BITS) << 1 | 1).ilog2() as usize / 8
    }

    /// The occupied slots that may have this tag; rarely one too many, never one too few.
    #[inline(always)]
    pub(super) fn candidates(self, tag: Tag) -> impl Iterator<Item = usize> {
        let difference = self.0 as u32 ^ (u32::from(tag.0) * LOW_BITS);
        let mut zero_bytes = difference.wrapping_sub(LOW_BITS) & !difference & OCCUPIED_BITS;
        std::iter::from_fn(move || {
            let slot = NonZeroU32::new(zero_bytes)?.trailing_zeros() as usize / 8;
            zero_bytes &= zero_bytes - 1;
            Some(slot)
        })
    }

    #[inline]
    pub(super) fn tag(self, slot: usize) -> Tag {
        Tag((self.0 >> (8 * slot)) as u8)
    }

    #[inline]
    pub(super) fn with_tag(self, slot: usize, tag: Tag) -> Self {
        Self(self.without_tag(slot).0 | u64::from(tag.0) << (8 * slot))
    }

    #[inline]
    pub(super) fn without_tag(self, slot: usize) -> Self {
        Self(self.0 & !(0xff << (8 * slot)))
    }

    #[inline]
    pub(super) fn depth(self) -> Depth {
        Depth((self.0 >> DEPTH_SHIFT) as u8)
    }

    #[inline]
    pub(super) fn next(self) -> Option<Link> {
        NonZeroU32::new((self.0 >> LINK_SHIFT) as u32).map(Link)
    }

    #[inline]
    pub(super) fn with_next(self, next: Option<Link>) -> Self {
        let link = next.map_or(0, |link| link.0.get());
        Self(u64::from(self.0 as u32) | u64::from(link) << LINK_SHIFT)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reading an empty slot would take stale bits for an entry.
    #[test]
    fn candidates_are_occupied_and_include_every_match() {
        let tags = [0x80, 0x81, 0xfe, 0xff].map(Tag);
        let blank = Meta::empty(Depth(0x3f)).with_next(Some(Link(NonZeroU32::MAX)));
        for choice in 0..tags.len().pow(3) {
            for len in 0..=SLOTS {
                let stored = |slot: usize| tags[choice >> (2 * slot) & 3];
                let meta = (0..len).fold(blank, |meta, slot| meta.with_tag(slot, stored(slot)));
                assert_eq!((meta.len(), meta.depth()), (len, Depth(0x3f)));
                for wanted in tags {
                    let found: Vec<_> = meta.candidates(wanted).collect();
                    assert!(found.iter().all(|&slot| slot < len));
                    let mut matches = (0..len).filter(|&slot| stored(slot).0 == wanted.0);
                    assert!(matches.all(|slot| found.contains(&slot)));
                }
            }
        }
    }
}
