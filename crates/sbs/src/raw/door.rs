//! Keeps threads out while the ones inside cannot run, after *Malthusian Locks* by Dave Dice.
//!
//! Traversals keep their order, so behind one that is not running the others fall asleep, and each
//! then has to be woken in turn. If newcomers joined them, that convoy would never end. So they wait
//! outside, in no order, until it has dissolved. They are let in one by one, and the sooner convoys
//! form, the more slowly.
//!
//! The first thread outside waits for a limited time, and no result depends on any of this. So the orderings are relaxed, and the
//! checkers see none of it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use sync_core::shim::MODEL;
use sync_core::wait::{self, Key, Wait};

/// Sleepers that have not moved for this long are behind a cursor that stays, not in a convoy.
const STANDSTILL: Duration = Duration::from_millis(2);
/// For a convoy to dissolve.
const LONGEST_WAIT: Duration = Duration::from_millis(10);
const SHORTEST_GAP: Duration = Duration::from_micros(50);
const LONGEST_GAP: Duration = Duration::from_millis(1);
/// After this long without a convoy, the next is taken for an accident.
const CALM: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(super) struct Door {
    /// Traversals that are asleep.
    sleepers: AtomicU32,
    /// When the first of them fell asleep, or one last woke.
    moved_at: AtomicTime,
    /// Between two threads that are let in.
    gap: AtomicTime,
    /// Its holder is the first thread outside.
    line: Mutex<()>,
}

#[derive(Default)]
struct AtomicTime(AtomicU64);

impl AtomicTime {
    fn get(&self) -> Duration {
        Duration::from_nanos(self.0.load(Relaxed))
    }

    fn set(&self, time: Duration) {
        self.0.store(time.as_nanos() as u64, Relaxed);
    }
}

fn now() -> Duration {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed()
}

impl Door {
    /// It comes before the gate.
    #[inline(always)]
    pub(super) fn pass(&self) {
        if self.sleepers.load(Relaxed) > 0 {
            self.wait_outside();
        }
    }

    /// How a traversal waits for another, which wakes `key` when it moves.
    #[inline]
    pub(super) fn wait_inside(&self, key: Key, is_free: impl Fn() -> bool) {
        if !is_free() {
            self.spin_and_sleep(key, &is_free);
        }
    }

    #[cold]
    fn spin_and_sleep(&self, key: Key, is_free: &dyn Fn() -> bool) {
        if MODEL {
            return wait::until(key, || is_free().then_some(()));
        }
        let (mut wait, mut is_counted) = (Wait::new(), false);
        while !is_free() {
            if wait.would_sleep() && !std::mem::replace(&mut is_counted, true) {
                self.fall_asleep();
            }
            wait.pause(key, &mut || !is_free());
        }
        if is_counted {
            self.moved_at.set(now());
            if self.sleepers.fetch_sub(1, Relaxed) == 1 {
                wait::wake(Key::of(self));
            }
        }
    }

    fn fall_asleep(&self) {
        if self.sleepers.load(Relaxed) == 0 {
            let now = now();
            self.gap
                .set(match now.saturating_sub(self.moved_at.get()) < CALM {
                    true => (2 * self.gap.get()).clamp(SHORTEST_GAP, LONGEST_GAP),
                    false => Duration::ZERO,
                });
            self.moved_at.set(now);
        }
        self.sleepers.fetch_add(1, Relaxed);
    }

    /// For how long the convoy counts as one, unless it moves.
    fn convoy(&self) -> Option<Duration> {
        let has_sleepers = self.sleepers.load(Relaxed) > 0;
        has_sleepers.then(|| (self.moved_at.get() + STANDSTILL).checked_sub(now()))?
    }

    #[cold]
    fn wait_outside(&self) {
        if self.convoy().is_none() {
            return;
        }
        let deadline = now() + LONGEST_WAIT;
        let _first_in_line = self.line.lock().unwrap_or_else(PoisonError::into_inner);
        let gap = self.gap.get();
        if !gap.is_zero() {
            thread::sleep(gap);
        }
        self.gap.set(
            Some(gap * 3 / 4)
                .filter(|&it| it >= SHORTEST_GAP)
                .unwrap_or_default(),
        );
        let mut wait = Wait::new();
        while let Some(limit) = self.convoy().filter(|_| now() < deadline) {
            wait.pause_at_most(limit, Key::of(self), &mut || self.convoy().is_some());
        }
    }
}
