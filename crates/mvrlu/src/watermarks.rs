//! What makes a thread start a collection.

use std::cell::Cell;
use std::time::{Duration, Instant};

use sync_core::shim::MODEL;

use crate::tuning::Tuning;

/// What a value owns cannot be measured, but it takes time to make. So values with destructors wait
/// this long for a collection at most, or for the next look at the clock.
const LONGEST_DELAY: Duration = Duration::from_micros(150);
const OWNERS_BETWEEN_LOOKS: u8 = 8;

/// Each method that counts returns whether a watermark has been reached.
#[derive(Default)]
pub(crate) struct Watermarks {
    bytes_left: Cell<usize>,
    hops_left: Cell<usize>,
    owners: Cell<u8>,
    /// When the first value with a destructor was made, since the last collection.
    first_owner_at: Cell<Option<Instant>>,
    is_delayed: Cell<bool>,
}

impl Watermarks {
    pub(crate) fn reset(&self, tuning: &Tuning) {
        (self.bytes_left).set(tuning.low_watermark.min(tuning.high_watermark));
        self.hops_left.set(tuning.dereference_watermark);
        self.owners.set(0);
        self.first_owner_at.set(None);
        self.is_delayed.set(false);
    }

    #[inline(always)]
    pub(crate) fn count_bytes(&self, bytes: usize) -> bool {
        spend(&self.bytes_left, bytes)
    }

    #[inline(always)]
    pub(crate) fn count_hops(&self, hops: usize) -> bool {
        spend(&self.hops_left, hops)
    }

    /// For a value with a destructor.
    #[inline(always)]
    pub(crate) fn count_owner(&self) -> bool {
        let before = self.owners.replace(self.owners.get().wrapping_add(1));
        !MODEL && before.is_multiple_of(OWNERS_BETWEEN_LOOKS) && self.look_at_the_clock()
    }

    pub(crate) fn is_one_reached(&self) -> bool {
        self.bytes_left.get() == 0 || self.has_met_many_versions() || self.is_delayed.get()
    }

    pub(crate) fn has_met_many_versions(&self) -> bool {
        self.hops_left.get() == 0
    }

    #[inline(never)]
    fn look_at_the_clock(&self) -> bool {
        let now = Instant::now();
        let first = self.first_owner_at.get().unwrap_or(now);
        self.first_owner_at.set(Some(first));
        self.is_delayed.set(now - first >= LONGEST_DELAY);
        self.is_delayed.get()
    }
}

#[inline(always)]
fn spend(left: &Cell<usize>, amount: usize) -> bool {
    left.set(left.get().saturating_sub(amount));
    left.get() == 0
}
