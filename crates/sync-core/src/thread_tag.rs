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
        static ASSIGNED: AtomicU64 = AtomicU64::new(0);
        // Relaxed: only uniqueness matters.
        let tag = Self(NonZeroU64::MIN.saturating_add(ASSIGNED.fetch_add(1, Relaxed)));
        let _ = CURRENT.try_with(|current| current.set(Some(tag)));
        tag
    }
}
