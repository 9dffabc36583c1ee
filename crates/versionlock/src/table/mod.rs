//! The hash table under both kinds of map. It owns its entries, which are inline data or pointers.
//!
//! **Chains.** A bucket holds three entries and a link to an overflow bucket. The first bucket's
//! lock covers the whole chain. Readers copy an entry and validate before anyone looks at it. They
//! announce a hazard for each pointer first.
//!
//! **No bucket is ever freed** while the table lives, so a reader needs no protection to follow a
//! stale link: it reads recycled bits, and fails to validate.
//!
//! **Growth is in place.** A chain's *depth* is the number of low hash bits that its keys share.
//! Doubling splits each chain into itself and a sibling in a new segment, one chain at a time. A
//! search that misses in a chain deeper than it expected moves on to the sibling.
//!
//! **No user code runs under a lock.** A writer searches as a reader does, and then locks the chain
//! and checks that what it found still holds. Dropping a `Kept` or a `Removed` can run a destructor,
//! so that too waits for the unlocking.

mod bucket;
mod chain;
mod count;
mod growth;
mod lock;
mod meta;
mod open;
mod overflow;
mod search;
mod segments;
mod transact;
mod walk;
mod write;

use sync_core::reclaim::Domain;
use sync_core::shim::atomic::Ordering::Acquire;
use sync_core::shim::atomic::{AtomicBool, AtomicUsize};
use sync_core::{CachePadded, shim::Mutex};

use bucket::Bucket;
use count::Count;
use growth::Doubling;
pub(crate) use growth::GrowthDue;
use meta::Depth;
pub(crate) use meta::HashCode;
use overflow::OverflowPool;
pub(crate) use search::{Gap, Lookup};
use segments::Segments;
pub(crate) use transact::{Change, Edit};
#[cfg(feature = "rayon")]
pub(crate) use walk::Share;
pub(crate) use walk::Walk;

use crate::stored::{self, Stored};
use crate::turn::{Contest, Subject, Turns, Waiters};

pub(crate) struct Table<K: Stored, V: Stored> {
    /// Selects among the heads that every hash can start from. Grows when a doubling is complete.
    mask: AtomicUsize,
    /// Whether a doubling has chains that nobody has offered to split yet.
    wants_help: AtomicBool,
    heads: Segments<Bucket<K, V>>,
    key_domain: Domain,
    value_domain: Domain,
    /// For the visitors of open chains.
    chain_domain: Domain,
    count: Count,
    turns: Turns,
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

impl<K, V> Head<'_, K, V> {
    #[inline(always)]
    fn subject(self) -> Subject {
        Subject(self.index)
    }
}

impl<K: Stored, V: Stored> Table<K, V> {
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
            key_domain: K::domain(),
            value_domain: V::domain(),
            chain_domain: Domain::without_objects(),
            count: Count::default(),
            turns: Turns::new(),
            overflow: Box::new(OverflowPool::new()),
            doubling: Box::new(CachePadded::new(Mutex::new(None))),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.count.exact()
    }

    /// Paces the attempts of one operation.
    #[inline(always)]
    pub(crate) fn contest(&self) -> Contest<'_> {
        Contest::new(&self.turns)
    }

    /// Whether no reader keeps a removed key or value, after a short wait if one does.
    pub(crate) fn is_settled(&self) -> bool {
        stored::drop_spares::<V>();
        (!K::is_pointer() || self.key_domain.is_settled())
            && (!V::is_pointer() || self.value_domain.is_settled())
    }

    /// Starts loading the first bucket for `hash`.
    #[inline(always)]
    pub(crate) fn prefetch_head(&self, hash: HashCode) {
        sync_core::prefetch(self.first_head(hash).bucket);
    }

    /// Starts loading what that bucket leads to. Nothing is validated, since these are only hints.
    #[inline(always)]
    pub(crate) fn prefetch_behind_head(&self, hash: HashCode) {
        let bucket = self.first_head(hash).bucket;
        let meta = bucket.meta();
        if let Some(slot) = bucket.first_candidate(meta, hash) {
            K::prefetch(&slot.key);
            V::prefetch(&slot.value);
        } else if let Some(link) = meta.next() {
            self.overflow.prefetch(link);
        }
    }

    /// The number of chains that every search can start from.
    #[inline(always)]
    fn chains(&self) -> usize {
        // Acquire: pairs with the store in `publish`, after which all these heads exist.
        self.mask.load(Acquire) + 1
    }

    #[inline(always)]
    fn first_head(&self, hash: HashCode) -> Head<'_, K, V> {
        // SAFETY: the index is below a published number of chains.
        unsafe { self.head(hash.low_bits() & (self.chains() - 1)) }
    }

    /// The next head on the way to the chain for `hash`. `None` if this is that chain.
    ///
    /// # Safety
    ///
    /// `depth` is the chain's, read under its lock or validated since.
    #[inline]
    unsafe fn sibling_for(
        &self,
        hash: HashCode,
        head: Head<'_, K, V>,
        depth: Depth,
    ) -> Option<Head<'_, K, V>> {
        let differing = (hash.low_bits() & (depth.chains() - 1)) ^ head.index;
        // One bit at a time: the sibling's own siblings may not exist yet.
        // SAFETY: that bit is below the depth, so this chain split on it.
        (differing != 0).then(|| unsafe { self.head(head.index | 1 << differing.trailing_zeros()) })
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

    /// Repeats an attempt that failed because of the holder of a chain's lock.
    #[cold]
    fn wait_for<R>(&self, head: Head<'_, K, V>, attempt: impl FnMut() -> Option<R>) -> R {
        let lock = &head.bucket.lock;
        let chain = (head.subject(), lock.key());
        (self.turns).wait_for(chain, Waiters::OneByOne, || lock.progress(), attempt)
    }
}

impl<K: Stored, V: Stored> Drop for Table<K, V> {
    fn drop(&mut self) {
        /// Goes on after a destructor that panics, as a `Vec` does.
        struct Rest<I: Iterator>(I);

        impl<I: Iterator> Drop for Rest<I> {
            fn drop(&mut self) {
                self.0.by_ref().for_each(drop);
            }
        }

        if K::is_pointer() || V::is_pointer() {
            let retired: [(unsafe fn(Domain), _); 2] = [
                (K::drop_retired, self.key_domain),
                (V::drop_retired, self.value_domain),
            ];
            // SAFETY: each domain is its type's, and a reader would still be borrowing the table.
            let retired = retired.into_iter().map(|(drop, it)| unsafe { drop(it) });
            Rest(self.take_all().map(drop).chain(retired))
                .0
                .by_ref()
                .for_each(drop);
        }
    }
}
