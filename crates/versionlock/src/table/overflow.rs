//! The pool of overflow buckets. They are recycled and never freed, so stale links stay readable.

use std::alloc::{Layout, handle_alloc_error};
use std::num::NonZeroU32;

use sync_core::shim::atomic::{Ordering::Release, fence};
use sync_core::shim::{self, Mutex};
use sync_core::{CachePadded, Stripes};

use super::bucket::Bucket;
use super::meta::{Depth, Link};
use super::segments::Segments;
use crate::stored::Stored;

const LARGEST_REFILL: u32 = 32;

pub(super) struct OverflowPool<K, V> {
    buckets: Segments<Bucket<K, V>>,
    /// Striped by chain, not by thread: one thread may only insert while another only removes.
    free: Stripes<Mutex<Vec<Link>>>,
    first_unused: CachePadded<Mutex<NonZeroU32>>,
}

impl<K: Stored, V: Stored> OverflowPool<K, V> {
    pub(super) fn new() -> Self {
        Self {
            buckets: Segments::new(),
            free: Stripes::default(),
            first_unused: CachePadded::new(Mutex::new(NonZeroU32::MIN)),
        }
    }

    /// # Safety
    ///
    /// `link` was read from one of this table's chains, under its lock or validated since.
    #[inline]
    pub(super) unsafe fn get(&self, link: Link) -> &Bucket<K, V> {
        // SAFETY: a bucket is initialised before it is linked, and the chain's lock orders both.
        unsafe { self.buckets.get(link.0.get() as usize) }
    }

    /// Any link will do.
    #[inline]
    pub(super) fn prefetch(&self, link: Link) {
        sync_core::prefetch(self.buckets.address(link.0.get() as usize));
    }

    /// A bucket with stale contents, for the locked chain at `chain`.
    pub(super) fn take(&self, chain: usize) -> (Link, &Bucket<K, V>) {
        let mut free = shim::lock(self.free.at(chain));
        if free.is_empty() {
            self.refill(&mut free);
        }
        let link = free.pop().expect("a refill adds a bucket");
        drop(free);
        // A reader of the bucket's previous chain may still be in it. Our own lock's fence came too
        // early to cover that chain's version. Release: pairs with the fence in `has_shape_of`, so a
        // reader that sees what we write next also sees that its chain has changed.
        fence(Release);
        // SAFETY: only initialised buckets enter a free list, and its mutex orders that.
        (link, unsafe { self.buckets.get(link.0.get() as usize) })
    }

    /// Takes back a bucket that the locked chain at `chain` no longer uses.
    pub(super) fn give_back(&self, chain: usize, link: Link) {
        shim::lock(self.free.at(chain)).push(link);
    }

    #[cold]
    fn refill(&self, free: &mut Vec<Link>) {
        let mut first_unused = shim::lock(&self.first_unused);
        let count = (first_unused.get() / 64).clamp(1, LARGEST_REFILL);
        // A panic here would leave a chain half rewritten, so running out ends the process, as
        // running out of memory does.
        let end = first_unused
            .checked_add(count)
            .unwrap_or_else(|| handle_alloc_error(Layout::new::<Bucket<K, V>>()));
        self.buckets
            .extend_to((end.get() as usize).next_power_of_two());
        for index in (first_unused.get()..end.get()).rev() {
            // SAFETY: room was just made, and `first_unused` hands out each index once.
            unsafe {
                self.buckets
                    .init(index as usize, Bucket::empty(Depth::NONE));
            }
            free.extend(NonZeroU32::new(index).map(Link));
        }
        *first_unused = end;
    }
}
