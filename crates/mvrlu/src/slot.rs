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

use crate::collector::Garbage;
use crate::log::{Log, Tail};
use crate::stamp::{AtomicStamp, Owner, Stamp};
use crate::stats::Counters;
use crate::tuning::tuning;
use crate::version::VersionRef;

/// The snapshot of a slot with no open section.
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
    /// A watermark has been reached.
    pub(crate) is_due: Cell<bool>,
    bytes_left: Cell<usize>,
    hops_left: Cell<usize>,
    /// Never borrowed while user code runs.
    pub(crate) writes: RefCell<Writes>,
}

#[derive(Default)]
pub(crate) struct Writes {
    pub(crate) tail: Tail,
    /// The latest version of each locked object. It is emptied when the section ends, before which
    /// they cannot be reclaimed.
    pub(crate) set: Vec<VersionRef<'static>>,
}

struct Seats {
    first: Rc<Seat>,
    others: RefCell<Vec<Rc<Seat>>>,
}

impl Default for Slot {
    fn default() -> Self {
        Self {
            snapshot: AtomicStamp::new(IDLE),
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
            is_due: Cell::default(),
            bytes_left: Cell::default(),
            hops_left: Cell::default(),
            writes: RefCell::new(Writes {
                tail: slot.log.exchange_tail(Tail::default()),
                set: Vec::new(),
            }),
        };
        seat.reset_watermarks();
        Rc::new(seat)
    }

    pub(crate) fn reset_watermarks(&self) {
        let tuning = tuning();
        self.is_due.set(false);
        self.bytes_left
            .set(tuning.low_watermark.min(tuning.high_watermark));
        self.hops_left.set(tuning.dereference_watermark);
    }

    #[inline(always)]
    pub(crate) fn count_bytes(&self, bytes: usize) {
        self.spend(&self.bytes_left, bytes);
    }

    #[inline(always)]
    pub(crate) fn count_hop(&self) {
        self.slot.counters.chain_hops.add(1);
        self.spend(&self.hops_left, 1);
    }

    pub(crate) fn has_met_many_versions(&self) -> bool {
        self.hops_left.get() == 0
    }

    #[inline(always)]
    fn spend(&self, left: &Cell<usize>, amount: usize) {
        left.set(left.get().saturating_sub(amount));
        if left.get() == 0 {
            self.is_due.set(true);
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.slot.log.exchange_tail(self.writes.take().tail);
        self.slot.thread.store(NO_THREAD, Relaxed);
        self.table.release(self.owner.slot());
    }
}
