//! Optimistic search. It writes nothing.

use sync_core::wait::Retry;

use super::bucket::{Bucket, Pair};
use super::meta::{Depth, HashCode};
use super::{Head, Table};
use crate::Version;
use crate::racy::Plain;

/// What a search found, and the version of the chain in which that was true.
pub(crate) enum Lookup<'t, K, V> {
    Hit(Hit<'t, K, V>),
    Miss(Gap<'t, K, V>),
}

/// An entry, and where it was.
pub(crate) struct Hit<'t, K, V> {
    pub(crate) pair: Pair<K, V>,
    pub(super) seen: Seen<'t, K, V>,
    pub(super) bucket: &'t Bucket<K, V>,
    pub(super) slot: usize,
}

/// The chain in which an absent key belongs.
pub(crate) struct Gap<'t, K, V>(pub(super) Seen<'t, K, V>);

pub(super) struct Seen<'t, K, V> {
    pub(super) hash: HashCode,
    pub(super) head: Head<'t, K, V>,
    pub(super) version: Version,
}

/// A writer overlapped the read.
pub(super) struct Overlapped;

enum Scan<'t, K, V> {
    Hit(Hit<'t, K, V>),
    Absent(Depth),
}

impl<'t, K: Plain, V: Plain> Lookup<'t, K, V> {
    #[inline(always)]
    pub(crate) fn hit(self) -> Option<Hit<'t, K, V>> {
        match self {
            Self::Hit(hit) => Some(hit),
            Self::Miss(_) => None,
        }
    }

    pub(crate) fn pair(&self) -> Option<&Pair<K, V>> {
        match self {
            Self::Hit(hit) => Some(&hit.pair),
            Self::Miss(_) => None,
        }
    }

    /// Whether the chain is still as the search saw it.
    pub(crate) fn is_current(&self) -> bool {
        let seen = self.seen();
        seen.head.bucket.lock.validate(seen.version)
    }

    pub(super) fn seen(&self) -> &Seen<'t, K, V> {
        match self {
            Self::Hit(hit) => &hit.seen,
            Self::Miss(gap) => &gap.0,
        }
    }
}

impl<K: Plain, V: Plain> Table<K, V> {
    /// Finds the entry that `is_wanted` accepts. It is shown only keys that were in the table at
    /// some moment of this call.
    #[inline(always)]
    pub(crate) fn find(&self, hash: HashCode, is_wanted: impl Fn(&K) -> bool) -> Lookup<'_, K, V> {
        match self.find_in_first_bucket(hash, &is_wanted) {
            Some(hit) => Lookup::Hit(hit),
            None => self.find_anywhere(hash, is_wanted),
        }
    }

    /// As [`find`](Self::find), with a result small enough to stay in registers.
    #[inline(always)]
    pub(crate) fn find_value(&self, hash: HashCode, is_wanted: impl Fn(&K) -> bool) -> Option<V> {
        match self.find_in_first_bucket(hash, &is_wanted) {
            Some(hit) => Some(hit.pair.value),
            None => Some(self.find_anywhere(hash, is_wanted).hit()?.pair.value),
        }
    }

    /// The common case, with no loop and no branch on the slot, so that look-ups overlap their
    /// cache misses. `None` says nothing.
    #[inline(always)]
    fn find_in_first_bucket(
        &self,
        hash: HashCode,
        is_wanted: impl Fn(&K) -> bool,
    ) -> Option<Hit<'_, K, V>> {
        let head = self.first_head(hash);
        let bucket = head.bucket;
        let version = bucket.lock.read();
        let slot = bucket.meta().candidates(hash.tag()).next()?;
        let copy = bucket.slots.get(slot)?.load();
        if !bucket.lock.validate(version) {
            return None;
        }
        // SAFETY: candidates are occupied slots, and the copy has just been validated.
        let pair = unsafe { copy.assume_whole() };
        let seen = Seen {
            hash,
            head,
            version,
        };
        is_wanted(&pair.key).then_some(Hit {
            pair,
            seen,
            bucket,
            slot,
        })
    }

    #[inline(never)]
    fn find_anywhere(&self, hash: HashCode, is_wanted: impl Fn(&K) -> bool) -> Lookup<'_, K, V> {
        let mut head = self.first_head(hash);
        let mut retry = Retry::new();
        loop {
            let version = head.bucket.lock.read_wait();
            match self.scan(
                Seen {
                    hash,
                    head,
                    version,
                },
                &is_wanted,
            ) {
                Ok(Scan::Hit(hit)) => return Lookup::Hit(hit),
                Ok(Scan::Absent(depth)) => {
                    let differing = (hash.low_bits() & (depth.chains() - 1)) ^ head.index;
                    if differing == 0 {
                        return Lookup::Miss(Gap(Seen {
                            hash,
                            head,
                            version,
                        }));
                    }
                    // One bit at a time: the sibling's own siblings may not exist yet.
                    let sibling = head.index | 1 << differing.trailing_zeros();
                    // SAFETY: that bit is below the validated depth, so this chain split on it.
                    head = unsafe { self.head(sibling) };
                }
                Err(Overlapped) => retry.pause(),
            }
        }
    }

    #[inline(always)]
    fn scan<'t>(
        &'t self,
        seen: Seen<'t, K, V>,
        is_wanted: impl Fn(&K) -> bool,
    ) -> Result<Scan<'t, K, V>, Overlapped> {
        let mut bucket = seen.head.bucket;
        let mut meta = bucket.meta();
        let depth = meta.depth();
        loop {
            for slot in meta.candidates(seen.hash.tag()) {
                let copy = bucket.slots[slot].load();
                seen.head.check(seen.version)?;
                // SAFETY: a candidate slot is occupied, and the check covers `meta` and the copy.
                let pair = unsafe { copy.assume_whole() };
                if is_wanted(&pair.key) {
                    return Ok(Scan::Hit(Hit {
                        pair,
                        seen,
                        bucket,
                        slot,
                    }));
                }
            }
            // `is_wanted` may have written to this very chain; if so it runs again.
            seen.head.check(seen.version)?;
            let Some(link) = meta.next() else {
                return Ok(Scan::Absent(depth));
            };
            // SAFETY: the link has just been validated.
            bucket = unsafe { self.overflow.get(link) };
            meta = bucket.meta();
        }
    }
}

impl<K, V> Head<'_, K, V> {
    #[inline(always)]
    pub(super) fn check(self, version: Version) -> Result<(), Overlapped> {
        if self.bucket.lock.validate(version) {
            Ok(())
        } else {
            Err(Overlapped)
        }
    }
}
