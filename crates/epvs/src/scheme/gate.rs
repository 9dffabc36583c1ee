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
use std::time::Instant;

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::shim::atomic::{AtomicU8, AtomicUsize};
use sync_core::{Backoff, shim};

use crate::callout::Callout;
use crate::table::{self, Domain, Occupancy, Presence};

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
        let mut backoff = Backoff::new();
        let mut sleeper = None;
        loop {
            presence.withdraw();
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
                if backoff.would_sleep() {
                    sleeper.get_or_insert_with(|| Sleeper::new(self));
                }
                backoff.wait();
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
                    self.position.store(CLOSING, Release);
                    if position == OPEN {
                        *self.closing_since() = Some(Instant::now());
                    }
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
        self.position.store(OPEN, Release);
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
        let has_waited_as_long = |closing| self.since.elapsed() >= self.since - closing;
        shim::MODEL || self.gate.closing_since().is_none_or(has_waited_as_long)
    }
}

impl Drop for Sleeper<'_> {
    fn drop(&mut self) {
        self.gate.sleepers.fetch_sub(1, Relaxed);
    }
}
