//! How likely a read in a leaf, or of a hashed record, is to be clobbered: an approximate counter of conflicts.
//!
//! A temperature of `t` stands for about 2^t of them, so a hot leaf's counter is seldom written. A
//! failed validation heats it. So does a lock that another transaction had to wait for, since that
//! prevented one; a lock that nobody else wanted cools it.

use std::cell::Cell;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use sync_core::{ThreadTag, shim};

/// No leaf gets this hot.
pub(crate) const UNREACHABLE: u8 = u8::MAX;
/// A leaf stays locked while at least one lock in 2^this is contended.
const MARGIN: u8 = 5;

sync_core::thread_static! {
    static RANDOM: Cell<u64> = Cell::new(0);
}

/// Relaxed, and updates may be lost: it only decides whether to take a lock that nothing needs.
#[derive(Default)]
pub(crate) struct Temperature(AtomicU8);

impl Temperature {
    #[inline(always)]
    pub(crate) fn get(&self) -> u8 {
        self.0.load(Relaxed)
    }

    pub(crate) fn inherit(&self, from: &Self) {
        self.0.store(from.get(), Relaxed);
    }

    pub(crate) fn heat(&self) {
        let now = self.get();
        if one_in_two_to_the(now) {
            self.0.store(now + 1, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn cool(&self, threshold: u8) {
        if one_in_two_to_the(threshold.saturating_add(MARGIN)) {
            self.0.store(self.get().saturating_sub(1), Relaxed);
        }
    }
}

#[inline]
fn one_in_two_to_the(power: u8) -> bool {
    // A checker's runs must repeat exactly.
    if shim::MODEL {
        return power == 0;
    }
    let random = RANDOM.with(|state| {
        let stride = ThreadTag::current()
            .get()
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            | 1;
        state.set(state.get().wrapping_add(stride));
        (state.get() ^ state.get() >> 32).wrapping_mul(0xbf58_476d_1ce4_e5b9)
    });
    random.leading_zeros() >= power.into()
}
