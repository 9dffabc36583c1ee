//! A version lock that knows its holder, so that a thread never waits for itself.

use std::marker::PhantomData;

use sync_core::shim::atomic::{AtomicU64, Ordering::Relaxed};
use sync_core::{ThreadTag, const_fn};

use crate::{VersionLock, WriteGuard};

const NOBODY: u64 = 0;

#[expect(missing_debug_implementations, reason = "users cannot name it")]
pub struct OwnedLock {
    versions: VersionLock,
    // Relaxed throughout: a thread compares it only with its own tag, which only it stores.
    holder: AtomicU64,
}

pub(super) struct Ownership<'a> {
    lock: &'a OwnedLock,
    _guard: WriteGuard<'a>,
    // `holder` must name the thread that will unlock.
    not_send: PhantomData<std::sync::MutexGuard<'static, ()>>,
}

impl OwnedLock {
    const_fn! {
        pub(super) fn new() -> Self {
            Self { versions: VersionLock::new(), holder: AtomicU64::new(NOBODY) }
        }
    }

    #[inline]
    pub(super) fn versions(&self) -> &VersionLock {
        &self.versions
    }

    #[inline]
    pub(super) fn acquire(&self) -> Ownership<'_> {
        self.versions.give_way();
        self.acquire_out_of_turn()
    }

    #[inline]
    pub(super) fn acquire_out_of_turn(&self) -> Ownership<'_> {
        let me = ThreadTag::current();
        self.own(self.versions.try_write().unwrap_or_else(|| self.wait()), me)
    }

    #[cold]
    fn wait(&self) -> WriteGuard<'_> {
        self.refuse_to_wait_for_self();
        self.versions.write_out_of_turn()
    }

    #[inline]
    pub(super) fn try_acquire(&self) -> Option<Ownership<'_>> {
        let me = ThreadTag::current();
        Some(self.own(self.versions.try_write()?, me))
    }

    #[inline]
    pub(super) fn refuse_to_wait_for_self(&self) {
        assert!(
            self.holder.load(Relaxed) != ThreadTag::current().get(),
            "deadlock: this thread already holds the VersionCell's write guard"
        );
    }

    #[inline]
    fn own<'a>(&'a self, guard: WriteGuard<'a>, me: ThreadTag) -> Ownership<'a> {
        self.holder.store(me.get(), Relaxed);
        Ownership {
            lock: self,
            _guard: guard,
            not_send: PhantomData,
        }
    }
}

impl Ownership<'_> {
    #[inline]
    pub(super) fn is_of(&self, lock: &OwnedLock) -> bool {
        std::ptr::eq(self.lock, lock)
    }
}

impl Drop for Ownership<'_> {
    #[inline]
    fn drop(&mut self) {
        self.lock.holder.store(NOBODY, Relaxed);
    }
}
