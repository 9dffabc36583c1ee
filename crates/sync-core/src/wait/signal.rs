//! A few flags that one thread or task waits on.

use std::ops::BitOr;
use std::task::Waker;
use std::time::Instant;

use super::spin::Spin;
use crate::contain_panic;
use crate::shim::atomic::AtomicU8;
use crate::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::shim::{self, Condvar, Mutex};

const THREAD_SLEEPS: Flags = Flags(1 << 6);
const TASK_SLEEPS: Flags = Flags(1 << 7);

/// A set of flags, whose meanings are the user's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flags(u8);

/// Flags that others raise, and a bed for the one who waits for them.
///
/// The waiter marks itself asleep in the same word as the flags, with the mutex held. So a raiser
/// either comes first, and is seen, or sees the mark, and takes the mutex before it wakes anybody.
///
/// A raiser can be late, and wake the signal's next user. That one looks, and sleeps on.
#[derive(Debug)]
pub struct Signal {
    /// Raising releases and looking acquires, which passes on what the raiser wrote.
    flags: AtomicU8,
    task: Mutex<Option<Waker>>,
    alarm: Condvar,
}

impl Flags {
    /// The empty set.
    pub const NONE: Self = Self(0);

    /// One of six flags.
    pub const fn nth(number: u8) -> Self {
        assert!(number < 6, "the others mark a sleeper");
        Self(1 << number)
    }

    /// Those that are also in `wanted`.
    #[inline(always)]
    pub fn among(self, wanted: Self) -> Self {
        Self(self.0 & wanted.0)
    }

    /// Whether the two have a flag in common.
    #[inline(always)]
    pub fn has_any(self, of: Self) -> bool {
        self.0 & of.0 != 0
    }
}

impl BitOr for Flags {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Default for Signal {
    fn default() -> Self {
        Self {
            flags: AtomicU8::new(Flags::NONE.0),
            task: Mutex::new(None),
            alarm: Condvar::new(),
        }
    }
}

impl Signal {
    /// Readies it for a new waiter. Relaxed: the caller publishes that.
    #[inline]
    pub fn reset(&self, flags: Flags) {
        self.flags.swap(flags.0, Relaxed);
    }

    /// The flags at this moment.
    #[inline(always)]
    pub fn flags(&self) -> Flags {
        Flags(self.flags.load(Acquire))
    }

    /// Raises flags that nobody waits for.
    #[inline]
    pub fn mark(&self, flags: Flags) -> Flags {
        Flags(self.flags.fetch_or(flags.0, AcqRel))
    }

    /// Lowers flags, and returns all as they were.
    #[inline]
    pub fn lower(&self, flags: Flags) -> Flags {
        Flags(self.flags.fetch_and(!flags.0, AcqRel))
    }

    /// Raises flags, and wakes the waiter.
    #[inline]
    pub fn raise(&self, flags: Flags) {
        let before = self.mark(flags);
        if before.has_any(THREAD_SLEEPS | TASK_SLEEPS) {
            self.wake(before);
        }
    }

    fn wake(&self, sleeper: Flags) {
        let task = shim::lock(&self.task).take();
        if sleeper.has_any(THREAD_SLEEPS) {
            self.alarm.notify_all();
        }
        if let Some(task) = task {
            // The raiser may have others to wake, and may be in a destructor.
            contain_panic(|| task.wake());
        }
    }

    /// Waits for one of `wanted`, and returns whether it came before the deadline.
    pub fn wait(&self, wanted: Flags, deadline: Option<Instant>) -> bool {
        let mut spin = Spin::new();
        while !self.flags().has_any(wanted) {
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return false;
            }
            if !spin.pause() {
                self.sleep(wanted, deadline);
            }
        }
        true
    }

    /// Sleeps at most once, with no spinning before it.
    pub fn sleep(&self, wanted: Flags, deadline: Option<Instant>) {
        let bed = shim::lock(&self.task);
        if !self.mark(THREAD_SLEEPS).has_any(wanted) {
            drop(shim::sleep_on(&self.alarm, bed, deadline));
        }
        self.lower(THREAD_SLEEPS);
    }

    /// Returns whether one of `wanted` is raised. If not, the next raising wakes `task`.
    ///
    /// The waiter calls [`forget_task`](Self::forget_task) when its wait is over.
    pub fn poll(&self, wanted: Flags, task: &Waker) -> bool {
        // A waker's clone and drop are the user's code, and run outside the mutex.
        let task = task.clone();
        let mut bed = shim::lock(&self.task);
        let earlier = bed.replace(task);
        let is_raised = self.mark(TASK_SLEEPS).has_any(wanted);
        drop(bed);
        drop(earlier);
        is_raised
    }

    /// Lets go of the waker, if a task has polled.
    #[inline]
    pub fn forget_task(&self) {
        if self.flags().has_any(TASK_SLEEPS) {
            let task = shim::lock(&self.task).take();
            contain_panic(|| drop(task));
        }
    }
}
