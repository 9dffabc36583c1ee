//! Asking for memory before it is needed.

const CACHE_LINE: usize = 64;
const MOST_BYTES: usize = 1_024;

/// Starts loading the value at `address`, or its first kibibyte. Any address will do. It does nothing
/// on other CPUs than x86-64.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    let (start, size) = (address.cast::<i8>(), size_of::<T>().min(MOST_BYTES));
    for offset in (0..size).step_by(CACHE_LINE) {
        prefetch_line(start.wrapping_add(offset));
    }
    // Unless it is aligned to a line, it can end in one more.
    if size > align_of::<T>() && align_of::<T>() < CACHE_LINE {
        prefetch_line(start.wrapping_add(size - 1));
    }
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
#[inline(always)]
fn prefetch_line(address: *const i8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: the target has SSE, and a prefetch of any address is only a hint.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address) }
}

#[cfg(not(all(target_arch = "x86_64", target_feature = "sse")))]
fn prefetch_line(_: *const i8) {}
