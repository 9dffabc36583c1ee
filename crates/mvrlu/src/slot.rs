//! What a section runs in: a slot that other threads see, and a seat that only its thread does.
//!
//! Every open section has a slot to itself, so sections on one thread nest and overlap freely. A
//! thread keeps its seats between sections. A slot's log outlives the thread, and passes to the
//! slot's next user.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use sync_core::shim::atomic::AtomicU64;
use sync_core::shim::atomic::Ordering::{Relaxed, Release};
use sync_core::shim::{self, Mutex};
use sync_core::wait::{self, Key};
use sync_core::{SlotTable, ThreadTag};

use crate::collector;
use crate::garbage::Garbage;
use crate::log::{Log, Tail};
use crate::notes::Notes;
use crate::pool::Pool;
use crate::stamp::{AtomicStamp, Owner, Stamp};
use crate::stats::Counters;
use crate::tuning::tuning;
use crate::turn::{Loss, Types};
use crate::version::{Sequence, VersionRef};
use crate::watermarks::Watermarks;

/// The snapshot of a slot with no open section, and likewise its walk.
pub(crate) const IDLE: Stamp = Stamp::NEVER;
const NO_THREAD: u64 = 0;
const MOST_KEPT_SEATS: usize = 4;

sync_core::global! {
    pub(crate) fn slots() -> SlotTable<Slot> = SlotTable::new();
}

shim::runtime::thread_local! {
    static SEATS: Seats = Seats { first: Seat::claim(), others: RefCell::default() };
}

#[repr(C)]
pub(crate) struct Slot {
    /// The section's stores release and scans acquire; see [`grace`](crate::grace).
    pub(crate) snapshot: AtomicStamp,
    /// The same for its [`Walk`](crate::grace::Walk).
    pub(crate) walk: AtomicStamp,
    /// The [`Types`] of the section's first lock. Relaxed: see [`turn`](crate::turn).
    locking: AtomicU64,
    /// Relaxed: a thread only asks whether it is its own.
    thread: AtomicU64,
    pub(crate) counters: Counters,
    pub(crate) log: Log,
    /// Whoever holds it is the log's collector.
    pub(crate) garbage: Mutex<Garbage>,
}

pub(crate) struct Seat {
    pub(crate) slot: &'static Slot,
    table: &'static SlotTable<Slot>,
    pub(crate) owner: Owner,
    /// There are notes, or a watermark has been reached.
    has_chores: Cell<bool>,
    pub(crate) watermarks: Watermarks,
    pub(crate) pool: Pool,
    /// The latest conflict.
    pub(crate) loss: Cell<Loss>,
    /// Neither is borrowed while user code runs.
    pub(crate) writes: RefCell<Writes>,
    pub(crate) notes: RefCell<Notes>,
}

#[derive(Default)]
pub(crate) struct Writes {
    pub(crate) tail: Tail,
    /// The latest version of each locked object. It is emptied when the section ends, before which
    /// they cannot be reclaimed.
    pub(crate) set: Vec<VersionRef<'static>>,
    /// The versions before this one belong to a [`Moment`](crate::section::Moment), and stay as they are.
    pub(crate) first_changeable: Sequence,
}

struct Seats {
    first: Rc<Seat>,
    others: RefCell<Vec<Rc<Seat>>>,
}

impl Default for Slot {
    fn default() -> Self {
        Self {
            snapshot: AtomicStamp::new(IDLE),
            walk: AtomicStamp::new(IDLE),
            locking: AtomicU64::new(Types::NONE.0),
            thread: AtomicU64::new(NO_THREAD),
            counters: Counters::default(),
            log: Log::default(),
            garbage: Mutex::default(),
        }
    }
}

impl Slot {
    /// Ends its section, for which a grace period or a change of clock may be waiting.
    #[inline(always)]
    pub(crate) fn withdraw(&self) {
        // Release: pairs with the loads in `grace` and `set_clock`.
        self.snapshot.store(IDLE, Release);
        wait::wake(Key::of(self));
    }

    #[inline(always)]
    fn is_idle(&self) -> bool {
        self.snapshot.load(Relaxed) == IDLE
    }

    #[inline(always)]
    pub(crate) fn locking(&self) -> Types {
        Types(self.locking.load(Relaxed))
    }

    #[inline(always)]
    pub(crate) fn is_locking(&self) -> bool {
        self.locking() != Types::NONE
    }

    #[inline(always)]
    pub(crate) fn set_locking(&self, types: Types) {
        self.locking.store(types.0, Relaxed);
    }

    pub(crate) fn is_this_threads(&self) -> bool {
        self.thread.load(Relaxed) == ThreadTag::current().get()
    }
}

pub(crate) fn is_in_a_section() -> bool {
    slots()
        .iter()
        .any(|slot| slot.is_this_threads() && !slot.is_idle())
}

impl Seat {
    /// A seat of this thread with no open section.
    #[inline(always)]
    pub(crate) fn vacant() -> Rc<Self> {
        let first =
            SEATS.try_with(|seats| seats.first.slot.is_idle().then(|| Rc::clone(&seats.first)));
        first.ok().flatten().unwrap_or_else(Self::another)
    }

    #[cold]
    fn another() -> Rc<Self> {
        let kept = SEATS.try_with(|seats| {
            let mut others = seats.others.borrow_mut();
            let idle = others.iter().find(|seat| seat.slot.is_idle()).cloned();
            idle.unwrap_or_else(|| {
                let seat = Self::claim();
                if others.len() < MOST_KEPT_SEATS {
                    others.push(Rc::clone(&seat));
                }
                seat
            })
        });
        // A thread that is exiting keeps none.
        kept.unwrap_or_else(|_| Self::claim())
    }

    fn claim() -> Rc<Self> {
        let table = slots();
        let (index, slot) = table.claim();
        slot.thread.store(ThreadTag::current().get(), Relaxed);
        let seat = Self {
            slot,
            table,
            owner: Owner::new(index),
            has_chores: Cell::default(),
            watermarks: Watermarks::default(),
            pool: Pool::default(),
            loss: Cell::default(),
            writes: RefCell::default(),
            notes: RefCell::default(),
        };
        seat.reset_watermarks();
        // Seats that last for one section each have to reach the watermark together.
        let written = slot.log.bytes_written.get() as usize;
        (seat.watermarks).count_bytes(written % tuning().low_watermark.max(1));
        Rc::new(seat)
    }

    pub(crate) fn reset_watermarks(&self) {
        let tuning = tuning();
        self.has_chores.set(false);
        self.watermarks.reset(&tuning);
        self.pool.most_bytes.set(2 * tuning.segment_bytes);
    }

    #[inline(always)]
    pub(crate) fn ask_for_chores_if(&self, is_needed: bool) {
        if is_needed {
            self.has_chores.set(true);
        }
    }

    /// Ends its section.
    #[inline(always)]
    pub(crate) fn leave(&self) {
        match self.has_chores.get() {
            true => self.leave_with_chores(),
            false => self.slot.withdraw(),
        }
    }

    #[cold]
    fn leave_with_chores(&self) {
        // They may be the last to hold a value, for which `reclaim` waits only until the section ends.
        let mut notes = self.notes.take();
        notes.clear();
        self.notes.replace(notes);
        self.slot.withdraw();
        self.has_chores.set(self.watermarks.is_one_reached());
        if self.has_chores.get() {
            collector::attend(self);
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.slot.thread.store(NO_THREAD, Relaxed);
        self.table.release(self.owner.slot());
    }
}
