//! Removed entries, kept until no reader can see them.
//!
//! `crossbeam-epoch` says *when*: it raises a flag for each batch. The entries stay with their owner, so
//! they need not be `'static`, never outlive it, and are not dropped inside an unrelated crate's pin.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::Arc;
// Shuttle does not model the collector, which can raise a flag from another test's run.
#[cfg(manycore_shuttle)]
use std::sync::atomic::AtomicBool;

use crate::Backoff;
#[cfg(not(manycore_shuttle))]
use crate::shim::atomic::AtomicBool;
use crate::shim::atomic::Ordering::{Acquire, Release};
use crate::shim::{self, Mutex};
use crossbeam_epoch::Guard;

use crate::Stripes;

const BATCH: usize = if shim::MODEL { 1 } else { 64 };
/// Batches expire in bursts, so a writer that reuses items needs a few batches in stock.
const MOST_SPARES: usize = 4 * BATCH;
/// About five milliseconds of back-off.
const PATIENCE: usize = if shim::MODEL { 4 } else { 32 };

/// One structure's removed entries.
#[expect(
    missing_debug_implementations,
    reason = "it is for the manycore crates only"
)]
pub struct Garbage<T>(Stripes<Mutex<Bin<T>>>);

struct Bin<T> {
    /// Oldest first. The sealed batches cover the front, and the open batch is the rest.
    items: VecDeque<T>,
    sealed: VecDeque<Batch>,
    open: usize,
    /// How many items at the front nobody can see.
    expired: usize,
}

struct Batch {
    len: usize,
    has_expired: Arc<AtomicBool>,
}

impl<T> Default for Garbage<T> {
    fn default() -> Self {
        Self(Stripes::default())
    }
}

impl<T> Garbage<T> {
    /// Drops `item` once every thread that is pinned now has unpinned.
    #[inline]
    pub fn retire(&self, item: T, guard: &Guard) {
        self.retire_and_drop_beyond(0, item, guard);
    }

    /// As [`retire`](Self::retire), but leaves a stock for [`with_spare`](Self::with_spare).
    #[inline]
    pub fn retire_for_reuse(&self, item: T, guard: &Guard) {
        self.retire_and_drop_beyond(MOST_SPARES, item, guard);
    }

    /// Gives `reuse` an item that could be dropped now, if there is one.
    #[inline]
    pub fn with_spare<R>(&self, reuse: impl FnOnce(Option<T>) -> R) -> R {
        let nesting = Nesting::deeper();
        let take = |_| shim::lock(self.0.for_this_thread()).pop_expired();
        reuse(nesting.as_ref().and_then(take))
    }

    #[inline]
    fn retire_and_drop_beyond(&self, spares: usize, item: T, guard: &Guard) {
        let mut bin = shim::lock(self.0.for_this_thread());
        bin.items.push_back(item);
        bin.open += 1;
        let sealed = (bin.open >= BATCH).then(|| bin.seal());
        // One out for one in suits the allocator's caches; the second wears down a backlog.
        let nesting = Nesting::deeper();
        let [first, second] = [spares, spares + BATCH]
            .map(|kept| (nesting.is_some() && bin.expired > kept).then(|| bin.pop_expired()));
        // Flushing and dropping run foreign code, which may come back here.
        drop(bin);
        if let Some(flag) = sealed {
            raise_when_unseen(flag, guard);
        }
        drop((first, second));
    }

    /// As [`retire`](Self::retire) for each, but all are stored before anything is dropped.
    pub fn retire_all(&self, items: impl Iterator<Item = T>, guard: &Guard) {
        let mut bin = shim::lock(self.0.for_this_thread());
        let before = bin.items.len();
        bin.items.extend(items);
        let added = bin.items.len() - before;
        bin.open += added;
        let sealed = (bin.open >= BATCH).then(|| bin.seal());
        let nesting = Nesting::deeper();
        let expired = bin.take_expired(if nesting.is_some() { 2 * added } else { 0 });
        drop(bin);
        if let Some(flag) = sealed {
            raise_when_unseen(flag, guard);
        }
        drop(expired);
    }

    /// Drops all that can be dropped. True if that was everything retired before the call.
    pub fn reclaim(&self) -> bool {
        let mut flags = Vec::new();
        for bin in self.0.iter() {
            let mut bin = shim::lock(bin);
            let sealed = (bin.open > 0).then(|| bin.seal());
            flags.extend(
                bin.sealed
                    .iter()
                    .map(|batch| Arc::clone(&batch.has_expired)),
            );
            drop(bin);
            if let Some(flag) = sealed {
                raise_when_unseen(flag, &crossbeam_epoch::pin());
            }
        }
        let all_expired = wait_for(flags);
        for bin in self.0.iter() {
            let mut bin = shim::lock(bin);
            bin.note_expired_batches();
            let expired = bin.take_expired(usize::MAX);
            bin.items.shrink_to_fit();
            drop(bin);
            drop(expired);
        }
        all_expired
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
            sealed: VecDeque::new(),
            open: 0,
            expired: 0,
        }
    }
}

impl<T> Bin<T> {
    #[cold]
    fn seal(&mut self) -> Arc<AtomicBool> {
        self.note_expired_batches();
        let has_expired = Arc::new(AtomicBool::new(false));
        self.sealed.push_back(Batch {
            len: std::mem::take(&mut self.open),
            has_expired: Arc::clone(&has_expired),
        });
        has_expired
    }

    fn note_expired_batches(&mut self) {
        while self
            .sealed
            .front()
            .is_some_and(|batch| is_raised(&batch.has_expired))
            && let Some(batch) = self.sealed.pop_front()
        {
            self.expired += batch.len;
        }
    }

    fn take_expired(&mut self, at_most: usize) -> Vec<T> {
        let count = self.expired.min(at_most);
        self.expired -= count;
        self.items.drain(..count).collect()
    }

    #[inline]
    fn pop_expired(&mut self) -> Option<T> {
        self.expired = self.expired.checked_sub(1)?;
        self.items.pop_front()
    }
}

#[cold]
fn raise_when_unseen(flag: Arc<AtomicBool>, guard: &Guard) {
    // Release: pairs with `is_raised`, handing on the collector's sight of every reader's unpinning.
    guard.defer(move || flag.store(true, Release));
    // Otherwise the flag would wait in this thread's own bag, perhaps for ever.
    guard.flush();
}

fn is_raised(flag: &AtomicBool) -> bool {
    // Acquire: pairs with the store in `raise_when_unseen`.
    flag.load(Acquire)
}

/// Advances the epoch until every flag is raised, or none has been for a while.
fn wait_for(mut flags: Vec<Arc<AtomicBool>>) -> bool {
    let (mut backoff, mut idle_rounds) = (Backoff::new(), 0);
    while !flags.is_empty() && idle_rounds < PATIENCE {
        let waiting = flags.len();
        // One flush collects only a few batches.
        for _ in 0..=waiting / 4 {
            crossbeam_epoch::pin().flush();
        }
        flags.retain(|flag| !is_raised(flag));
        if flags.len() == waiting {
            idle_rounds += 1;
            backoff.wait();
        }
    }
    flags.is_empty()
}
