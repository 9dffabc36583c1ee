//! How a write section that keeps losing gets through.
//!
//! It takes a *turn*, and *bars* the types of object that it has lost on. A section that would begin its
//! locking with such an object waits until the turn is over. Since the turn's holder may be waiting for
//! that very section, a turn lapses once its holder has locked nothing for a time.
//!
//! No section's result depends on any of this, so all orderings are relaxed.

use std::cell::Cell;
use std::ops::BitOr;
use std::time::{Duration, Instant};

use sync_core::CachePadded;
use sync_core::shim::atomic::Ordering::{Relaxed, SeqCst};
use sync_core::shim::atomic::{AtomicU64, fence};
use sync_core::shim::{self, MODEL, Mutex, MutexGuard};
use sync_core::wait::{self, Key, Retry, Wait};

use crate::slot::{Seat, Slot, slots};
use crate::stamp::Stamp;

const LOSSES_BEFORE_A_TURN: u32 = if MODEL { 2 } else { 4 };
const TURNS_BEFORE_BARRING_ALL: u32 = if MODEL { 1 } else { 2 };
/// It is multiplied by four after each lapse, up to the longest. Slow attempts get more.
const FIRST_LEASE: Duration = Duration::from_millis(50);
const LONGEST_LEASE: Duration = Duration::from_millis(800);
/// For the sections that are under way as a turn begins. It is multiplied by eight for each further turn.
const FIRST_PATIENCE: Duration = Duration::from_micros(50);
const MOST_PATIENCE: Duration = Duration::from_millis(25);
/// For the section that holds a lock. It is doubled each time that it runs out.
const FIRST_WAIT_FOR_A_LOCK: Duration = Duration::from_millis(10);

struct Turns {
    /// A [`Types`].
    barred: CachePadded<AtomicU64>,
    /// Whoever holds the mutex is the first in line, and alone watches the lease.
    line: Mutex<Option<Lease>>,
}

struct Lease {
    length: Duration,
    ends_at: Option<Instant>,
    holder: &'static Slot,
    /// The holder's count of locks when it was last renewed.
    locks: u64,
}

sync_core::global! {
    fn turns() -> Turns = Turns { barred: CachePadded::new(AtomicU64::new(0)), line: Mutex::new(None) };
}

sync_core::thread_static! {
    static HAS_THE_TURN: Cell<bool> = Cell::new(false);
}

/// Types of value. Some share a bit.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Types(pub(crate) u64);

/// What an attempt has lost to.
#[derive(Clone, Copy, Default)]
pub(crate) struct Loss {
    pub(crate) types: Types,
    /// The slot and the snapshot of the section that held the lock.
    pub(crate) holder: Option<(&'static Slot, Stamp)>,
}

/// The failed attempts of one closure.
#[derive(Default)]
pub(crate) struct Losses {
    count: u32,
    vain_waits: u32,
    lapses: u32,
    /// Of the attempts that had no turn. The first is not timed.
    slowest: Duration,
    began_at: Option<Instant>,
    types: Types,
    retry: Retry,
    turn: Option<Turn>,
}

struct Turn(Types);

impl Types {
    pub(crate) const NONE: Self = Self(0);
    const ALL: Self = Self(u64::MAX);

    /// The compiler makes a constant of it.
    #[inline(always)]
    pub(crate) fn of<T>() -> Self {
        let traits = std::any::type_name::<T>().len() * 7 + size_of::<T>() / align_of::<T>();
        Self(1 << (traits % u64::BITS as usize))
    }

    #[inline(always)]
    fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

impl BitOr for Types {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// Comes before a section's first lock, which is on an object of `types`.
#[inline(always)]
pub(crate) fn begin_locking(slot: &Slot, types: Types) {
    slot.set_locking(types);
    if barred().overlaps(types) {
        wait_out_the_turn(slot, types);
    }
}

#[cold]
fn wait_out_the_turn(slot: &Slot, types: Types) {
    if !HAS_THE_TURN.with(Cell::get) {
        slot.set_locking(Types::NONE);
        wait::wake(Key::of(slot));
        let _next_turn_waits = between_turns();
        slot.set_locking(types);
    }
}

#[inline(always)]
fn barred() -> Types {
    Types(turns().barred.load(Relaxed))
}

/// Nothing is barred while the result is held.
fn between_turns() -> MutexGuard<'static, Option<Lease>> {
    let mut line = shim::lock(&turns().line);
    while let Some(lease) = &mut *line
        && !wait_while(lease.ends_at, Key::of(turns()), || barred() != Types::NONE)
    {
        let locks = lease.holder.counters.locks.get();
        if std::mem::replace(&mut lease.locks, locks) == locks {
            turns().barred.store(Types::NONE.0, Relaxed);
        }
        lease.ends_at = deadline_in(lease.length);
    }
    line
}

/// Returns `false` if the deadline has ended the wait.
fn wait_while(deadline: Option<Instant>, key: Key, mut is_blocked: impl FnMut() -> bool) -> bool {
    let mut wait = Wait::new();
    while is_blocked() {
        let left = deadline.map_or(Duration::MAX, |it| {
            it.saturating_duration_since(Instant::now())
        });
        if left.is_zero() {
            return false;
        }
        wait.pause_at_most(left, key, &mut is_blocked);
    }
    true
}

/// A checker has no time.
fn deadline_in(time: Duration) -> Option<Instant> {
    (!MODEL).then(|| Instant::now().checked_add(time))?
}

fn grown(first: Duration, factor: u32, times: u32) -> Duration {
    first.saturating_mul(factor.saturating_pow(times))
}

impl Losses {
    /// Waits until another attempt is worth making. The failed one has ended.
    #[cold]
    pub(crate) fn prepare_a_retry(&mut self, loss: Loss) {
        let took = self.began_at.map_or(Duration::ZERO, |it| it.elapsed());
        let has_lapsed = (self.turn.take()).map(|turn| barred() != turn.0 && !MODEL);
        match has_lapsed {
            None => self.slowest = self.slowest.max(took),
            Some(false) => {}
            // Those who have waited in vain get as long to themselves.
            Some(true) => {
                std::thread::sleep(self.lease());
                (self.lapses, self.count) = (self.lapses + 1, self.count - 1);
            }
        }
        self.types = self.types | loss.types;
        self.retry.pause();
        // No turn helps against a section that stays open.
        if loss.holder.is_none_or(|holder| self.outwait(holder)) {
            self.count = self.count.saturating_add(1);
            if let Some(earlier_turns) = self.count.checked_sub(LOSSES_BEFORE_A_TURN)
                && !HAS_THE_TURN.with(Cell::get)
            {
                self.turn = Some(Turn::take(self.types, earlier_turns, self.lease()));
            }
        }
        self.began_at = (!MODEL).then(Instant::now);
    }

    /// Returns whether that section has ended.
    fn outwait(&mut self, (slot, snapshot): (&Slot, Stamp)) -> bool {
        let is_held = || slot.snapshot.load(Relaxed) == snapshot && slot.is_locking();
        let deadline = || deadline_in(grown(FIRST_WAIT_FOR_A_LOCK, 2, self.vain_waits));
        let has_ended = !is_held() || wait_while(deadline(), Key::of(slot), is_held);
        self.vain_waits += u32::from(!has_ended);
        has_ended
    }

    fn lease(&self) -> Duration {
        let after_lapses = grown(FIRST_LEASE, 4, self.lapses).min(LONGEST_LEASE);
        after_lapses.max(self.slowest.saturating_mul(4))
    }
}

impl Turn {
    fn take(types: Types, earlier_turns: u32, length: Duration) -> Self {
        let types = match earlier_turns < TURNS_BEFORE_BARRING_ALL {
            true => types,
            false => Types::ALL,
        };
        let (holder, mut line) = (Seat::vacant().slot, between_turns());
        *line = Some(Lease {
            length,
            ends_at: deadline_in(length),
            holder,
            locks: holder.counters.locks.get(),
        });
        turns().barred.store(types.0, Relaxed);
        drop(line);
        HAS_THE_TURN.with(|it| it.set(true));
        // SeqCst: it has no partner, and only makes it rare that a section slips past.
        fence(SeqCst);
        let deadline = deadline_in(grown(FIRST_PATIENCE, 8, earlier_turns).min(MOST_PATIENCE));
        for slot in slots().iter() {
            let is_in_the_way = || slot.locking().overlaps(types) && !slot.is_this_threads();
            wait_while(deadline, Key::of(slot), is_in_the_way);
        }
        Self(types)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        HAS_THE_TURN.with(|it| it.set(false));
        _ = (turns().barred).compare_exchange(self.0.0, Types::NONE.0, Relaxed, Relaxed);
        wait::wake(Key::of(turns()));
    }
}
