//! A cheap identity for the current thread.

use std::cell::Cell;
use std::num::NonZeroU64;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

crate::thread_static! {
    // No destructor, so it stays readable while other thread-locals are being dropped.
    static CURRENT: Cell<Option<ThreadTag>> = Cell::new(None);
}

/// Identifies a thread for the life of the process.
///
/// Unlike a thread-local's address, a tag is never reused, so a new thread cannot inherit what a
/// dead one leaked. Unlike [`std::thread::ThreadId`], it fits in an atomic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ThreadTag(NonZeroU64);

impl ThreadTag {
    /// The calling thread's tag.
    #[inline]
    pub fn current() -> Self {
        // The checkers do destroy this key; a fresh tag is still unique there.
        CURRENT
            .try_with(Cell::get)
            .ok()
            .flatten()
            .unwrap_or_else(Self::assign)
    }

    /// The tag as a number, never zero. Threads are numbered as they first ask.
    #[inline]
    pub fn get(self) -> u64 {
        self.0.get()
    }

    #[cold]
    fn assign() -> Self {
        let tag = Self(NonZeroU64::MIN.saturating_add(count_another_thread()));
        let _ = CURRENT.try_with(|current| current.set(Some(tag)));
        tag
    }
}

/// Returns how many came before.
fn count_another_thread() -> u64 {
    static ASSIGNED: AtomicU64 = AtomicU64::new(0);
    std::thread_local!(static ASSIGNED_IN_THIS_TEST: Cell<u64> = const { Cell::new(0) });
    match crate::shim::MODEL {
        // A model's threads all run on its test's own, and other tests must not change their numbers.
        true => ASSIGNED_IN_THIS_TEST.replace(ASSIGNED_IN_THIS_TEST.get() + 1),
        // Relaxed: only uniqueness matters.
        false => ASSIGNED.fetch_add(1, Relaxed),
    }
}
