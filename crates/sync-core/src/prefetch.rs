//! Asking for memory before it is needed.

const CACHE_LINE: usize = 64;
const MOST_BYTES: usize = 1_024;

/// Starts loading the value at `address`, or its first kibibyte. Any address will do. It does nothing
/// on other CPUs than x86-64.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    for offset in (0..size_of::<T>().min(MOST_BYTES)).step_by(CACHE_LINE) {
        prefetch_line(address.cast::<i8>().wrapping_add(offset));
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
