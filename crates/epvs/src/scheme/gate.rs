//! Exclusion between protected regions and a transition.
//!
//! To run a transition, the holder of the turn shuts the gate and scans the table. If a thread is
//! inside, the gate stays *closing*: newcomers wait, so the instance drains, and then it tries again.
//!
//! A newcomer that is itself inside some instance may be what a transition is waiting for. After a
//! short wait it passes a closing gate, which is safe because every attempt scans after shutting.
//! So guards never deadlock, in whatever order threads nest them.

use sync_core::Backoff;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::shim::atomic::{AtomicU8, AtomicUsize};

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
}

impl Gate {
    pub(super) fn new() -> Self {
        Self {
            domain: Domain::new(),
            position: AtomicU8::new(OPEN),
            sleepers: AtomicUsize::new(0),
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
                CLOSING => may_be_awaited && sleeper.is_some(),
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
                return presence;
            }
        }
    }

    /// One attempt to exclude everyone, by the holder of the turn. After `Empty`, nobody is or gets
    /// inside until [`open`](Self::open). After `Occupied`, try again or open.
    #[inline]
    pub(super) fn try_shut(&self) -> Occupancy {
        let may_shut = match self.position.load(Relaxed) {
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
}

struct Sleeper<'a>(&'a Gate);

impl<'a> Sleeper<'a> {
    fn new(gate: &'a Gate) -> Self {
        gate.sleepers.fetch_add(1, Relaxed);
        Self(gate)
    }
}

impl Drop for Sleeper<'_> {
    fn drop(&mut self) {
        self.0.sleepers.fetch_sub(1, Relaxed);
    }
}
