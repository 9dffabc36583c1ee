//! An instance's data, its state, and the turn to change them.

use std::cell::UnsafeCell;
use std::collections::VecDeque;

use sync_core::ThreadTag;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::shim::atomic::{AtomicBool, AtomicU32, AtomicU64};
use sync_core::shim::{self, Mutex, MutexGuard};
use sync_core::wait::{self, Key};

use super::deferred::{Job, Role};
use super::gate::Gate;
use super::{Phase, Signal, State, Version};
use crate::table::Presence;
use crate::watcher::{Watcher, watcher};

#[repr(C)]
pub(super) struct Shared<T> {
    pub(super) gate: Gate,
    /// Stores release and loads acquire: whoever sees a version sees the transition into it.
    version: AtomicU64,
    /// Relaxed: written with the gate shut, and read only inside it or with the turn.
    phase: AtomicU32,
    /// Relaxed: a hint that leaving is worth a look at the queue.
    pub(super) has_jobs: AtomicBool,
    /// Relaxed: set before the turn is passed on, and by a transition before its version is published.
    pub(super) is_poisoned: AtomicBool,
    /// Shared by those inside the gate and by the holder of the turn; exclusive to the holder of
    /// the turn while the gate is shut.
    pub(super) data: UnsafeCell<Option<T>>,
    pub(super) watcher: &'static Watcher,
    control: Mutex<Control<T>>,
}

// SAFETY: regions on any thread share `&T`, and transitions on any thread get `&mut T`. The gate
// keeps the two apart.
unsafe impl<T: Send + Sync> Sync for Shared<T> {}

pub(super) struct Control<T> {
    /// The one thread that may move the gate and run transitions.
    pub(super) turn: Option<ThreadTag>,
    pub(super) queue: VecDeque<Waiting<T>>,
    /// Someone wanted to run the queue while the turn was taken.
    pub(super) look_again: bool,
    pub(super) is_watched: bool,
    /// Set with the first job.
    pub(super) signal: Option<Signal>,
}

pub(super) enum Waiting<T> {
    Job(Job<T>),
    /// The place of a blocking call that came after some jobs, so that later jobs cannot starve it.
    Caller(ThreadTag),
}

impl<T> Control<T> {
    /// Follows each change that may let the first in the queue take the turn.
    #[inline]
    pub(super) fn wake_first_caller(&self) {
        if let (None, Some(Waiting::Caller(caller))) = (self.turn, self.queue.front()) {
            wait::wake(Key::numbered(caller.get()));
        }
    }
}

impl<T> Shared<T> {
    pub(super) fn new(data: T) -> Self {
        Self {
            gate: Gate::new(),
            version: AtomicU64::new(0),
            phase: AtomicU32::new(Phase::REST.0),
            data: UnsafeCell::new(Some(data)),
            has_jobs: AtomicBool::new(false),
            is_poisoned: AtomicBool::new(false),
            watcher: watcher(),
            control: Mutex::new(Control {
                turn: None,
                queue: VecDeque::new(),
                look_again: false,
                is_watched: false,
                signal: None,
            }),
        }
    }

    #[inline]
    pub(super) fn control(&self) -> MutexGuard<'_, Control<T>> {
        shim::lock(&self.control)
    }

    #[inline]
    pub(super) fn version(&self) -> Version {
        Version(self.version.load(Acquire))
    }

    /// Consistent for a thread that is inside the gate or has the turn.
    #[inline]
    pub(super) fn state(&self) -> State {
        State {
            version: self.version(),
            phase: Phase(self.phase.load(Relaxed)),
        }
    }

    /// Ends a transition.
    #[inline]
    pub(super) fn open_in(&self, state: State) {
        self.phase.store(state.phase.0, Relaxed);
        self.version.store(state.version.0, Release);
        self.gate.open();
    }

    /// # Safety
    ///
    /// The caller is inside the gate, has the turn or owns the instance, while the reference lives.
    #[inline(always)]
    pub(super) unsafe fn data(&self) -> &T {
        // SAFETY: each keeps other threads' transitions out. The data is taken only by value.
        unsafe { (*self.data.get()).as_ref().unwrap_unchecked() }
    }

    /// # Safety
    ///
    /// The caller has the turn and has shut the gate, or owns the instance, while the reference lives.
    #[inline]
    #[expect(clippy::mut_from_ref, reason = "the gate gives the exclusion")]
    pub(super) unsafe fn data_mut(&self) -> &mut T {
        // SAFETY: nobody is inside, and nobody else has the turn. The data is taken only by value.
        unsafe { (*self.data.get()).as_mut().unwrap_unchecked() }
    }

    /// Panics only if this thread is running one of the instance's transitions.
    #[inline(always)]
    pub(super) fn enter(&self) -> Presence {
        self.gate.enter(|| {
            assert!(
                !(self.gate.is_shut() && self.is_my_turn()),
                "deadlock: a transition tried to enter its own Epvs"
            );
            self.help(Role::Passer);
        })
    }

    #[inline(always)]
    pub(super) fn leave(&self, presence: &Presence) {
        if presence.withdraw() && !self.gate.is_open() {
            self.make_way();
        }
    }

    /// A transition may be waiting for this thread, which has just left.
    #[cold]
    #[inline(never)]
    fn make_way(&self) {
        wait::wake(self.gate.domain.departures());
        self.help(Role::Passer);
    }

    pub(super) fn is_my_turn(&self) -> bool {
        self.control().turn == Some(ThreadTag::current())
    }
}
