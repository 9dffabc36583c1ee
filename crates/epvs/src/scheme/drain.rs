//! How long a closing gate holds newcomers back.
//!
//! A region that a transition waits for may itself be waiting for a newcomer. So once the gate has been
//! closing for a round in vain, it is left *ajar*: newcomers pass, and are marked as late. When only late
//! regions are left, the next round begins, and is twice as long. Sooner or later one outlasts them all.
//!
//! Passing a closing gate is always safe, so only timing depends on this, and no checker sees it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use sync_core::shim::MODEL;

const FIRST_ROUND_IN_MILLISECONDS: u32 = 250;
const NOT_AJAR: u64 = 0;

#[derive(Default)]
pub(super) struct Drain {
    /// A [`Mark`].
    ajar: AtomicU64,
    times: Mutex<Option<Times>>,
}

/// What a late region has in place of an epoch. It is above every epoch, and never used again.
#[derive(Clone, Copy)]
pub(super) struct Mark(pub(super) u64);

/// The rounds are in milliseconds, which keeps an instance small.
struct Times {
    closing_since: Instant,
    round: u32,
    round_ends_after: u32,
}

impl Drain {
    /// The gate has gone from open to closing.
    pub(super) fn begin(&self) {
        let mut times = self.times();
        *times = Some(Times {
            closing_since: Instant::now(),
            round: FIRST_ROUND_IN_MILLISECONDS,
            round_ends_after: FIRST_ROUND_IN_MILLISECONDS,
        });
        self.ajar.store(NOT_AJAR, Relaxed);
    }

    /// The gate is ajar, and only late regions are left.
    pub(super) fn begin_another_round(&self) {
        if let Some(times) = &mut *self.times() {
            let so_far = u32::try_from(times.closing_since.elapsed().as_millis());
            times.round = times.round.saturating_mul(2);
            times.round_ends_after = so_far.unwrap_or(u32::MAX).saturating_add(times.round);
            self.ajar.store(NOT_AJAR, Relaxed);
        }
    }

    pub(super) fn closing_since(&self) -> Option<Instant> {
        Some(self.times().as_ref()?.closing_since)
    }

    /// For a closing gate.
    #[inline]
    pub(super) fn ajar(&self) -> Option<Mark> {
        Some(Mark(self.ajar.load(Relaxed))).filter(|mark| mark.0 != NOT_AJAR)
    }

    /// Leaves a closing gate ajar if its round is over, and returns what is left of that.
    pub(super) fn check_the_time(&self) -> Duration {
        static LAST_MARK: AtomicU64 = AtomicU64::new(1 << 63);
        let times = self.times();
        let Some(times) = times.as_ref().filter(|_| !MODEL) else {
            return Duration::MAX;
        };
        let left = Duration::from_millis(times.round_ends_after.into())
            .saturating_sub(times.closing_since.elapsed());
        if left.is_zero() && self.ajar().is_none() {
            self.ajar.store(LAST_MARK.fetch_add(1, Relaxed), Relaxed);
        }
        left
    }

    fn times(&self) -> MutexGuard<'_, Option<Times>> {
        self.times.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
