//! The hash table under both kinds of map. It holds plain bits: inline data, or pointers.
//!
//! **Chains.** A bucket holds three entries and a link to an overflow bucket. The first bucket's
//! version lock covers the whole chain. Readers copy an entry and validate before anyone looks at it.
//!
//! **No bucket is ever freed** while the table lives, so a reader needs no protection to follow a
//! stale link: it reads recycled bits, and fails to validate.
//!
//! **Growth is in place.** A chain's *depth* is the number of low hash bits that its keys share.
//! Doubling splits each chain into itself and a sibling in a new segment, one chain at a time. A
//! search that misses in a chain deeper than it expected moves on to the sibling.
//!
//! **No user code runs under a lock.** A writer searches as a reader does, and then upgrades.

mod bucket;
mod chain;
mod growth;
mod meta;
mod overflow;
mod search;
mod segments;
mod walk;
mod write;

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed};
use sync_core::shim::atomic::{AtomicBool, AtomicIsize, AtomicUsize};
use sync_core::{CachePadded, shim::Mutex};

use bucket::Bucket;
pub(crate) use bucket::Pair;
use growth::Doubling;
pub(crate) use growth::GrowthDue;
use meta::Depth;
pub(crate) use meta::HashCode;
use overflow::OverflowPool;
pub(crate) use search::{Gap, Hit, Lookup};
use segments::Segments;
pub(crate) use walk::Walk;
pub(crate) use write::Edit;

use crate::racy::Plain;
use sync_core::Stripes;

pub(crate) struct Table<K, V> {
    /// Selects among the heads that every hash can start from. Grows when a doubling is complete.
    mask: AtomicUsize,
    /// Whether a doubling has chains that nobody has offered to split yet.
    wants_help: AtomicBool,
    heads: Segments<Bucket<K, V>>,
    /// Inserts minus removals, by thread. A stripe can be negative.
    counts: Stripes<AtomicIsize>,
    overflow: Box<OverflowPool<K, V>>,
    doubling: Box<CachePadded<Mutex<Option<Doubling>>>>,
}

/// The first bucket of a chain, with its position.
struct Head<'t, K, V> {
    index: usize,
    bucket: &'t Bucket<K, V>,
}

impl<K, V> Clone for Head<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Head<'_, K, V> {}

impl<K: Plain, V: Plain> Table<K, V> {
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        let chains = growth::chains_for(capacity);
        let heads = Segments::new();
        heads.extend_to(chains);
        for index in 0..chains {
            // SAFETY: the index was just allocated, and the table is not shared yet.
            unsafe { heads.init(index, Bucket::empty(Depth::of_table(chains))) };
        }
        Self {
            mask: AtomicUsize::new(chains - 1),
            wants_help: AtomicBool::new(false),
            heads,
            counts: Stripes::default(),
            overflow: Box::new(OverflowPool::new()),
            doubling: Box::new(CachePadded::new(Mutex::new(None))),
        }
    }

    /// Exact when no write is in progress.
    pub(crate) fn len(&self) -> usize {
        let counts = self.counts.iter().map(|count| count.load(Relaxed));
        counts.fold(0, isize::wrapping_add).max(0).unsigned_abs()
    }

    /// The number of chains that every search can start from.
    #[inline]
    fn chains(&self) -> usize {
        // Acquire: pairs with the store in `publish`, after which all these heads exist.
        self.mask.load(Acquire) + 1
    }

    #[inline(always)]
    fn first_head(&self, hash: HashCode) -> Head<'_, K, V> {
        // SAFETY: the index is below a published number of chains.
        unsafe { self.head(hash.low_bits() & (self.chains() - 1)) }
    }

    /// # Safety
    ///
    /// The caller must have seen that the head exists: its index is below [`Self::chains`], or a
    /// validated depth of its parent shows the split that made it.
    #[inline(always)]
    unsafe fn head(&self, index: usize) -> Head<'_, K, V> {
        // SAFETY: a head is initialised before either of those is published.
        let bucket = unsafe { self.heads.get(index) };
        Head { index, bucket }
    }
}
