//! The epoch framework: actions that wait until every thread has moved on.

use std::cell::Cell;
use std::collections::VecDeque;
use std::fmt;

use sync_core::shim::atomic::AtomicU64;
use sync_core::shim::atomic::Ordering::{AcqRel, Acquire};
use sync_core::shim::{self, Mutex};
use sync_core::wait::{self, Wait};

use crate::callout::{Callout, contain};
use crate::postponed;
use crate::stint::Stint;
use crate::table::{Domain, LEAK_CHECK, Occupancy, Presence, report_abandoned};
use crate::watcher::{Deferred, Need, Owner, Watcher, watcher};

sync_core::thread_static! {
    /// Whether the action that is running has passed up a turn to drain.
    static LEFT_WORK: Cell<bool> = Cell::new(false);
}

/// Epoch protection alone, with no data and no exclusion.
///
/// A thread is protected while it holds an [`EpochGuard`]. [`bump_with`](Self::bump_with) ends the
/// current epoch, and runs an action once every guard from before has been dropped or refreshed.
/// Nobody ever waits to acquire.
///
/// ```
/// use std::sync::mpsc::channel;
///
/// let epoch = epvs::Epoch::new();
/// let (done, is_done) = channel();
///
/// let mut guard = epoch.acquire();
/// epoch.bump_with(move || done.send("reclaimed").unwrap());
/// assert!(is_done.try_recv().is_err());
/// guard.refresh();
/// assert_eq!(is_done.recv(), Ok("reclaimed"));
/// ```
///
/// # Actions
///
/// An action runs exactly once, even if no thread ever acquires again: in a later `bump_with`,
/// `refresh` or guard drop on any thread, on a background thread, or when the `Epoch` is dropped.
/// Actions can overlap with each other and with guards of later epochs, and may use the epoch
/// themselves. A panic in one is reported by the panic hook and goes no further.
///
/// The thread that runs an action may hold guards of its own, and the background thread serves every
/// instance. So an action should be short, and must not wait for a guard or for other deferred work.
///
/// Actions pile up while a guard is neither dropped nor refreshed; [`pending`](Self::pending) tells
/// how many. A leaked guard holds them back until the `Epoch` is dropped.
#[doc(alias = "LightEpoch")]
pub struct Epoch(Owner<Shared>);

/// Keeps the actions of its epoch, and of later ones, from running. It stays on its thread:
///
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(epvs::Epoch::new().acquire());
/// ```
#[must_use = "protection ends when the guard is dropped"]
pub struct EpochGuard<'a> {
    shared: &'a Shared,
    presence: Presence,
}

struct Shared {
    domain: Domain,
    /// Bumps release and readers acquire: a thread in a later epoch sees what preceded the bump.
    current: AtomicU64,
    drain_list: Mutex<DrainList>,
    watcher: &'static Watcher,
}

#[derive(Default)]
struct DrainList {
    /// Each with the epoch that it ended, oldest first.
    actions: VecDeque<(u64, Box<dyn FnOnce() + Send>)>,
    is_watched: bool,
}

impl Epoch {
    /// An instance at epoch 0. All instances share one table of threads, so it is cheap.
    pub fn new() -> Self {
        Self(Owner::new(Shared {
            domain: Domain::new(),
            current: AtomicU64::new(0),
            drain_list: Mutex::default(),
            watcher: watcher(),
        }))
    }

    /// Protects this thread in the current epoch. A nested guard shares the outer one's epoch.
    #[inline]
    pub fn acquire(&self) -> EpochGuard<'_> {
        let shared = &*self.0;
        let presence = shared
            .domain
            .announce(|| Some(shared.current.load(Acquire)));
        if !presence.is_nested() {
            presence.fence();
            // The epoch that was announced may have ended, and its action run, before the fence.
            let current = shared.current.load(Acquire);
            if current != presence.epoch() {
                presence.set_epoch(current);
                wait::wake(shared.domain.departures());
            }
        }
        EpochGuard { shared, presence }
    }

    /// The number of the current epoch.
    pub fn current(&self) -> u64 {
        self.0.current.load(Acquire)
    }

    /// Ends the current epoch, and runs `action` when no thread is left in it. Never waits.
    #[doc(alias = "BumpEpoch")]
    pub fn bump_with(&self, action: impl FnOnce() + Send + 'static) {
        let action = Box::new(action);
        let mut list = shim::lock(&self.0.drain_list);
        list.actions.push_back((self.0.bump(), action));
        drop(list);
        self.0.drain();

        let mut list = shim::lock(&self.0.drain_list);
        if !list.actions.is_empty() && !std::mem::replace(&mut list.is_watched, true) {
            drop(list);
            if self.0.watcher.watch(self.0.downgrade()).is_err() {
                shim::lock(&self.0.drain_list).is_watched = false;
            }
        }
    }

    /// Ends the current epoch, and waits until no thread is left in it.
    ///
    /// # Panics
    ///
    /// If the wait could never end: this thread holds a guard, or an exited thread leaked one.
    pub fn synchronize(&self) {
        let domain = &self.0.domain;
        assert!(
            !domain.is_held_by_this_thread(),
            "deadlock: this thread holds a guard of the Epoch that it is waiting for"
        );
        let next = self.0.bump() + 1;
        let mut wait = Wait::new();
        let mut is_occupied = || domain.occupancy_before(next) == Occupancy::Occupied;
        loop {
            match domain.occupancy_before(next) {
                Occupancy::Empty => return self.0.drain_for(Stint::of(self.pending())),
                Occupancy::Occupied => {
                    wait.pause_at_most(LEAK_CHECK, domain.departures(), &mut is_occupied)
                }
                Occupancy::Abandoned => report_abandoned(),
            }
        }
    }

    /// How many actions have not started yet.
    pub fn pending(&self) -> usize {
        shim::lock(&self.0.drain_list).actions.len()
    }
}

impl EpochGuard<'_> {
    /// The epoch that this thread is in.
    #[inline]
    pub fn epoch(&self) -> u64 {
        self.presence.epoch()
    }

    /// Moves on to the current epoch, more cheaply than releasing and acquiring. It does nothing
    /// while this thread has another guard of the same instance.
    #[inline]
    pub fn refresh(&mut self) {
        let current = self.shared.current.load(Acquire);
        if current != self.epoch() && !self.presence.is_nested() {
            self.presence.set_epoch(current);
            self.shared.drain();
        }
    }

    /// Ends the protection, as dropping the guard does.
    #[inline]
    pub fn release(self) {}
}

impl Drop for EpochGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        let epoch = self.epoch();
        // Only a thread that was behind can have held an action back.
        if self.presence.withdraw() && epoch != self.shared.current.load(Acquire) {
            self.shared.drain();
        }
    }
}

impl Shared {
    /// Returns the epoch that ended.
    fn bump(&self) -> u64 {
        self.current.fetch_add(1, AcqRel)
    }

    /// An action that bumps or releases must not drain in its turn, or a chain of them would fill
    /// the stack. What it leaves goes to the loop above it, or to the watcher.
    #[cold]
    fn drain(&self) {
        self.drain_for(Stint::brief());
    }

    fn drain_for(&self, stint: Stint) {
        // Its callers include every thread that leaves an old epoch.
        wait::wake(self.domain.departures());
        if Callout::is_active() {
            LEFT_WORK.with(|left| left.set(true));
        } else {
            self.run_actions(stint);
        }
    }

    fn first_unsafe_epoch(&self) -> u64 {
        // Read before the scan, whose fence then follows every bump below it.
        let current = self.current.load(Acquire);
        self.domain
            .oldest_epoch()
            .map_or(current, |oldest| oldest.min(current))
    }

    fn run_actions(&self, mut stint: Stint) {
        let mut first_unsafe = self.first_unsafe_epoch();
        // What is left is the watcher's.
        while !stint.is_over() {
            let mut list = shim::lock(&self.drain_list);
            let is_due = (list.actions.front()).is_some_and(|(ended, _)| *ended < first_unsafe);
            let Some((_, action)) = is_due.then(|| list.actions.pop_front()).flatten() else {
                return;
            };
            drop(list);
            LEFT_WORK.with(|left| left.set(false));
            contain(action);
            let has_left_work = LEFT_WORK.with(Cell::get);
            postponed::catch_up();
            // Other threads' new actions are theirs to run.
            if has_left_work {
                first_unsafe = self.first_unsafe_epoch();
            }
        }
    }
}

impl Deferred for Shared {
    fn make_progress(&self) {
        self.run_actions(Stint::brief());
    }

    fn need(&self) -> Option<Need> {
        let first_unsafe = self.first_unsafe_epoch();
        let mut list = shim::lock(&self.drain_list);
        list.is_watched = !list.actions.is_empty();
        let (ended, _) = list.actions.front()?;
        Some(if *ended < first_unsafe {
            Need::Time
        } else {
            Need::ThreadsToLeave
        })
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // Guards borrow the instance, so any that are still in the table were leaked and are dead.
        let actions = std::mem::take(&mut shim::lock(&self.drain_list).actions);
        for (_, action) in actions {
            contain(action);
        }
    }
}

impl Default for Epoch {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Epoch")
            .field("current", &self.current())
            .field("pending", &self.pending())
            .finish()
    }
}

impl fmt::Debug for EpochGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EpochGuard")
            .field("epoch", &self.epoch())
            .finish()
    }
}
