//! A protected region.

use std::error::Error;
use std::fmt;
use std::ops::Deref;
use std::time::Duration;

use sync_core::wait::{self, Wait};

use super::deferred::Role;
use super::shared::Shared;
use super::{Phase, State, Version};
use crate::table::Presence;

/// The longest that `try_advance` waits for the change that is in its way.
const BUSY_PAUSE: Duration = Duration::from_micros(200);

/// A protected region of an [`Epvs`](crate::Epvs). While it lasts no transition runs, so the
/// version and the phase stay the same.
///
/// It stays on its thread, and so cannot be held across an `.await` in a task that may move:
///
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(epvs::Epvs::new(0).enter());
/// ```
///
/// A reference does not outlive the guard, nor a call that lets transitions in:
///
/// ```compile_fail,E0505
/// let text = epvs::Epvs::new(String::new());
/// let guard = text.enter();
/// let borrowed = guard.as_str();
/// drop(guard);
/// borrowed.len();
/// ```
/// ```compile_fail,E0502
/// let text = epvs::Epvs::new(String::new());
/// let mut guard = text.enter();
/// let borrowed = guard.as_str();
/// guard.refresh();
/// borrowed.len();
/// ```
#[must_use = "protection ends when the guard is dropped"]
pub struct Guard<'a, T> {
    shared: &'a Shared<T>,
    presence: Presence,
}

/// Why [`Guard::try_advance`] did not run its transition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TryAdvanceError {
    /// Another version change is under way. The guard has been refreshed, so look again.
    Busy,
    /// This thread has another guard of the same instance, or is inside one of its state machines,
    /// so the transition would wait for this thread.
    Nested,
}

/// A guard's time outside the gate. It ends by entering again, in a panic too.
struct Outside<'g, 'a, T>(&'g mut Guard<'a, T>);

impl<'a, T> Guard<'a, T> {
    #[inline(always)]
    pub(super) fn new(shared: &'a Shared<T>) -> Self {
        Self {
            presence: shared.enter(),
            shared,
        }
    }

    /// The version that this region runs in.
    #[inline]
    pub fn version(&self) -> Version {
        self.shared.version()
    }

    /// The phase that this region runs in.
    #[inline]
    pub fn phase(&self) -> Phase {
        self.state().phase
    }

    /// The version and the phase.
    #[inline]
    pub fn state(&self) -> State {
        self.shared.state()
    }

    /// Lets a waiting transition run, and goes on in the state after it. Otherwise it costs one
    /// load, so a long-running thread can keep a guard and call this between operations.
    ///
    /// It does nothing while this thread has another guard of the same instance.
    #[inline(always)]
    pub fn refresh(&mut self) {
        if !self.shared.gate.is_open() {
            self.step_outside();
        }
    }

    /// Advances from the version that this guard has seen, with no other transition in between.
    ///
    /// It waits for the other threads' regions to end, and leaves the guard in the new version or
    /// a later one.
    ///
    /// ```
    /// let names = epvs::Epvs::new(Vec::new());
    /// let mut guard = names.enter();
    /// while !guard.contains(&"ada") {
    ///     // On `Busy`, another thread may have added the name.
    ///     let _ = guard.try_advance(|names| names.push("ada"));
    /// }
    /// assert_eq!(*guard, ["ada"]);
    /// ```
    ///
    /// # Errors
    ///
    /// If another version change is under way or queued, or this guard is nested.
    ///
    /// # Panics
    ///
    /// If an exited thread leaked a guard, or `transition` panics. This guard stays usable.
    pub fn try_advance<R>(
        &mut self,
        transition: impl FnOnce(&mut T) -> R,
    ) -> Result<R, TryAdvanceError> {
        if self.presence.is_nested() {
            return Err(TryAdvanceError::Nested);
        }
        let shared = self.shared;
        // Taken while we are still inside, so no transition slips in. The turn is declared
        // second, so that it is passed on before we enter again.
        let _outside;
        let Some(turn) = shared.try_take_turn() else {
            if shared.is_my_turn() {
                return Err(TryAdvanceError::Nested);
            }
            // Callers loop on this, and the other change may need our core.
            let seen = self.state();
            let _outside = Outside::new(self);
            wait::briefly(BUSY_PAUSE, shared.gate.moves(), &mut || {
                shared.state() == seen
            });
            shared.help(Role::Waiter);
            return Err(TryAdvanceError::Busy);
        };
        _outside = Outside::new(self);
        Ok(turn.advance(shared.version().next(), transition))
    }

    /// Ends the region, as dropping the guard does.
    #[inline]
    pub fn leave(self) {}

    /// Whether this thread has another guard of the same instance.
    pub(crate) fn is_nested(&self) -> bool {
        self.presence.is_nested()
    }

    /// One round of waiting for a version change, outside the gate. The guard is not nested.
    pub(crate) fn wait_outside(&mut self, wait: &mut Wait) {
        let (shared, seen) = (self.shared, self.state());
        let _outside = Outside::new(self);
        shared.pause(wait, &mut || shared.state() == seen);
    }

    #[cold]
    fn step_outside(&mut self) {
        if !self.presence.is_nested() && !self.shared.gate.is_ajar_for(&self.presence) {
            drop(Outside::new(self));
        }
    }
}

impl<'g, 'a, T> Outside<'g, 'a, T> {
    fn new(guard: &'g mut Guard<'a, T>) -> Self {
        guard.shared.leave(&guard.presence);
        Self(guard)
    }
}

impl<T> Drop for Outside<'_, '_, T> {
    fn drop(&mut self) {
        // This cannot panic: a thread that had a guard is not inside one of its transitions.
        self.0.presence = self.0.shared.enter();
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the guard is inside the gate, and leaves it only through `&mut self`.
        unsafe { self.shared.data() }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.shared.leave(&self.presence);
    }
}

impl<T: fmt::Debug> fmt::Debug for Guard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl fmt::Display for TryAdvanceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Busy => "another version change is under way",
            Self::Nested => {
                "this thread is inside another guard or a state machine of the same Epvs"
            }
        })
    }
}

impl Error for TryAdvanceError {}
