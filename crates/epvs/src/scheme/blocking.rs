//! Transitions that run on the thread that asks for them.

use std::time::Duration;

use sync_core::ThreadTag;
use sync_core::shim::atomic::Ordering::Relaxed;
use sync_core::wait::{Key, Wait};

use super::deferred::Role;
use super::gate::Patience;
use super::shared::{Shared, Waiting};
use super::{Phase, State, Version};
use crate::callout::Callout;
use crate::postponed;
use crate::table::{LEAK_CHECK, Occupancy, report_abandoned};

/// A state machine may become ready without a signal, so those who wait for it ask it this often.
const MACHINE_CHECK: Duration = Duration::from_millis(16);

/// The turn, held by a caller between state machines. Dropping it passes it on.
pub(super) struct Turn<'a, T>(&'a Shared<T>);

/// Opens the gate in the new version, however the transition ends.
struct Reopen<'a, T> {
    shared: &'a Shared<T>,
    version: Version,
    has_returned: bool,
}

impl<T> Shared<T> {
    #[inline]
    pub(super) fn try_take_turn(&self) -> Option<Turn<'_, T>> {
        let mut control = self.control();
        (control.turn.is_none() && control.queue.is_empty()).then(|| {
            control.turn = Some(ThreadTag::current());
            Turn(self)
        })
    }

    /// Takes the turn, after every job that was queued before this call.
    #[inline]
    pub(super) fn take_turn(&self) -> Turn<'_, T> {
        self.refuse_to_wait_under_a_guard();
        self.try_take_turn().unwrap_or_else(|| self.wait_for_turn())
    }

    #[cold]
    fn wait_for_turn(&self) -> Turn<'_, T> {
        self.refuse_to_wait_for_own_turn();
        let me = ThreadTag::current();
        let is_mine = |waiting: &Waiting<T>| matches!(waiting, Waiting::Caller(tag) if *tag == me);
        let mut wait = Wait::new();
        let mut is_queued = false;
        loop {
            self.help(Role::Waiter);
            let mut control = self.control();
            if control.turn.is_none() && control.queue.front().is_none_or(is_mine) {
                control.queue.pop_front();
                control.turn = Some(me);
                return Turn(self);
            }
            // Callers race each other, which is quicker, until one has waited long.
            if !is_queued && (self.has_jobs.load(Relaxed) || wait.would_sleep()) {
                control.queue.push_back(Waiting::Caller(me));
                is_queued = true;
            }
            drop(control);
            if wait.would_sleep() && self.gate.domain.occupancy() == Occupancy::Abandoned {
                let mut control = self.control();
                control.queue.retain(|waiting| !is_mine(waiting));
                control.wake_first_caller();
                drop(control);
                report_abandoned();
            }
            wait.pause_at_most(self.longest_sleep(), Key::numbered(me.get()), &mut || {
                let control = self.control();
                control.turn.is_some() || !control.queue.front().is_none_or(is_mine)
            });
        }
    }

    pub(super) fn wait_for_version(&self, version: Version) {
        if self.version() >= version {
            return;
        }
        self.refuse_to_wait_under_a_guard();
        self.refuse_to_wait_for_own_turn();
        let mut wait = Wait::new();
        while self.version() < version {
            self.pause(&mut wait, &mut || self.version() < version);
        }
    }

    /// One round of waiting for a version change.
    pub(super) fn pause(&self, wait: &mut Wait, is_blocked: &mut dyn FnMut() -> bool) {
        if wait.would_sleep() && self.gate.domain.occupancy() == Occupancy::Abandoned {
            report_abandoned();
        }
        wait.pause_at_most(self.longest_sleep(), self.gate.moves(), is_blocked);
        self.help(Role::Waiter);
    }

    fn longest_sleep(&self) -> Duration {
        match self.has_jobs.load(Relaxed) {
            true => MACHINE_CHECK,
            false => LEAK_CHECK,
        }
    }

    #[inline]
    fn refuse_to_wait_under_a_guard(&self) {
        assert!(
            !self.gate.domain.is_held_by_this_thread(),
            "deadlock: this thread holds a guard of the Epvs that it is waiting for; \
             drop the guard, or use Guard::try_advance or Epvs::defer_advance"
        );
    }

    fn refuse_to_wait_for_own_turn(&self) {
        assert!(
            !self.is_my_turn(),
            "deadlock: a transition or state machine is waiting for its own Epvs; \
             use Epvs::defer_advance"
        );
    }
}

impl<T> Turn<'_, T> {
    /// Waits until nobody is inside, and runs the transition into `version`.
    #[inline]
    pub(super) fn advance<R>(&self, version: Version, transition: impl FnOnce(&mut T) -> R) -> R {
        let shared = self.0;
        assert!(
            version > shared.version(),
            "the Epvs is at its last version"
        );
        let mut wait = Wait::new();
        loop {
            match shared.gate.try_shut(Patience::Brief) {
                Occupancy::Empty => break,
                Occupancy::Occupied => {
                    wait.pause_at_most(LEAK_CHECK, shared.gate.domain.departures(), &mut || {
                        shared.gate.is_held_up()
                    })
                }
                Occupancy::Abandoned => report_abandoned(),
            }
        }
        let mut reopen = Reopen {
            shared,
            version,
            has_returned: false,
        };
        let _callout = Callout::begin();
        // SAFETY: we have the turn, and the gate is shut until `reopen` drops.
        let result = transition(unsafe { shared.data_mut() });
        reopen.has_returned = true;
        result
    }
}

impl<T> Drop for Reopen<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if !self.has_returned {
            self.shared.is_poisoned.store(true, Relaxed);
        }
        self.shared.open_in(State {
            version: self.version,
            phase: Phase::REST,
        });
    }
}

impl<T> Drop for Turn<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let mut control = self.0.control();
        control.turn = None;
        control.wake_first_caller();
        drop(control);
        self.0.help(Role::Passer);
        postponed::catch_up();
    }
}
