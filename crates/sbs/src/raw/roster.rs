//! Which slots may be inside a domain: a bit for each, so that gathering looks at no others.
//!
//! Only the holder of the head link writes it. Leaving does not; those who have left are struck off
//! now and then. Stores release and loads acquire, so a thread that misses a slot here comes after
//! that slot's traversal.

use sync_core::shim::MODEL;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::shim::atomic::{AtomicU64, AtomicUsize};
use sync_core::{Segmented, SlotIndex};

use super::slot::{DomainId, Slot, Ticket, slots};

const WORD_BITS: usize = u64::BITS as usize;
const ENTRIES_PER_SWEEP: u64 = if MODEL { 3 } else { 256 };

#[derive(Default)]
pub(super) struct Roster {
    words: Segmented<AtomicU64>,
    len: AtomicUsize,
}

impl Roster {
    /// Lists a slot whose traversal holds the head link, and has its ticket.
    #[inline]
    pub(super) fn enlist(&self, SlotIndex(index): SlotIndex, ticket: Ticket, domain: DomainId) {
        let (place, bit) = (index / WORD_BITS, 1 << (index % WORD_BITS));
        if place >= self.len.load(Relaxed) || self.words.get(place).load(Relaxed) & bit == 0 {
            self.add(place, bit);
        }
        if (ticket.0 + 1).is_multiple_of(ENTRIES_PER_SWEEP) {
            self.sweep(domain);
        }
    }

    #[inline]
    pub(super) fn for_each(&self, mut visit: impl FnMut(&'static Slot)) {
        for place in 0..self.len.load(Acquire) {
            members(place, self.words.get(place).load(Acquire)).for_each(|(_, slot)| visit(slot));
        }
    }

    #[cold]
    fn add(&self, place: usize, bit: u64) {
        let word = self.words.get(place);
        word.store(word.load(Relaxed) | bit, Release);
        self.len
            .store(self.len.load(Relaxed).max(place + 1), Release);
    }

    #[cold]
    fn sweep(&self, domain: DomainId) {
        let mut len = 0;
        for place in 0..self.len.load(Relaxed) {
            let (word, listed) = (self.words.get(place), self.words.get(place).load(Relaxed));
            let inside = members(place, listed).filter(|(_, slot)| slot.occupant(domain).is_some());
            let inside = inside.map(|(bit, _)| bit).sum();
            if inside != listed {
                word.store(inside, Release);
            }
            len = if inside == 0 { len } else { place + 1 };
        }
        if len != self.len.load(Relaxed) {
            self.len.store(len, Release);
        }
    }
}

#[inline(always)]
fn members(place: usize, mut word: u64) -> impl Iterator<Item = (u64, &'static Slot)> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros())?;
        word &= word - 1;
        Some((
            1 << bit,
            slots().get(SlotIndex(place * WORD_BITS + bit as usize)),
        ))
    })
}
