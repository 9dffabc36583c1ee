//! The blocks of memory that a log is made of.

use std::alloc::{self, Layout};
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::Arc;

use sync_core::shim::atomic::Ordering::Relaxed;
use sync_core::shim::atomic::{AtomicBool, AtomicUsize};

use crate::version::{Version, VersionRef};

const CACHE_LINE: usize = 64;

/// The bytes of one log's segments. Relaxed: it decides only when to collect.
pub(crate) type Account = std::sync::atomic::AtomicUsize;

/// Versions, end to end.
pub(crate) struct Segment {
    memory: NonNull<Version>,
    layout: Layout,
    account: &'static Account,
    /// The bytes whose sections have ended. The writer releases and the collector acquires.
    pub(crate) published: AtomicUsize,
    /// `published` is final. The writer releases and the collector acquires.
    pub(crate) is_sealed: AtomicBool,
}

// SAFETY: the values in it are `Send`, and `published` hands each byte from writer to collector.
unsafe impl Send for Segment {}
// SAFETY: sharing gives only the atomics, and addresses that take `unsafe` to use.
unsafe impl Sync for Segment {}

/// Consecutive versions in one segment.
pub(crate) struct Run {
    pub(crate) segment: Arc<Segment>,
    pub(crate) bytes: Range<usize>,
}

impl Segment {
    pub(crate) fn new(capacity: usize, account: &'static Account) -> Self {
        let layout = Layout::from_size_align(capacity.max(1), CACHE_LINE);
        let layout = layout.expect("segments are smaller than 2 GiB");
        // SAFETY: the size is not zero.
        let memory = NonNull::new(unsafe { alloc::alloc(layout) });
        account.fetch_add(layout.size(), Relaxed);
        Self {
            memory: memory
                .unwrap_or_else(|| alloc::handle_alloc_error(layout))
                .cast(),
            layout,
            account,
            published: AtomicUsize::new(0),
            is_sealed: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.layout.size()
    }

    /// Makes a segment whose versions have all been reclaimed as good as new.
    pub(crate) fn reset(&mut self) {
        self.published = AtomicUsize::new(0);
        self.is_sealed = AtomicBool::new(false);
    }

    /// The place for a new version, if it fits.
    #[inline(always)]
    pub(crate) fn place(&self, bytes: Range<usize>) -> Option<NonNull<Version>> {
        (bytes.start <= bytes.end && bytes.end <= self.capacity()).then(|| {
            sanitizer::mark(self, &bytes, sanitizer::Space::InUse);
            // SAFETY: the offset is within the allocation.
            unsafe { self.memory.byte_add(bytes.start) }
        })
    }

    /// # Safety
    ///
    /// A version begins at `offset`, and is not reclaimed while the result is in use.
    #[inline]
    pub(crate) unsafe fn version_at(&self, offset: usize) -> VersionRef<'_> {
        // SAFETY: the caller's promise.
        unsafe { VersionRef::new(self.memory.byte_add(offset)) }
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        self.account.fetch_sub(self.capacity(), Relaxed);
        sanitizer::mark(self, &(0..self.capacity()), sanitizer::Space::InUse);
        // SAFETY: it was allocated with this layout.
        unsafe { alloc::dealloc(self.memory.as_ptr().cast(), self.layout) }
    }
}

impl Run {
    /// # Safety
    ///
    /// Each of its versions may be [reclaimed](VersionRef::reclaim).
    pub(crate) unsafe fn reclaim(self) -> Arc<Segment> {
        let mut offset = self.bytes.start;
        while offset < self.bytes.end {
            // SAFETY: a run begins with a version, and each one's size leads to the next.
            let version = unsafe { self.segment.version_at(offset) };
            offset += version.bytes();
            // SAFETY: the caller's promise, and the run is consumed.
            unsafe { version.reclaim() };
        }
        sanitizer::mark(&self.segment, &self.bytes, sanitizer::Space::Reclaimed);
        self.segment
    }
}

/// AddressSanitizer cannot see reuse inside a segment unless it is told.
mod sanitizer {
    use super::{Range, Segment};

    pub(super) enum Space {
        InUse,
        Reclaimed,
    }

    #[cfg(not(manycore_asan))]
    #[inline(always)]
    pub(super) fn mark(_: &Segment, _: &Range<usize>, _: Space) {}

    #[cfg(manycore_asan)]
    pub(super) fn mark(segment: &Segment, bytes: &Range<usize>, space: Space) {
        unsafe extern "C" {
            fn __asan_poison_memory_region(start: *const u8, len: usize);
            fn __asan_unpoison_memory_region(start: *const u8, len: usize);
        }
        let mark = match space {
            Space::InUse => __asan_unpoison_memory_region,
            Space::Reclaimed => __asan_poison_memory_region,
        };
        let start = segment
            .memory
            .as_ptr()
            .cast::<u8>()
            .wrapping_add(bytes.start);
        // SAFETY: the bytes are part of the segment's allocation.
        unsafe { mark(start, bytes.len()) }
    }
}
