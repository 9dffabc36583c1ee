//! The epoch table: one for the process, shared by every `Epoch` and every `Epvs`.
//!
//! A thread's slot has an entry for each instance that the thread is inside. An instance waits only
//! for entries that name it, so sharing the table ties no two instances together.
//!
//! Two pairs of orderings carry the protocol:
//!
//! - *Announce.* A thread writes its entry, fences, and reads the instance. A scanner writes the
//!   instance, fences, and reads the entries. Whichever `SeqCst` fence comes second, that side sees
//!   the other's write.
//! - *Withdraw.* Every store to an entry, and to the count of entries, is a release, and a scanner
//!   acquires. A scanner that sees a thread gone comes after all that it did inside.

use std::cell::Cell;
use std::marker::PhantomData;
use std::time::{Duration, Instant};

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use sync_core::shim::atomic::{AtomicBool, AtomicU64, AtomicUsize, fence};
use sync_core::shim::{self, Mutex};
use sync_core::wait::Key;
use sync_core::{Segmented, SlotIndex, SlotTable};

/// A guard that is still held this long after its thread began to exit is taken to be leaked.
const EXIT_GRACE: Duration = Duration::from_secs(1);
/// Nobody wakes a waiter when a guard is leaked, so it looks for that this often.
pub(crate) const LEAK_CHECK: Duration = Duration::from_millis(250);
const VACANT: u64 = 0;

type Table = SlotTable<Slot>;

sync_core::global! {
    fn table() -> Table = Table::new();
}

sync_core::thread_static! {
    // No destructor, so guards in other thread-locals still find their slot.
    static CURRENT: Cell<Option<&'static Slot>> = Cell::new(None);
}
sync_core::thread_static! {
    static ON_EXIT: OnExit = OnExit(Cell::new(None));
}

/// Only the slot's thread writes it, so it needs no read-modify-write.
#[derive(Default)]
#[repr(C)]
struct Slot {
    first: Entry,
    /// How many of `others` may be occupied.
    others_used: AtomicUsize,
    /// The thread is exiting, so its last guard gives the slot back.
    is_exiting: AtomicBool,
    tenancy: Mutex<Option<Tenancy>>,
    others: Segmented<Entry>,
}

struct Tenancy {
    table: &'static Table,
    index: SlotIndex,
    exited_at: Option<Instant>,
}

#[derive(Default)]
struct Entry {
    instance: AtomicU64,
    /// Guards beyond the first.
    nested: AtomicU64,
    epoch: AtomicU64,
}

struct OnExit(Cell<Option<&'static Slot>>);

/// An instance's name in the table. Names are never reused, so a leaked entry matches nobody else.
pub(crate) struct Domain {
    id: u64,
    table: &'static Table,
}

/// One guard's share of an entry. It is given up with [`withdraw`](Self::withdraw), exactly once.
pub(crate) struct Presence {
    slot: &'static Slot,
    entry: &'static Entry,
    not_send: PhantomData<*const ()>,
}

/// Who is inside an instance.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occupancy {
    Empty,
    Occupied,
    /// By a thread that has exited, so waiting would be for ever.
    Abandoned,
}

impl Domain {
    pub(crate) fn new() -> Self {
        static LAST_ID: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(VACANT);
        Self {
            // Relaxed: only uniqueness matters.
            id: LAST_ID.fetch_add(1, Relaxed) + 1,
            table: table(),
        }
    }

    /// Marks this thread as inside. `epoch` is asked for unless the thread was inside already.
    #[inline(always)]
    pub(crate) fn announce(&self, epoch: impl FnOnce() -> Option<u64>) -> Presence {
        let slot = current_slot().unwrap_or_else(|| self.claim_slot());
        let is_idle =
            slot.first.instance.load(Relaxed) == VACANT && slot.others_used.load(Relaxed) == 0;
        let entry = if is_idle {
            &slot.first
        } else {
            let entry = slot.entry_for(self.id);
            if entry.instance.load(Relaxed) == self.id {
                entry.nested.store(entry.nested.load(Relaxed) + 1, Relaxed);
                return Presence::new(slot, entry);
            }
            entry
        };
        if let Some(epoch) = epoch() {
            entry.epoch.store(epoch, Release);
        }
        entry.instance.store(self.id, Release);
        // SeqCst: announce.
        fence(SeqCst);
        Presence::new(slot, entry)
    }

    /// What a thread sleeps on until others have left.
    #[inline]
    pub(crate) fn departures(&self) -> Key {
        Key::of(self)
    }

    pub(crate) fn is_held_by_this_thread(&self) -> bool {
        current_slot().is_some_and(|slot| slot.find(self.id).is_some())
    }

    /// Who is inside, at an epoch below `epoch`.
    #[inline]
    pub(crate) fn occupancy_before(&self, epoch: u64) -> Occupancy {
        let mut occupancy = Occupancy::Empty;
        for (slot, _) in self
            .scan()
            .filter(|(_, inside_since)| *inside_since < epoch)
        {
            if slot.is_abandoned() {
                return Occupancy::Abandoned;
            }
            occupancy = Occupancy::Occupied;
        }
        occupancy
    }

    #[inline]
    pub(crate) fn occupancy(&self) -> Occupancy {
        self.occupancy_before(u64::MAX)
    }

    /// The lowest epoch that a thread is inside.
    pub(crate) fn oldest_epoch(&self) -> Option<u64> {
        self.scan().map(|(_, epoch)| epoch).min()
    }

    #[inline]
    fn scan(&self) -> impl Iterator<Item = (&'static Slot, u64)> {
        // SeqCst: announce.
        fence(SeqCst);
        // If the entry has been reused between the two loads, the thread has left, and any epoch
        // that it gives is safe.
        let epoch_of = |slot: &'static Slot| Some((slot, slot.find(self.id)?.epoch.load(Acquire)));
        self.table.iter().filter_map(epoch_of)
    }

    #[cold]
    fn claim_slot(&self) -> &'static Slot {
        let (index, slot) = self.table.claim();
        *shim::lock(&slot.tenancy) = Some(Tenancy {
            table: self.table,
            index,
            exited_at: None,
        });
        CURRENT.with(|current| current.set(Some(slot)));
        if ON_EXIT
            .try_with(|on_exit| on_exit.0.set(Some(slot)))
            .is_err()
        {
            slot.begin_exit();
        }
        slot
    }
}

/// Whether this thread is inside any instance.
pub(crate) fn is_inside_any() -> bool {
    current_slot().is_some_and(Slot::is_occupied)
}

#[inline(always)]
fn current_slot() -> Option<&'static Slot> {
    CURRENT.with(Cell::get)
}

impl Slot {
    #[inline]
    fn others(&self) -> impl Iterator<Item = &Entry> {
        self.others.prefix(self.others_used.load(Acquire))
    }

    /// An entry stays in its place while it is held, so a scan cannot miss it.
    #[inline]
    fn find(&self, instance: u64) -> Option<&Entry> {
        let names_it = |entry: &&Entry| entry.instance.load(Acquire) == instance;
        Some(&self.first)
            .filter(names_it)
            .or_else(|| self.others().find(names_it))
    }

    fn is_occupied(&self) -> bool {
        let mut entries = std::iter::once(&self.first).chain(self.others());
        entries.any(|entry| entry.instance.load(Relaxed) != VACANT)
    }

    /// The instance's entry, or else a vacant one that scans will cover.
    #[inline(never)]
    fn entry_for(&self, instance: u64) -> &Entry {
        let is_vacant = |entry: &Entry| entry.instance.load(Relaxed) == VACANT;
        let mut used = self.others_used.load(Relaxed);
        while used > 0 && is_vacant(self.others.get(used - 1)) {
            used -= 1;
        }
        let (mut vacant, mut held) = (None, None);
        for entry in std::iter::once(&self.first).chain(self.others.prefix(used)) {
            match entry.instance.load(Relaxed) {
                VACANT => vacant = vacant.or(Some(entry)),
                other if other == instance => held = Some(entry),
                _ => {}
            }
        }
        let entry = held.or(vacant).unwrap_or_else(|| {
            used += 1;
            self.others.get(used - 1)
        });
        self.others_used.store(used, Release);
        entry
    }

    fn begin_exit(&self) {
        if let Some(tenancy) = shim::lock(&self.tenancy).as_mut() {
            tenancy.exited_at = Some(Instant::now());
        }
        // Relaxed: to other threads it is a hint to look under the mutex.
        self.is_exiting.store(true, Relaxed);
    }

    #[cold]
    fn release_if_vacant(&self) {
        if self.is_occupied() {
            return;
        }
        // A checker has destroyed this key by now.
        let _ = CURRENT.try_with(|current| current.set(None));
        self.is_exiting.store(false, Relaxed);
        let tenancy = shim::lock(&self.tenancy).take();
        if let Some(Tenancy { table, index, .. }) = tenancy {
            table.release(index);
        }
    }

    /// A leaked guard's references can live on in other threads, so its entry has to stay.
    fn is_abandoned(&self) -> bool {
        self.is_exiting.load(Relaxed) && {
            let tenancy = shim::lock(&self.tenancy);
            let exited_at = tenancy.as_ref().and_then(|tenancy| tenancy.exited_at);
            exited_at.is_some_and(|exited_at| exited_at.elapsed() > EXIT_GRACE)
        }
    }
}

impl Drop for OnExit {
    fn drop(&mut self) {
        match self.0.get() {
            Some(slot) if slot.is_occupied() => slot.begin_exit(),
            Some(slot) => slot.release_if_vacant(),
            None => {}
        }
    }
}

impl Presence {
    #[inline(always)]
    fn new(slot: &'static Slot, entry: &'static Entry) -> Self {
        Self {
            slot,
            entry,
            not_send: PhantomData,
        }
    }

    /// Whether this thread has another guard of the same instance.
    #[inline(always)]
    pub(crate) fn is_nested(&self) -> bool {
        self.entry.nested.load(Relaxed) > 0
    }

    #[inline]
    pub(crate) fn epoch(&self) -> u64 {
        self.entry.epoch.load(Relaxed)
    }

    /// Moves on to a later epoch. It needs no fence, because a stale entry only holds more back.
    #[inline]
    pub(crate) fn set_epoch(&self, epoch: u64) {
        self.entry.epoch.store(epoch, Release);
    }

    /// Returns whether the thread is now outside the instance.
    #[inline(always)]
    pub(crate) fn withdraw(&self) -> bool {
        let nested = self.entry.nested.load(Relaxed);
        if nested > 0 {
            self.entry.nested.store(nested - 1, Relaxed);
            return false;
        }
        self.entry.instance.store(VACANT, Release);
        // SeqCst: with the barrier of a thread that sleeps until we leave. The caller next reads
        // whether there may be one.
        std::sync::atomic::compiler_fence(SeqCst);
        if self.slot.is_exiting.load(Relaxed) {
            self.slot.release_if_vacant();
        }
        true
    }
}

#[cold]
pub(crate) fn report_abandoned() -> ! {
    panic!("deadlock: a thread exited without dropping its guard, so its protection can never end")
}
