//! The version scheme: regions that share the data, and transitions that have it alone.

mod blocking;
mod deferred;
mod drain;
mod fences;
mod gate;
mod guard;
mod machine;
mod shared;
mod state;

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

use sync_core::shim::atomic::Ordering::Relaxed;

use deferred::Job;
pub use guard::{Guard, TryAdvanceError};
use machine::SingleStep;
pub use machine::{Signal, StateMachine};
use shared::Shared;
pub use state::{Phase, State, Version};

use crate::watcher::Owner;

/// Data that threads share without writing to shared memory, and that changes in rare, exclusive
/// transitions.
///
/// # Where transitions run
///
/// A *blocking* one runs on its caller's thread. A *deferred* one, like every step of a
/// [`StateMachine`], runs as soon as nobody is inside: in the call that queued it, in another
/// thread's `enter`, `refresh` or guard drop, or on a background thread. So it must not need a lock
/// that such a thread may hold. That thread may also be inside other instances, and the background
/// thread serves them all: deferred work should be short, and must not wait for a version change. A
/// passing thread runs a few changes, and more for up to a millisecond; it leaves a backlog to the
/// background thread. Inside a transition or an action, it runs them only once that is over.
/// Deferred changes run in the order queued, and a blocking one runs after all that were queued
/// before it.
///
/// # Deadlock
///
/// Guards alone never deadlock, however they are nested, within an instance or across several. Nor does
/// a thread that keeps its guard while it waits for another reader: once a change has waited for a quarter
/// of a second, new regions pass it until the older ones have ended. A
/// thread that would wait for itself panics with the cause. As with locks, two threads deadlock if
/// each holds a guard or runs a transition of one instance while it advances the other's, or if
/// one enters an instance whose running transition waits for something that it holds.
///
/// # Panics in transitions
///
/// The version advances all the same, the data stays as the transition left it, and the instance
/// stays usable and reports [`is_poisoned`](Self::is_poisoned). The panic of a blocking transition
/// goes on to its caller; that of a deferred one only to the panic hook.
///
/// # Leaked guards
///
/// References from a leaked guard can live on, so no transition runs again. While the guard's thread
/// lives, it counts as inside: a change waits for ever. Once the thread has ended, calls that wait for a
/// transition panic with that cause, and regions go on as before. Outside Linux, a thread counts as ended a
/// minute after it began to exit. Deferred changes then run when the instance is dropped.
///
/// # Threads
///
/// Any thread may read the data or change it, so it must be both `Send` and `Sync`:
///
/// ```compile_fail,E0277
/// fn share(_: impl Sync) {}
/// share(epvs::Epvs::new(std::cell::Cell::new(0)));
/// ```
/// ```compile_fail,E0277
/// fn share(_: impl Sync) {}
/// share(epvs::Epvs::new(None::<std::sync::MutexGuard<u8>>));
/// ```
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(epvs::Epvs::new(std::rc::Rc::new(0)));
/// ```
#[doc(alias = "EpochProtectedVersionScheme")]
pub struct Epvs<T>(Owner<Shared<T>>);

impl<T> Epvs<T> {
    /// An instance at version 0. All instances share one table of threads, so it is cheap.
    pub fn new(data: T) -> Self {
        Self(Owner::new(Shared::new(data)))
    }

    /// Begins a protected region, after any transition that is running or waiting.
    ///
    /// # Panics
    ///
    /// If called from one of this instance's own transitions.
    #[inline(always)]
    pub fn enter(&self) -> Guard<'_, T> {
        Guard::new(&self.0)
    }

    /// The latest version.
    pub fn version(&self) -> Version {
        self.0.version()
    }

    /// Waits until nobody is inside, and runs `transition` into the next version.
    ///
    /// # Panics
    ///
    /// If the wait could never end: this thread holds a guard or is inside one of this instance's
    /// transitions or machines, or an exited thread leaked a guard. Also at the last version.
    #[inline]
    #[doc(alias = "AdvanceVersion")]
    pub fn advance<R>(&self, transition: impl FnOnce(&mut T) -> R) -> R {
        let turn = self.0.take_turn();
        turn.advance(self.version().next(), transition)
    }

    /// As [`advance`](Self::advance), but into `target`. If that version has been reached or passed
    /// by then, it returns `None` without running `transition`.
    pub fn advance_to<R>(
        &self,
        target: Version,
        transition: impl FnOnce(&mut T) -> R,
    ) -> Option<R> {
        if self.version() >= target {
            return None;
        }
        let turn = self.0.take_turn();
        (self.version() < target).then(|| turn.advance(target, transition))
    }

    /// Waits until the version is `version` or later.
    ///
    /// # Panics
    ///
    /// If it is not, and the wait could never end, as for [`advance`](Self::advance).
    pub fn wait_for_version(&self, version: Version) {
        self.0.wait_for_version(version);
    }

    /// Waits until every deferred change that was queued before this call has finished.
    ///
    /// # Panics
    ///
    /// If the wait could never end, as for [`advance`](Self::advance).
    pub fn wait_for_deferred(&self) {
        drop(self.0.take_turn());
    }

    /// Whether a transition or a state machine has panicked, and may have left the data half changed.
    pub fn is_poisoned(&self) -> bool {
        self.0.is_poisoned.load(Relaxed)
    }

    /// Makes [`is_poisoned`](Self::is_poisoned) false again.
    pub fn clear_poison(&self) {
        self.0.is_poisoned.store(false, Relaxed);
    }

    /// Takes the data out, after running the deferred changes.
    ///
    /// A state machine that is still waiting for a signal is dropped in its present phase, and the
    /// changes queued behind it are dropped too. Dropping the instance does the same.
    ///
    /// # Panics
    ///
    /// If called from one of this instance's own transitions or machines.
    pub fn into_inner(self) -> T {
        assert!(
            !self.0.is_my_turn(),
            "deadlock: a state machine is waiting for its own Epvs"
        );
        let mut shared = self.0.into_inner();
        shared.finish_jobs();
        shared
            .data
            .get_mut()
            .take()
            .expect("the data is taken once")
    }
}

impl<T: Send + Sync + 'static> Epvs<T> {
    /// Queues `transition` into the next version. It never waits, so it is safe under a guard and
    /// inside a transition.
    pub fn defer_advance(&self, transition: impl FnOnce(&mut T) + Send + 'static) {
        self.execute(SingleStep(Some(transition)));
    }

    /// As [`defer_advance`](Self::defer_advance), but into `target`. If that version has been
    /// reached or passed when its turn comes, `transition` is dropped without running.
    pub fn defer_advance_to(
        &self,
        target: Version,
        transition: impl FnOnce(&mut T) + Send + 'static,
    ) {
        self.execute_to(target, SingleStep(Some(transition)));
    }

    /// Queues a state machine that ends in the next version. It never waits.
    #[doc(alias = "ExecuteStateMachine")]
    pub fn execute(&self, machine: impl StateMachine<T> + 'static) {
        self.0
            .submit(Job::new(Box::new(machine), None), || self.signal());
    }

    /// As [`execute`](Self::execute), but the machine ends in `target`. If that version has been
    /// reached or passed when its turn comes, it is dropped without running.
    pub fn execute_to(&self, target: Version, machine: impl StateMachine<T> + 'static) {
        self.0
            .submit(Job::new(Box::new(machine), Some(target)), || self.signal());
    }

    /// A handle with which any thread can say that a machine's next step has become ready.
    pub fn signal(&self) -> Signal {
        Signal(self.0.downgrade())
    }
}

// As for a `Mutex`: a panic's damage is on record.
impl<T> UnwindSafe for Epvs<T> {}
impl<T> RefUnwindSafe for Epvs<T> {}

impl<T: Default> Default for Epvs<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for Epvs<T> {
    fn from(data: T) -> Self {
        Self::new(data)
    }
}

/// Shows no data, because that could mean waiting.
impl<T> fmt::Debug for Epvs<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Epvs")
            .field("version", &self.version())
            .field("is_poisoned", &self.is_poisoned())
            .finish_non_exhaustive()
    }
}
