//! Removed entries, kept until the readers that were at work have left: epochs for one structure.
//!
//! The entries stay with their owner, so they need not be `'static`, and never outlive it.

use std::cell::Cell;
use std::collections::VecDeque;

use super::domain::{Address, Domain};
use super::hazard::{Hazard, publish};
use super::registry;
use crate::shim::atomic::Ordering::{Relaxed, SeqCst};
use crate::shim::atomic::{AtomicUsize, fence};
use crate::shim::{self, Mutex};
use crate::wait::WakeOnDrop;
use crate::{CachePadded, Stripes};

const BATCH: usize = if shim::MODEL { 1 } else { 64 };

/// One structure's removed entries.
#[expect(
    missing_debug_implementations,
    reason = "it is for the manycore crates only"
)]
pub struct Garbage<T> {
    domain: Domain,
    /// Relaxed: the fences of *announce* order it. A reader that saw an entry read this before the
    /// entry's batch did.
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
#[derive(Clone, Copy, PartialEq, Eq)]
struct Epoch(usize);

struct Bin<T> {
    /// Oldest first: the expired items, those of the sealed batches, and the open batch.
    items: VecDeque<T>,
    expired: usize,
    sealed: VecDeque<Batch>,
    open: usize,
}

struct Batch {
    len: usize,
    sealed_in: Epoch,
}

impl<T> Default for Garbage<T> {
    fn default() -> Self {
        Self {
            domain: Domain::without_objects(),
            epoch: CachePadded::default(),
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
    pub fn retire_all(&self, items: impl Iterator<Item = T>) {
        let mut bin = shim::lock(self.bins.for_this_thread());
        let before = bin.items.len();
        bin.items.extend(items);
        let added = bin.items.len() - before;
        bin.open += added;
        if bin.open >= BATCH {
            self.seal(&mut bin);
            self.expire(&mut bin);
        }
        // One out for one in suits the allocator's caches; the second wears down a backlog.
        let nesting = Nesting::deeper();
        let expired = bin.take_expired(if nesting.is_some() { 2 * added } else { 0 });
        // Dropping runs foreign code, which may come back here.
        drop(bin);
        drop(expired);
    }

    /// Drops all that can be dropped. True if that was everything retired before the call.
    pub fn reclaim(&self) -> bool {
        for bin in self.bins.iter() {
            self.seal(&mut shim::lock(bin));
        }
        let last = Epoch(self.epoch.fetch_add(1, Relaxed));
        let is_kept = |epoch: Epoch| !last.is_before(epoch);
        let mut is_pinned = || self.oldest_pin().is_some_and(is_kept);
        self.domain.wait_while(&mut is_pinned);
        let mut is_all = true;
        for bin in self.bins.iter() {
            let mut bin = shim::lock(bin);
            self.expire(&mut bin);
            is_all &= !bin.sealed.front().is_some_and(|it| is_kept(it.sealed_in));
            let expired = bin.take_expired(usize::MAX);
            bin.items.shrink_to_fit();
            drop(bin);
            drop(expired);
        }
        is_all
    }

    fn seal(&self, bin: &mut Bin<T>) {
        if bin.open > 0 {
            // SeqCst: announce.
            fence(SeqCst);
            bin.sealed.push_back(Batch {
                len: std::mem::take(&mut bin.open),
                sealed_in: Epoch(self.epoch.load(Relaxed)),
            });
        }
    }

    /// Notes the batches that no pin keeps.
    fn expire(&self, bin: &mut Bin<T>) {
        let Some(newest) = bin.sealed.back().map(|batch| batch.sealed_in) else {
            return;
        };
        let oldest_pin = self.oldest_pin();
        // Every reader loads the epoch, so it moves only when they have all caught up.
        if oldest_pin == Some(newest) {
            let next = newest.0.wrapping_add(1);
            let _ = (self.epoch).compare_exchange(newest.0, next, Relaxed, Relaxed);
        }
        while let Some(batch) = bin.sealed.front()
            && oldest_pin.is_none_or(|pin| batch.sealed_in.is_before(pin))
        {
            bin.expired += batch.len;
            bin.sealed.pop_front();
        }
    }

    fn oldest_pin(&self) -> Option<Epoch> {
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
        oldest
    }
}

impl Epoch {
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
        }
    }
}

impl<T> Bin<T> {
    fn take_expired(&mut self, at_most: usize) -> Vec<T> {
        let count = self.expired.min(at_most);
        self.expired -= count;
        self.items.drain(..count).collect()
    }
}
