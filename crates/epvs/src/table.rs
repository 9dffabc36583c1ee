//! The epoch table: one for the process, shared by every `Epoch` and every `Epvs`.
//!
//! A thread's slot has an entry for each instance that the thread is inside. An instance waits only
//! for entries that name it, so sharing the table ties no two instances together.
//!
//! Two pairs of orderings carry the protocol:
//!
//! - *Announce.* A thread writes its entry, fences, and reads the instance. A scanner writes the
//!   instance, fences, and reads the entries. Whichever `SeqCst` fence comes second, that side sees
//!   the other's write. A gate can put an asymmetric pair in their place.
//! - *Withdraw.* Every store to an entry, and to the count of entries, is a release, and a scanner
//!   acquires. A scanner that sees a thread gone comes after all that it did inside.

use std::cell::Cell;
use std::marker::PhantomData;
use std::time::{Duration, Instant};

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use sync_core::shim::atomic::{AtomicBool, AtomicU64, AtomicUsize, fence};
use sync_core::shim::{self, Mutex};
use sync_core::wait::Key;
use sync_core::{OsThread, Segmented, SlotIndex, SlotTable};

/// Where the system does not tell whether a thread has ended, it has once it has been exiting this long.
const EXIT_GRACE: Duration = Duration::from_secs(60);
/// Nobody wakes a waiter when a guard is leaked, so it looks for that this often.
pub(crate) const LEAK_CHECK: Duration = Duration::from_millis(250);
const VACANT: u64 = 0;
/// The entry is not the slot's first, or the thread is exiting.
const UNTIDY: u64 = 1;
const NESTED: u64 = 2;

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
    /// Counts the fences of its regions.
    fences: std::sync::atomic::AtomicU32,
    tenancy: Mutex<Option<Tenancy>>,
    others: Segmented<Entry>,
}

struct Tenancy {
    table: &'static Table,
    index: SlotIndex,
    exiting: Option<(OsThread, Instant)>,
    /// It is kept, since a later thread may get the same name.
    has_ended: bool,
}

#[derive(Default)]
struct Entry {
    instance: AtomicU64,
    /// What leaving has to see to: [`UNTIDY`], and a [`NESTED`] for each guard beyond the first.
    chores: AtomicU64,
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

    /// Marks this thread as inside. `epoch` is asked for unless the thread was inside already. The caller
    /// fences next.
    #[inline(always)]
    pub(crate) fn announce(&self, epoch: impl FnOnce() -> Option<u64>) -> Presence {
        match current_slot() {
            Some(slot) if slot.is_vacant() => self.occupy(slot, &slot.first, epoch),
            _ => self.announce_slowly(epoch),
        }
    }

    #[cold]
    fn announce_slowly(&self, epoch: impl FnOnce() -> Option<u64>) -> Presence {
        let slot = current_slot().unwrap_or_else(|| self.claim_slot());
        let entry = slot.entry_for(self.id);
        if entry.instance.load(Relaxed) == self.id {
            entry
                .chores
                .store(entry.chores.load(Relaxed) + NESTED, Relaxed);
            return Presence::new(slot, entry);
        }
        if !std::ptr::eq(entry, &slot.first) {
            entry.chores.store(UNTIDY, Relaxed);
        }
        self.occupy(slot, entry, epoch)
    }

    #[inline(always)]
    fn occupy(
        &self,
        slot: &'static Slot,
        entry: &'static Entry,
        epoch: impl FnOnce() -> Option<u64>,
    ) -> Presence {
        if let Some(epoch) = epoch() {
            entry.epoch.store(epoch, Release);
        }
        entry.instance.store(self.id, Release);
        Presence::new(slot, entry)
    }

    /// How many threads use this crate, or a few more.
    pub(crate) fn threads(&self) -> usize {
        self.table.extent()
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

    /// As [`occupancy`](Self::occupancy), but it gives each thread that is inside a moment to leave, until
    /// it has used up `pauses`. No thread may be able to come in and stay.
    #[inline]
    pub(crate) fn occupancy_soon(&self, mut pauses: u32) -> Occupancy {
        for (slot, _) in self.scan() {
            while slot.find(self.id).is_some() {
                let Some(left) = pauses.checked_sub(1) else {
                    return self.occupancy();
                };
                pauses = left;
                std::hint::spin_loop();
            }
        }
        Occupancy::Empty
    }

    /// Whether a thread is inside whose epoch is not `mark`.
    pub(crate) fn has_others_than(&self, mark: u64) -> bool {
        self.scan().any(|(_, epoch)| epoch != mark)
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
            exiting: None,
            has_ended: false,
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
    current_slot().is_some_and(|slot| !slot.is_vacant())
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

    /// For its own thread. The last of the other entries in use is never vacant.
    #[inline(always)]
    fn is_vacant(&self) -> bool {
        self.first.instance.load(Relaxed) | self.others_used.load(Relaxed) as u64 == VACANT
    }

    /// The instance's entry, or else a vacant one that scans will cover.
    #[inline(never)]
    fn entry_for(&self, instance: u64) -> &Entry {
        let mut used = self.others_used.load(Relaxed);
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

    /// Follows the end of an entry. Scans cover only what the thread still holds.
    fn tidy_up(&self) {
        let mut used = self.others_used.load(Relaxed);
        while used > 0 && self.others.get(used - 1).instance.load(Relaxed) == VACANT {
            used -= 1;
        }
        self.others_used.store(used, Release);
        if self.is_exiting.load(Relaxed) {
            self.release_if_vacant();
        }
    }

    fn begin_exit(&self) {
        if let Some(tenancy) = shim::lock(&self.tenancy).as_mut() {
            tenancy.exiting = Some((OsThread::current(), Instant::now()));
        }
        // Relaxed: to other threads it is a hint to look under the mutex.
        self.is_exiting.store(true, Relaxed);
        (self.first.chores).store(self.first.chores.load(Relaxed) | UNTIDY, Relaxed);
    }

    #[cold]
    fn release_if_vacant(&self) {
        if !self.is_vacant() {
            return;
        }
        // A checker has destroyed this key by now.
        let _ = CURRENT.try_with(|current| current.set(None));
        self.is_exiting.store(false, Relaxed);
        self.first.chores.store(0, Relaxed);
        let tenancy = shim::lock(&self.tenancy).take();
        if let Some(Tenancy { table, index, .. }) = tenancy {
            table.release(index);
        }
    }

    /// A leaked guard's references can live on in other threads, so its entry has to stay.
    fn is_abandoned(&self) -> bool {
        self.is_exiting.load(Relaxed) && {
            // Under the mutex, so the thread has not given the slot back, and never will.
            shim::lock(&self.tenancy).as_mut().is_some_and(|tenancy| {
                tenancy.has_ended |= tenancy.exiting.is_some_and(|(thread, since)| {
                    (thread.has_ended()).unwrap_or_else(|| since.elapsed() > EXIT_GRACE)
                });
                tenancy.has_ended
            })
        }
    }
}

impl Drop for OnExit {
    fn drop(&mut self) {
        match self.0.get() {
            Some(slot) if !slot.is_vacant() => slot.begin_exit(),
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
        self.entry.chores.load(Relaxed) >= NESTED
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

    /// Completes the announcement.
    #[inline(always)]
    pub(crate) fn fence(&self) {
        // SeqCst: announce.
        fence(SeqCst);
    }

    /// Returns how many the thread has counted.
    #[inline(always)]
    pub(crate) fn count_a_fence(&self) -> u32 {
        let fences = self.slot.fences.load(Relaxed).wrapping_add(1);
        self.slot.fences.store(fences, Relaxed);
        fences
    }

    /// Returns whether the thread is now outside the instance.
    #[inline(always)]
    pub(crate) fn withdraw(&self) -> bool {
        match self.entry.chores.load(Relaxed) {
            0 => self.entry.vacate(),
            _ => return Self::withdraw_with_chores(self.slot, self.entry),
        }
        true
    }

    #[cold]
    fn withdraw_with_chores(slot: &Slot, entry: &Entry) -> bool {
        if let Some(chores) = entry.chores.load(Relaxed).checked_sub(NESTED) {
            entry.chores.store(chores, Relaxed);
            return false;
        }
        entry.vacate();
        slot.tidy_up();
        true
    }
}

impl Entry {
    #[inline(always)]
    fn vacate(&self) {
        self.instance.store(VACANT, Release);
        // SeqCst: with the barrier of a thread that sleeps until we leave. The caller next reads
        // whether there may be one.
        std::sync::atomic::compiler_fence(SeqCst);
    }
}

#[cold]
pub(crate) fn report_abandoned() -> ! {
    panic!("deadlock: a thread exited without dropping its guard, so its protection can never end")
}

#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests {
    use super::*;
    use crate::Epvs;

    #[test]
    fn scans_cover_nothing_that_a_thread_only_once_held() {
        let instances = Vec::from_iter((0..100).map(Epvs::new));
        let mut guards = Vec::from_iter(instances.iter().map(Epvs::enter));
        let scanned = || current_slot().unwrap().others().count();
        assert_eq!(scanned(), 99);
        guards.truncate(10);
        assert_eq!(scanned(), 9);
        drop(guards);
        assert_eq!(scanned(), 0);
    }
}
