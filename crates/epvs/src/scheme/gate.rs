//! Exclusion between protected regions and a transition.
//!
//! To run a transition, the holder of the turn shuts the gate and scans the table. If a thread is
//! inside, the gate stays *closing*: newcomers wait, so the instance drains, and then it tries again.
//!
//! A newcomer that is itself inside some instance may be what a transition is waiting for. After a
//! wait it passes a closing gate, which is safe because every attempt scans after shutting. So
//! guards never deadlock, in whatever order threads nest them. It waits for as long as the gate had
//! been closing when it came, so the gaps between such threads grow until the transition fits. Other
//! newcomers pass when the gate is [ajar](super::drain).
//!
//! Through a gate that is *wide* open, regions enter with no [fence](super::fences). Whoever shuts it
//! then has the system run one on every thread.

use std::time::{Duration, Instant};

use sync_core::shim;
use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use sync_core::shim::atomic::{AtomicU8, AtomicUsize};
use sync_core::wait::{self, Key, Wait};

use super::drain::Drain;
use super::fences::{FENCES_IN_A_REPORT, Fences};
use crate::callout::Callout;
use crate::table::{self, Domain, LEAK_CHECK, Occupancy, Presence};

const WIDE_OPEN: u8 = 0;
const OPEN: u8 = 1;
const CLOSING: u8 = 2;
const SHUT: u8 = 3;

/// Most regions end within this many pauses, which spares every waiter two more looks at the gate.
const BRIEF_PAUSES: u32 = if shim::MODEL { 0 } else { 200 };

/// Waiters keep reading the position, so it comes first, a cache line away from what a transition writes.
#[repr(C)]
pub(super) struct Gate {
    /// Anybody opens an open gate wide; otherwise only the holder of the turn writes it. Changes release
    /// and entrants acquire, so a region sees every transition before it. The fences order it against
    /// announcements.
    position: AtomicU8,
    pub(super) domain: Domain,
    /// Threads that have waited long enough to sleep. The next transition lets them in first.
    /// Relaxed: it decides only who goes first.
    sleepers: AtomicUsize,
    drain: Drain,
    fences: Fences,
}

/// Whether an attempt to shut the gate waits for those inside.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Patience {
    None,
    Brief,
}

impl Gate {
    pub(super) fn new() -> Self {
        Self {
            domain: Domain::new(),
            position: AtomicU8::new(OPEN),
            sleepers: AtomicUsize::new(0),
            fences: Fences::new(),
            drain: Drain::default(),
        }
    }

    #[inline(always)]
    pub(super) fn is_open(&self) -> bool {
        self.position.load(Acquire) <= OPEN
    }

    /// Enters, calling `while_waiting` between attempts.
    #[inline(always)]
    pub(super) fn enter(&self, while_waiting: impl Fn()) -> Presence {
        let presence = self.domain.announce(|| None);
        self.fences.barrier.light();
        match self.position.load(Acquire) {
            WIDE_OPEN => presence,
            _ => self.enter_with_a_fence(presence, while_waiting),
        }
    }

    /// Inlined, but off the straight path.
    #[cold]
    #[inline(always)]
    fn enter_with_a_fence(&self, presence: Presence, while_waiting: impl Fn()) -> Presence {
        presence.fence();
        if presence.count_a_fence().is_multiple_of(FENCES_IN_A_REPORT) {
            self.consider_opening_wide();
        }
        if self.is_open() {
            presence
        } else {
            self.enter_slowly(presence, while_waiting)
        }
    }

    #[cold]
    fn consider_opening_wide(&self) {
        if self.fences.report(self.domain.threads()) {
            _ = (self.position).compare_exchange(OPEN, WIDE_OPEN, AcqRel, Relaxed);
        }
    }

    /// Whether the region came in late, and so holds up no round.
    pub(super) fn is_ajar_for(&self, presence: &Presence) -> bool {
        self.position.load(Relaxed) == CLOSING
            && (self.drain.ajar()).is_some_and(|mark| mark.0 == presence.epoch())
    }

    /// For a region that has announced itself, fenced, and is not nested.
    fn passes_late(&self, presence: &Presence) -> bool {
        let is_closing = self.position.load(Acquire) == CLOSING;
        let mark = self.drain.ajar().filter(|_| is_closing);
        mark.inspect(|mark| presence.set_epoch(mark.0)).is_some()
    }

    #[cold]
    fn enter_slowly(&self, mut presence: Presence, while_waiting: impl Fn()) -> Presence {
        // The outer guard already keeps every transition out.
        if presence.is_nested() || self.passes_late(&presence) {
            return presence;
        }
        let mut wait = Wait::new();
        let mut sleeper = None;
        loop {
            presence.withdraw();
            wait::wake(self.domain.departures());
            let may_be_awaited = table::is_inside_any() || Callout::is_active();
            let admits = |sleeper: &Option<Sleeper>| match self.position.load(Acquire) {
                WIDE_OPEN | OPEN => true,
                CLOSING if self.drain.ajar().is_some() => true,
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
                    Some(sleeper) if may_be_awaited => {
                        sleeper.time_to_pass().min(self.drain.check_the_time())
                    }
                    // It may be the only thread left to run a deferred transition.
                    Some(_) => LEAK_CHECK.min(self.drain.check_the_time()),
                    None => LEAK_CHECK,
                };
                wait.pause_at_most(limit, self.moves(), &mut || {
                    self.position.load(Acquire) == position && !admits(&sleeper)
                });
            }
            presence = self.domain.announce(|| None);
            presence.fence();
            if self.passes_late(&presence) || admits(&sleeper) {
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
    pub(super) fn try_shut(&self, patience: Patience) -> Occupancy {
        let was_open = self.position.load(Relaxed) <= OPEN;
        let may_shut = match was_open {
            true if self.sleepers.load(Relaxed) > 0 => Occupancy::Occupied,
            true => Occupancy::Empty,
            // Looking first keeps a passing thread from meeting a gate that flickers.
            false => self.domain.occupancy(),
        };
        let occupancy = match may_shut {
            Occupancy::Empty => self.shut(was_open, patience),
            other => other,
        };
        if occupancy == Occupancy::Occupied && !was_open && self.has_only_late_regions() {
            self.drain.begin_another_round();
        }
        if occupancy == Occupancy::Abandoned {
            // No transition can run, but regions still can.
            self.open();
        }
        occupancy
    }

    #[inline]
    fn shut(&self, was_open: bool, patience: Patience) -> Occupancy {
        if self.position.swap(SHUT, AcqRel) == WIDE_OPEN {
            self.fences.fence_every_thread();
        }
        self.fences.start_again();
        let occupancy = match patience {
            Patience::None => self.domain.occupancy(),
            Patience::Brief => self.domain.occupancy_soon(BRIEF_PAUSES),
        };
        if occupancy == Occupancy::Occupied {
            if was_open {
                self.drain.begin();
            }
            self.move_to(CLOSING);
        }
        occupancy
    }

    fn has_only_late_regions(&self) -> bool {
        (self.drain.ajar()).is_some_and(|mark| !self.domain.has_others_than(mark.0))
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
            WIDE_OPEN | OPEN => self.sleepers.load(Relaxed) > 0,
            _ => self.domain.occupancy() == Occupancy::Occupied && !self.has_only_late_regions(),
        }
    }

    #[inline]
    fn move_to(&self, position: u8) {
        // Loom does not order a store after another thread's attempt to open the gate wide.
        match cfg!(manycore_loom) {
            true => _ = self.position.swap(position, Release),
            false => self.position.store(position, Release),
        }
        wait::wake(self.moves());
    }

    pub(super) fn is_shut(&self) -> bool {
        self.position.load(Relaxed) == SHUT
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
        let closing = self.gate.drain.closing_since().unwrap_or(self.since);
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
