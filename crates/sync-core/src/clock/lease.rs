//! Keeps the hardware clock in order when its counter goes backwards, as it does when a machine
//! wakes from sleep.
//!
//! One shared word holds a *ceiling* that no reading has passed. A thread that would pass it raises
//! it first, by a lease of about a thousand boundaries, so the word is seldom written. A counter that
//! is more than a lease below the ceiling has gone backwards. The word then becomes a logical clock
//! for good, which goes on from above the ceiling, and so from above every stamp.
//!
//! Every change to the word acquires and releases, and every load acquires, as for a logical clock.

use crate::shim::atomic::AtomicU64;
use crate::shim::atomic::Ordering::{AcqRel, Acquire};

const IS_LOGICAL: u64 = 1 << 63;
const BOUNDARIES_IN_A_LEASE: u64 = 1_024;
/// Leaves the logical clock room for centuries.
const HIGHEST_READING: u64 = IS_LOGICAL / 2;

#[derive(Clone, Copy)]
pub(super) struct Lease<'a> {
    pub(super) word: &'a AtomicU64,
    pub(super) boundary: u64,
}

impl Lease<'_> {
    /// The counter's reading, unless the clock has become logical.
    #[inline]
    pub(super) fn read(self, counter: impl Fn() -> u64) -> Option<u64> {
        let length = BOUNDARIES_IN_A_LEASE * self.step();
        loop {
            // Before the reading, so that a pause in between is not taken for a jump.
            let ceiling = Some(self.word.load(Acquire)).filter(|word| word & IS_LOGICAL == 0)?;
            let ticks = counter();
            if ticks > HIGHEST_READING || ticks + length + self.boundary < ceiling {
                self.end();
            } else if ticks <= ceiling
                || self
                    .word
                    .compare_exchange(ceiling, ticks + length, AcqRel, Acquire)
                    .is_ok()
            {
                return Some(ticks);
            }
        }
    }

    /// Makes the clock logical. An advance may have given out a stamp one step above the ceiling.
    #[cold]
    pub(super) fn end(self) {
        let above = |word| (word & IS_LOGICAL == 0).then(|| (word + 2 * self.step()) | IS_LOGICAL);
        let _ = self.word.fetch_update(AcqRel, Acquire, above);
    }

    pub(super) fn has_ended(self) -> bool {
        self.word.load(Acquire) & IS_LOGICAL != 0
    }

    /// After the end.
    pub(super) fn count(self) -> u64 {
        self.word.load(Acquire) & !IS_LOGICAL
    }

    /// After the end.
    pub(super) fn tick(self) -> u64 {
        (self.word.fetch_add(self.step(), AcqRel) + self.step()) & !IS_LOGICAL
    }

    /// Stamps that are this far apart compare as certain.
    fn step(self) -> u64 {
        self.boundary + 1
    }
}

#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests {
    use super::*;

    const START: u64 = 1 << 40;

    #[test]
    fn skew_and_pauses_are_no_jump() {
        let word = &AtomicU64::new(0);
        let lease = Lease {
            word,
            boundary: 100,
        };
        for ticks in [
            START,
            START - 100,
            START + 50_000,
            2 * START,
            2 * START - 100,
        ] {
            assert_eq!(lease.read(|| ticks), Some(ticks));
        }
    }

    #[test]
    fn after_a_jump_every_stamp_is_later_than_all_before() {
        for jumped_to in [0, START - 1_000, u64::MAX] {
            let word = &AtomicU64::new(0);
            let lease = Lease {
                word,
                boundary: 100,
            };
            lease.read(|| START);
            let latest = lease.read(|| word.load(Acquire)).unwrap() + lease.step();
            assert_eq!(lease.read(|| jumped_to), None);
            let first = lease.count();
            assert!(first > latest + 100 && lease.tick() > first + 100);
            // A counter that catches up is not trusted again.
            assert_eq!(lease.read(|| 2 * START), None);
        }
    }
}
