//! Exclusion between protected regions and a transition.
//!
//! To run a transition, the holder of the turn shuts the gate and scans the table. If a thread is
//! inside, the gate stays *closing*: newcomers wait, so the instance drains, and then it tries again.
//!
//! A newcomer that is itself inside some instance may be what a transition is waiting for. After a
//! wait it passes a closing gate, which is safe because every attempt scans after shutting. So
//! guards never deadlock, in whatever order threads nest them. It waits for as long as the gate had
//! been closing when it came, so the gaps between such threads grow until the transition fits.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use sync_core::shim;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::shim::atomic::{AtomicU8, AtomicUsize};
use sync_core::wait::{self, Key, Wait};

use crate::callout::Callout;
use crate::table::{self, Domain, LEAK_CHECK, Occupancy, Presence};

const OPEN: u8 = 0;
const CLOSING: u8 = 1;
const SHUT: u8 = 2;

pub(super) struct Gate {
    pub(super) domain: Domain,
    /// Only the holder of the turn writes it. Stores release and entrants acquire, so a region sees
    /// every transition before it. The table's fences order it against announcements.
    position: AtomicU8,
    /// Threads that have waited long enough to sleep. The next transition lets them in first.
    /// Relaxed: it decides only who goes first.
    sleepers: AtomicUsize,
    /// When the gate last went from open to closing. Only timing depends on it, so no checker sees it.
    closing_since: Mutex<Option<Instant>>,
}

impl Gate {
    pub(super) fn new() -> Self {
        Self {
            domain: Domain::new(),
            position: AtomicU8::new(OPEN),
            sleepers: AtomicUsize::new(0),
            closing_since: Mutex::new(None),
        }
    }

    #[inline(always)]
    pub(super) fn is_open(&self) -> bool {
        self.position.load(Acquire) == OPEN
    }

    /// Enters, calling `while_waiting` between attempts.
    #[inline(always)]
    pub(super) fn enter(&self, while_waiting: impl Fn()) -> Presence {
        let presence = self.domain.announce(|| None);
        if self.is_open() {
            presence
        } else {
            self.enter_slowly(presence, while_waiting)
        }
    }

    #[cold]
    fn enter_slowly(&self, mut presence: Presence, while_waiting: impl Fn()) -> Presence {
        // The outer guard already keeps every transition out.
        if presence.is_nested() {
            return presence;
        }
        let mut wait = Wait::new();
        let mut sleeper = None;
        loop {
            presence.withdraw();
            wait::wake(self.domain.departures());
            let may_be_awaited = table::is_inside_any() || Callout::is_active();
            let admits = |sleeper: &Option<Sleeper>| match self.position.load(Acquire) {
                OPEN => true,
                CLOSING => may_be_awaited && sleeper.as_ref().is_some_and(Sleeper::may_pass),
                _ => false,
            };
            loop {
                while_waiting();
                if admits(&sleeper) {
                    break;
                }
                if wait.would_sleep() {
                    sleeper.get_or_insert_with(|| Sleeper::new(self));
                }
                let position = self.position.load(Acquire);
                let limit = match &sleeper {
                    _ if position != CLOSING => Duration::MAX,
                    Some(sleeper) if may_be_awaited => sleeper.time_to_pass(),
                    // It may be the only thread left to run a deferred transition.
                    _ => LEAK_CHECK,
                };
                wait.pause_at_most(limit, self.moves(), &mut || {
                    self.position.load(Acquire) == position && !admits(&sleeper)
                });
            }
            presence = self.domain.announce(|| None);
            if admits(&sleeper) {
                // A deferred transition that stood back for this thread can close the gate now.
                if sleeper.take().is_some() {
                    while_waiting();
                }
                return presence;
            }
        }
    }

    /// One attempt to exclude everyone, by the holder of the turn. After `Empty`, nobody is or gets
    /// inside until [`open`](Self::open). After `Occupied`, try again or open.
    #[inline]
    pub(super) fn try_shut(&self) -> Occupancy {
        let position = self.position.load(Relaxed);
        let may_shut = match position {
            OPEN if self.sleepers.load(Relaxed) > 0 => Occupancy::Occupied,
            OPEN => Occupancy::Empty,
            // Looking first keeps a passing thread from meeting a gate that flickers.
            _ => self.domain.occupancy(),
        };
        let occupancy = match may_shut {
            Occupancy::Empty => {
                self.position.store(SHUT, Release);
                let occupancy = self.domain.occupancy();
                if occupancy == Occupancy::Occupied {
                    if position == OPEN {
                        *self.closing_since() = Some(Instant::now());
                    }
                    self.move_to(CLOSING);
                }
                occupancy
            }
            other => other,
        };
        if occupancy == Occupancy::Abandoned {
            // No transition can run, but regions still can.
            self.open();
        }
        occupancy
    }

    #[inline]
    pub(super) fn open(&self) {
        self.move_to(OPEN);
    }

    /// What a thread sleeps on until the gate has moved, as it does at the end of each transition.
    #[inline]
    pub(super) fn moves(&self) -> Key {
        Key::of(&self.position)
    }

    /// Whether [`try_shut`](Self::try_shut) would have to wait for a thread.
    pub(super) fn is_held_up(&self) -> bool {
        match self.position.load(Relaxed) {
            OPEN => self.sleepers.load(Relaxed) > 0,
            _ => self.domain.occupancy() == Occupancy::Occupied,
        }
    }

    #[inline]
    fn move_to(&self, position: u8) {
        self.position.store(position, Release);
        wait::wake(self.moves());
    }

    pub(super) fn is_shut(&self) -> bool {
        self.position.load(Relaxed) == SHUT
    }

    fn closing_since(&self) -> MutexGuard<'_, Option<Instant>> {
        self.closing_since
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

struct Sleeper<'a> {
    gate: &'a Gate,
    since: Instant,
}

impl<'a> Sleeper<'a> {
    fn new(gate: &'a Gate) -> Self {
        gate.sleepers.fetch_add(1, Relaxed);
        Self {
            gate,
            since: Instant::now(),
        }
    }

    fn may_pass(&self) -> bool {
        shim::MODEL || self.time_to_pass().is_zero()
    }

    /// It waits for as long as the gate had been closing when it came.
    fn time_to_pass(&self) -> Duration {
        let closing = self.gate.closing_since().unwrap_or(self.since);
        (self.since - closing).saturating_sub(self.since.elapsed())
    }
}

impl Drop for Sleeper<'_> {
    fn drop(&mut self) {
        if self.gate.sleepers.fetch_sub(1, Relaxed) == 1 {
            wait::wake(self.gate.domain.departures());
        }
    }
}
