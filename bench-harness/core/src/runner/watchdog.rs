//! Gives up on a contender that makes no progress.
//!
//! A row is measured on a thread of its own, and the main thread calls to the workers a few times a
//! second. Any worker that finishes an operation answers. A thread cannot be stopped from outside,
//! so those of a silent contender are left behind, at the lowest priority.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;
use sync_core::CachePadded;

use crate::failure::Failure;

/// Longer than a usual run, which is then never disturbed.
const CALL_INTERVAL: Duration = Duration::from_millis(250);

/// How long a contender may be silent.
#[derive(Clone, Copy)]
pub(super) struct Patience {
    timed: Duration,
    untimed: Duration,
}

#[derive(Clone, Copy)]
pub(super) enum Phase {
    /// Its workers are running.
    Timed,
    /// It is being built, checked or dropped.
    Untimed,
}

/// The contender, by its place in the case, and how long it was waited for.
#[derive(Clone, Copy)]
pub(super) struct Stall {
    pub(super) entrant: usize,
    pub(super) waited: Duration,
}

/// All atomics are relaxed: they publish nothing.
#[derive(Default)]
pub(super) struct Watch {
    calls: CachePadded<AtomicU64>,
    is_answered: CachePadded<AtomicBool>,
    is_abandoned: AtomicBool,
    subject: Mutex<Option<(usize, Phase)>>,
    threads: Mutex<Vec<priority::Thread>>,
}

/// A worker's line to the watchdog. Between calls it only reads shared memory.
#[derive(Clone, Copy)]
pub(super) struct Pulse<'a> {
    watch: &'a Watch,
    answered: u64,
}

pub(super) struct Enrolment<'a>(&'a Watch, priority::Thread);

impl Patience {
    /// One operation may resize a whole structure, so both grow with its `bytes`.
    pub(super) fn new(least: Duration, bytes: u64) -> Self {
        let megabytes = bytes as f64 / 1e6;
        Self {
            timed: least.mul_f64(1.0 + megabytes / 1e3),
            untimed: least.mul_f64(3.0 + megabytes / 10.0),
        }
    }
}

impl Watch {
    /// What follows is this entrant's doing; with `None`, the harness's own.
    pub(super) fn attend(&self, entrant: Option<usize>) {
        *self.subject.lock() = entrant.map(|entrant| (entrant, Phase::Untimed));
        self.is_answered.store(true, Relaxed);
    }

    pub(super) fn enter(&self, next: Phase) {
        if let Some((_, phase)) = &mut *self.subject.lock() {
            *phase = next;
        }
        self.is_answered.store(true, Relaxed);
    }

    pub(super) fn is_abandoned(&self) -> bool {
        self.is_abandoned.load(Relaxed)
    }

    pub(super) fn pulse(&self) -> Pulse<'_> {
        Pulse {
            watch: self,
            answered: 0,
        }
    }

    pub(super) fn enrol_this_thread(&self) -> Enrolment<'_> {
        let thread = priority::Thread::current();
        self.threads.lock().push(thread);
        Enrolment(self, thread)
    }

    fn abandon(&self) {
        self.is_abandoned.store(true, Relaxed);
        self.threads.lock().iter().for_each(|thread| thread.lower());
    }
}

impl Drop for Enrolment<'_> {
    fn drop(&mut self) {
        self.0.threads.lock().retain(|&thread| thread != self.1);
    }
}

impl Pulse<'_> {
    #[inline(always)]
    pub(super) fn is_called(self) -> bool {
        self.watch.calls.load(Relaxed) != self.answered
    }

    pub(super) fn answer(&mut self) {
        if self.is_called() {
            self.answered = self.watch.calls.load(Relaxed);
            self.watch.is_answered.store(true, Relaxed);
        }
    }
}

/// Runs `work` on a new thread, and returns its result or the stall that it ran into.
pub(super) fn supervise<R: Send + 'static>(
    patience: Patience,
    work: impl FnOnce(&Watch) -> R + Send + 'static,
) -> Result<Result<R, Stall>, Failure> {
    // As much as a main thread usually has.
    const STACK_BYTES: usize = 8 << 20;

    let (watch, (running, ended)) = (Arc::new(Watch::default()), channel::<()>());
    let watched = Arc::clone(&watch);
    let host = thread::Builder::new()
        .stack_size(STACK_BYTES)
        .spawn(move || {
            let _until_the_end = (running, watched.enrol_this_thread());
            work(&watched)
        })
        .map_err(|error| Failure::BadInput(format!("cannot start a thread: {error}")))?;

    // Counted in calls, so that time for which the whole process was stopped is held against nobody.
    let mut waited = Duration::ZERO;
    while ended.recv_timeout(CALL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
        let subject = *watch.subject.lock();
        waited += CALL_INTERVAL;
        if watch.is_answered.swap(false, Relaxed) {
            waited = Duration::ZERO;
        }
        let overdue = subject.filter(|(_, phase)| match phase {
            Phase::Timed => waited >= patience.timed,
            Phase::Untimed => waited >= patience.untimed,
        });
        if let Some((entrant, _)) = overdue {
            watch.abandon();
            return Ok(Err(Stall { entrant, waited }));
        }
        watch.calls.fetch_add(1, Relaxed);
    }
    match host.join() {
        Ok(result) => Ok(Ok(result)),
        Err(panic) => std::panic::resume_unwind(panic),
    }
}

#[cfg(target_os = "linux")]
mod priority {
    const LOWEST: i32 = 19;

    #[derive(Clone, Copy, PartialEq)]
    pub struct Thread(rustix::process::Pid);

    impl Thread {
        pub fn current() -> Self {
            Self(rustix::thread::gettid())
        }

        /// On Linux the nice value belongs to a thread. A refusal only makes later figures noisier.
        pub fn lower(self) {
            let _ = rustix::process::setpriority_process(Some(self.0), LOWEST);
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod priority {
    #[derive(Clone, Copy, PartialEq)]
    pub struct Thread;

    impl Thread {
        pub fn current() -> Self {
            Self
        }

        pub fn lower(self) {}
    }
}
