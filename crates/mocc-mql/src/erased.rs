//! Ownership of something on the heap, whatever its type.

use std::alloc::{self, Layout};
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use sync_core::contain_panic;

/// It frees what it owns when it is dropped. A panic in that goes only to the panic hook.
pub(crate) struct Erased {
    address: NonNull<()>,
    free: Free,
}

pub(crate) type Free = unsafe fn(NonNull<()>);

// SAFETY: whoever makes one promises that.
unsafe impl Send for Erased {}

impl Erased {
    /// # Safety
    ///
    /// `address` is a box that the caller owns. It may be dropped on any thread, for as long as the
    /// result lives.
    #[inline]
    pub(crate) unsafe fn from_box<T>(address: NonNull<T>) -> Self {
        Self {
            address: address.cast(),
            free: free_box::<T>,
        }
    }

    /// # Safety
    ///
    /// `free(address)` may be called once, on any thread, for as long as the result lives.
    #[inline]
    pub(crate) unsafe fn from_parts(address: NonNull<()>, free: Free) -> Self {
        Self { address, free }
    }

    #[inline]
    pub(crate) fn address(&self) -> NonNull<()> {
        self.address
    }

    #[inline]
    pub(crate) fn into_raw(self) -> NonNull<()> {
        ManuallyDrop::new(self).address
    }
}

impl Drop for Erased {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the one call that the maker allowed.
        unsafe { (self.free)(self.address) }
    }
}

/// # Safety
///
/// `address` is a `Box<T>` that is not used again.
pub(crate) unsafe fn free_box<T>(address: NonNull<()>) {
    // SAFETY: the caller's promise.
    let value = unsafe { Box::from_raw(address.cast::<T>().as_ptr()) };
    contain_panic(|| drop(value));
}

/// Memory for something that has a size.
#[inline]
pub(crate) fn allocate(layout: Layout) -> NonNull<()> {
    assert!(layout.size() > 0);
    // SAFETY: the size is not zero.
    let memory = NonNull::new(unsafe { alloc::alloc(layout) });
    memory
        .unwrap_or_else(|| alloc::handle_alloc_error(layout))
        .cast()
}
