//! Removed entries, kept until the readers that were at work have left: epochs for one structure.
//!
//! The entries stay with their owner, so they need not be `'static`, and never outlive it.

use std::cell::Cell;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::domain::{Address, Domain};
use super::hazard::{Hazard, publish};
use super::registry;
use crate::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::shim::atomic::{AtomicUsize, fence};
use crate::shim::{self, Mutex};
use crate::wait::WakeOnDrop;
use crate::{CachePadded, Stripes};

const BATCH: usize = if shim::MODEL { 1 } else { 64 };
/// Urgent items wait this long for company at most. That bounds their bytes too, by what a thread
/// can allocate in the time.
const URGENT_BATCH: Duration = Duration::from_micros(200);
/// A bin with more is worth a sweep, whatever the items are.
const LARGE_BACKLOG: usize = 4 * BATCH;

/// One structure's removed entries.
#[expect(
    missing_debug_implementations,
    reason = "it is for the manycore crates only"
)]
pub struct Garbage<T> {
    domain: Domain,
    /// It moves by one, and only when every pin is at it. A move releases what the scan before it
    /// acquired. A reader that saw an entry read this before the entry's batch did.
    epoch: CachePadded<AtomicUsize>,
    bins: Stripes<Mutex<Bin<T>>>,
}

/// Keeps all that is retired from now on, in one [`Garbage`] and no other.
#[derive(Debug)]
pub struct Pin {
    _hazard: Hazard,
    /// After the hazard, since fields are dropped in order.
    _wake: WakeOnDrop,
}

/// It wraps around, so two are compared by their distance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Epoch(pub usize);

/// How soon retired items should go.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// They are only a little memory each.
    #[default]
    Low,
    /// They may own much, or have destructors that somebody waits for.
    High,
}

/// What a call has left in the garbage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Backlog {
    /// It can wait for later writes, even if none come.
    Slight,
    /// Somebody should [sweep](Garbage::sweep) soon.
    Pressing,
}

struct Bin<T> {
    /// Oldest first: the expired items, those of the sealed batches, and the open batch.
    items: VecDeque<T>,
    expired: usize,
    sealed: VecDeque<Batch>,
    open: usize,
    /// The highest since it was last empty.
    urgency: Urgency,
    last_urgent_scan: Option<Instant>,
}

struct Batch {
    len: usize,
    sealed_in: Epoch,
}

impl<T> Default for Garbage<T> {
    fn default() -> Self {
        Self {
            domain: Domain::without_objects(),
            epoch: CachePadded::new(AtomicUsize::new(Epoch::LONG_AGO.0 + Epoch::GRACE)),
            bins: Stripes::default(),
        }
    }
}

impl<T> Garbage<T> {
    /// Starts a read of the structure.
    #[inline]
    pub fn pin(&self) -> Pin {
        let hazard = Hazard::announce(self.domain, Address(self.epoch.load(Relaxed)));
        publish();
        Pin {
            _wake: WakeOnDrop(self.domain.key()),
            _hazard: hazard,
        }
    }

    /// Drops `items`, which are unlinked, once every pin that exists now has gone. All are stored
    /// before anything is dropped.
    pub fn retire_all(&self, items: impl Iterator<Item = T>, urgency: Urgency) -> Backlog {
        let mut bin = shim::lock(self.bins.for_this_thread());
        let added = bin.add(items, urgency);
        if bin.open >= BATCH || (urgency == Urgency::High && bin.is_urgent_scan_due()) {
            self.seal(&mut bin);
            bin.expire(self.oldest_pin());
        }
        // One out for one in suits the allocator's caches; the second wears down a backlog.
        let nesting = Nesting::deeper();
        let expired = bin.take_expired(if nesting.is_some() { 2 * added } else { 0 });
        let backlog = bin.backlog();
        // Dropping runs foreign code, which may come back here.
        drop(bin);
        drop(expired);
        backlog
    }

    /// As [`retire_all`](Self::retire_all), but this call drops nothing.
    pub fn store_all(&self, items: impl Iterator<Item = T>, urgency: Urgency) -> Backlog {
        let mut bin = shim::lock(self.bins.for_this_thread());
        bin.add(items, urgency);
        bin.backlog()
    }

    /// As [`sweep`](Self::sweep), after a short wait for the pins that exist now.
    pub fn reclaim(&self) -> bool {
        let last = self.seal_all();
        self.domain.wait_while(&mut || !self.has_passed(last));
        self.drop_expired(last)
    }

    /// Drops all that can be dropped. True if that was everything retired before the call.
    pub fn sweep(&self) -> bool {
        self.drop_expired(self.seal_all())
    }

    /// Drops everything, for an owner that knows that nothing is read any more.
    pub fn clear(&self) {
        for bin in self.bins.iter() {
            let whole = std::mem::take(&mut *shim::lock(bin));
            drop(whole);
        }
    }

    /// For a pinned thread that has run a `SeqCst` fence since it pinned. What it unlinks while it
    /// stays pinned is unseen once this epoch [is long past](Epoch::is_long_past).
    #[inline(always)]
    pub fn epoch(&self) -> Epoch {
        // Acquire: pairs with the move in `oldest_pin`.
        Epoch(self.epoch.load(Acquire))
    }

    /// Moves the epoch on, if every pin has caught up with it.
    pub fn advance(&self) {
        self.oldest_pin();
    }

    /// An epoch that [has passed](Self::has_passed) once every pin that exists now has gone.
    pub fn mark(&self) -> Epoch {
        // SeqCst: announce.
        fence(SeqCst);
        Epoch(self.epoch.load(Relaxed))
    }

    /// Whether the pins that existed at [`mark`](Self::mark) have gone.
    pub fn has_passed(&self, mark: Epoch) -> bool {
        self.oldest_pin().is_none_or(|pin| mark.is_before(pin))
    }

    fn seal_all(&self) -> Epoch {
        for bin in self.bins.iter() {
            self.seal(&mut shim::lock(bin));
        }
        self.mark()
    }

    fn drop_expired(&self, last: Epoch) -> bool {
        let mut is_all = true;
        for bin in self.bins.iter() {
            let mut bin = shim::lock(bin);
            if !bin.sealed.is_empty() {
                bin.expire(self.oldest_pin());
            }
            is_all &= (bin.sealed.front()).is_none_or(|it| last.is_before(it.sealed_in));
            let expired = bin.take_expired(usize::MAX);
            if bin.items.len() <= bin.items.capacity() / 4 {
                bin.items.shrink_to_fit();
            }
            drop(bin);
            drop(expired);
        }
        is_all
    }

    fn seal(&self, bin: &mut Bin<T>) {
        if bin.open > 0 {
            bin.sealed.push_back(Batch {
                len: std::mem::take(&mut bin.open),
                sealed_in: self.mark(),
            });
        }
    }

    /// It also moves the epoch on. Every reader loads that, so it waits until they have all caught up.
    fn oldest_pin(&self) -> Option<Epoch> {
        let current = self.epoch();
        // SeqCst: announce.
        fence(SeqCst);
        let mut oldest = None;
        for record in registry::all() {
            record.for_each_in(self.domain.id, |Address(epoch)| {
                if oldest.is_none_or(|oldest| Epoch(epoch).is_before(oldest)) {
                    oldest = Some(Epoch(epoch));
                }
            });
        }
        if oldest.is_none_or(|oldest| oldest == current) {
            let next = current.0.wrapping_add(1);
            let _ = (self.epoch).compare_exchange(current.0, next, Release, Relaxed);
        }
        oldest
    }
}

impl Epoch {
    /// Long past from the start.
    pub const LONG_AGO: Self = Self(0);
    /// A writer's pin lets the epoch move once more, so readers one epoch later can have seen what it
    /// unlinks. Their pins let it move once more again.
    const GRACE: usize = 3;

    /// Both are from [`Garbage::epoch`], and `now` was read later.
    #[inline(always)]
    pub fn is_long_past(self, now: Self) -> bool {
        now.0.wrapping_sub(self.0) >= Self::GRACE
    }

    fn is_before(self, other: Self) -> bool {
        other.0.wrapping_sub(self.0).cast_signed() > 0
    }
}

/// A destructor that writes to the owner gets more to drop. This keeps that from filling the stack.
struct Nesting(());

crate::thread_static! {
    static DEPTH: Cell<u8> = Cell::new(0);
}

impl Nesting {
    const DEEPEST: u8 = 4;

    #[inline]
    fn deeper() -> Option<Self> {
        DEPTH.with(|depth| {
            (depth.get() < Self::DEEPEST).then(|| {
                depth.set(depth.get() + 1);
                Self(())
            })
        })
    }
}

impl Drop for Nesting {
    #[inline]
    fn drop(&mut self) {
        DEPTH.with(|depth| depth.set(depth.get() - 1));
    }
}

impl<T> Default for Bin<T> {
    fn default() -> Self {
        Self {
            items: VecDeque::new(),
            expired: 0,
            sealed: VecDeque::new(),
            open: 0,
            urgency: Urgency::Low,
            last_urgent_scan: None,
        }
    }
}

impl<T> Bin<T> {
    /// Returns how many there were.
    fn add(&mut self, items: impl Iterator<Item = T>, urgency: Urgency) -> usize {
        let before = self.items.len();
        self.items.extend(items);
        let added = self.items.len() - before;
        self.open += added;
        self.urgency = self.urgency.max(urgency);
        added
    }

    fn backlog(&self) -> Backlog {
        match self.urgency == Urgency::High || self.items.len() > LARGE_BACKLOG {
            true => Backlog::Pressing,
            false => Backlog::Slight,
        }
    }

    fn is_urgent_scan_due(&mut self) -> bool {
        let now = Instant::now();
        let is_due = (self.last_urgent_scan).is_none_or(|last| now - last >= URGENT_BATCH);
        if is_due {
            self.last_urgent_scan = Some(now);
        }
        is_due
    }

    /// Notes the batches that no pin keeps.
    fn expire(&mut self, oldest_pin: Option<Epoch>) {
        while let Some(batch) = self.sealed.front()
            && oldest_pin.is_none_or(|pin| batch.sealed_in.is_before(pin))
        {
            self.expired += batch.len;
            self.sealed.pop_front();
        }
    }

    fn take_expired(&mut self, at_most: usize) -> Vec<T> {
        let count = self.expired.min(at_most);
        self.expired -= count;
        if count == self.items.len() {
            self.urgency = Urgency::Low;
        }
        self.items.drain(..count).collect()
    }
}
