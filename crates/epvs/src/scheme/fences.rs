//! Who pays for the fence between a region's announcement and its look at the gate.
//!
//! Either each region runs one, or a transition has the system run one on every thread. The second costs
//! as much as thousands of the first. So regions pay until they have spent several times that since the
//! last transition, and from then on the next transition does.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::{Duration, Instant};

use sync_core::shim::MODEL;
use sync_core::wait::AsymmetricFence;

/// A thread reports its fences this many at a time.
pub(super) const FENCES_IN_A_REPORT: u32 = if MODEL { 1 } else { 512 };
/// About what a barrier costs where nothing is known yet.
const FIRST_GUESS: Duration = Duration::from_micros(2);
/// One that was preempted says nothing of the next.
const SLOWEST_BARRIER: Duration = Duration::from_micros(200);
/// For each nanosecond that a barrier takes from each thread. A fence takes one or two.
const FENCES_FOR_A_NANOSECOND: u64 = 8;

/// Relaxed: the counts decide only which side pays.
pub(super) struct Fences {
    pub(super) barrier: AsymmetricFence,
    since_the_last_transition: AtomicU64,
    barrier_nanos: AtomicU32,
}

impl Fences {
    pub(super) fn new() -> Self {
        Self {
            barrier: AsymmetricFence::default(),
            since_the_last_transition: AtomicU64::new(0),
            barrier_nanos: AtomicU32::new(FIRST_GUESS.as_nanos() as u32),
        }
    }

    /// Returns whether regions have paid enough, on a system that can take over.
    #[cold]
    pub(super) fn report(&self, threads: usize) -> bool {
        let report = u64::from(FENCES_IN_A_REPORT);
        let paid = self.since_the_last_transition.fetch_add(report, Relaxed) + report;
        let barrier = u64::from(self.barrier_nanos.load(Relaxed)) * threads as u64;
        (MODEL || paid >= FENCES_FOR_A_NANOSECOND * barrier) && AsymmetricFence::is_available()
    }

    #[inline]
    pub(super) fn start_again(&self) {
        if self.since_the_last_transition.load(Relaxed) != 0 {
            self.since_the_last_transition.store(0, Relaxed);
        }
    }

    #[cold]
    pub(super) fn fence_every_thread(&self) {
        let began = Instant::now();
        self.barrier.heavy();
        let took = began.elapsed().min(SLOWEST_BARRIER).as_nanos() as u32;
        let earlier = self.barrier_nanos.load(Relaxed);
        // It believes a quick one at once.
        self.barrier_nanos
            .store(took.min((earlier + took) / 2), Relaxed);
    }
}
