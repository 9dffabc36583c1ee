//! How long a waiter stays on its CPU.
//!
//! Every wait spins for a few microseconds. That is shorter than a sleeper takes to wake, so behind
//! one sleeper the next waiter would fall asleep too, and so on for ever. A long spin ends such a
//! convoy, but only wastes the CPU when the other thread is not running. Each thread therefore
//! tries one as often as it has lately paid off.

use std::cell::Cell;
use std::time::{Duration, Instant};

use crate::{cpus, shim};

const SHORT_ROUNDS: u32 = 7;
const PAUSES_IN_A_LONG_ROUND: u32 = 16;
/// Longer than a sleeper takes to wake on an idle CPU.
const LONG_SPIN: Duration = Duration::from_micros(100);
const MOST_SKIPS: u8 = 127;

/// What a thread's long spins have come to.
#[derive(Clone, Copy, Default)]
struct Record {
    /// How many waits went without one after the last failure. A success clears it.
    penalty: u8,
    skips_left: u8,
}

thread_local! {
    // No destructor, so using it allocates nothing.
    static RECORD: Cell<Record> = const { Cell::new(Record { penalty: 0, skips_left: 0 }) };
}

/// The spinning part of one wait.
#[derive(Debug)]
pub(super) enum Spin {
    Short { round: u32 },
    Long { until: Instant, penalty: u8 },
    Over,
}

impl Spin {
    #[inline]
    pub(super) const fn new() -> Self {
        Self::Short { round: 0 }
    }

    /// Spins a little, and returns `false` instead once it is time to sleep.
    pub(super) fn pause(&mut self) -> bool {
        match *self {
            Self::Short { .. } if shim::MODEL || !is_worth_spinning() => *self = Self::Over,
            Self::Short {
                round: SHORT_ROUNDS,
            } => *self = Self::begin_long(),
            Self::Short { round } => {
                spin_for(1 << round);
                *self = Self::Short { round: round + 1 };
            }
            Self::Long { until, .. } if Instant::now() < until => spin_for(PAUSES_IN_A_LONG_ROUND),
            Self::Long { penalty, .. } => {
                let penalty = (2 * penalty + 1).min(MOST_SKIPS);
                RECORD.set(Record {
                    penalty,
                    skips_left: penalty,
                });
                *self = Self::Over;
            }
            Self::Over => {}
        }
        !self.is_over()
    }

    pub(super) fn is_over(&self) -> bool {
        matches!(self, Self::Over)
    }

    /// It counts as a success unless it runs out.
    fn begin_long() -> Self {
        let record = RECORD.take();
        if let Some(skips_left) = record.skips_left.checked_sub(1) {
            RECORD.set(Record {
                skips_left,
                ..record
            });
            return Self::Over;
        }
        Self::Long {
            until: Instant::now() + LONG_SPIN,
            penalty: record.penalty,
        }
    }
}

/// Under a quota of one CPU, a spinner uses up the time that the other thread needs.
pub fn is_worth_spinning() -> bool {
    cpus::quota().is_none_or(|cpus| cpus.get() > 1)
}

/// Runs the CPU's spin-loop instruction this many times.
#[inline]
pub fn spin_for(pauses: u32) {
    (0..pauses).for_each(|_| std::hint::spin_loop());
}

/// Spaces out the attempts of an optimistic operation. It never leaves the CPU, because a failed
/// attempt means that another thread has made progress.
#[derive(Debug, Default)]
pub struct Retry {
    round: u32,
}

impl Retry {
    /// Before the first failure.
    #[inline]
    pub const fn new() -> Self {
        Self { round: 0 }
    }

    /// Spins, for longer on each call, up to a few microseconds.
    pub fn pause(&mut self) {
        if shim::MODEL {
            shim::give_way(self.round);
        } else {
            spin_for(1 << self.round.min(SHORT_ROUNDS));
        }
        self.round = self.round.saturating_add(1);
    }
}

#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests {
    use super::*;

    /// Whether a wait, which ends as soon as it spins long if `succeeds`, came to a long spin.
    fn spins_long(succeeds: bool) -> bool {
        let (mut spin, mut was_long) = (Spin::new(), false);
        while spin.pause() {
            was_long |= matches!(spin, Spin::Long { .. });
            if was_long && succeeds {
                break;
            }
        }
        was_long
    }

    #[test]
    fn long_spins_grow_rare_while_they_fail_and_return_with_a_success() {
        let long = Vec::from_iter((0..15).filter(|_| spins_long(false)));
        if !is_worth_spinning() {
            return assert_eq!(long, []);
        }
        assert_eq!(long, [0, 2, 6, 14]);
        assert_eq!((0..20).position(|_| spins_long(true)), Some(15));
        assert!(spins_long(true) && spins_long(false));
    }
}
