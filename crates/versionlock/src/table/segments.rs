//! An array that grows without moving its elements.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use sync_core::shim::atomic::{AtomicPtr, Ordering::Relaxed};
use sync_core::shim::{self, Mutex};

const SEGMENTS: usize = if shim::MODEL { 8 } else { usize::BITS as usize };

/// Segment `s` holds the indices whose highest bit is `s`; segment 0 also holds index 0.
///
/// Elements start uninitialised, so their pages are first touched when they are needed. They are
/// never dropped.
pub(super) struct Segments<T> {
    /// Where index 0 would be if the segment reached back that far.
    ///
    /// Relaxed: whatever tells a thread that an element is initialised also orders this.
    bases: [AtomicPtr<T>; SEGMENTS],
    blocks: Mutex<Blocks>,
}

#[derive(Default)]
struct Blocks {
    len: usize,
    allocations: Vec<(NonNull<u8>, Layout)>,
}

// SAFETY: the pointers are owned allocations, which any thread may free.
unsafe impl Send for Blocks {}

impl<T> Segments<T> {
    pub(super) fn new() -> Self {
        Self {
            bases: std::array::from_fn(|_| AtomicPtr::default()),
            blocks: Mutex::default(),
        }
    }

    /// Makes room for `len` elements, a power of two above one, in a single new allocation.
    pub(super) fn extend_to(&self, len: usize) {
        const { assert!(size_of::<T>() > 0) };
        assert!(len > 1 && len.is_power_of_two());
        let mut blocks = shim::lock(&self.blocks);
        if len <= blocks.len {
            return;
        }
        let layout = Layout::array::<T>(len - blocks.len).expect("capacity overflow");
        // SAFETY: neither the element size nor the count is zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) })
            .unwrap_or_else(|| alloc::handle_alloc_error(layout));
        blocks.allocations.push((start, layout));
        let base = start.as_ptr().cast::<T>().wrapping_sub(blocks.len);
        for segment in &self.bases[segment_of(blocks.len)..segment_of(len)] {
            segment.store(base, Relaxed);
        }
        blocks.len = len;
    }

    /// # Safety
    ///
    /// Room for `index` was made before this call, and nobody else uses the element yet.
    pub(super) unsafe fn init(&self, index: usize, value: T) {
        // SAFETY: the element is allocated, and the caller has it alone.
        unsafe { self.address(index).write(value) }
    }

    /// # Safety
    ///
    /// The element's [`init`](Self::init) happened before this call.
    #[inline(always)]
    pub(super) unsafe fn get(&self, index: usize) -> &T {
        // SAFETY: initialised, and neither moved nor freed while `self` lives.
        unsafe { &*self.address(index) }
    }

    #[inline(always)]
    pub(super) fn address(&self, index: usize) -> *mut T {
        self.bases[segment_of(index)]
            .load(Relaxed)
            .wrapping_add(index)
    }
}

#[inline(always)]
fn segment_of(index: usize) -> usize {
    (index | 1).ilog2() as usize
}

impl Drop for Blocks {
    fn drop(&mut self) {
        for &(start, layout) in &self.allocations {
            // SAFETY: allocated with this layout in `extend_to`, and listed once.
            unsafe { alloc::dealloc(start.as_ptr(), layout) };
        }
    }
}
