//! The raw traits of `lock_api`.

use std::mem::forget;
use std::time::{Duration, Instant};

use super::Mode::{Read, Write};
use super::{RawBypassRwLock, RawRwLock};

/// `lock_api`'s own guards stand in for ours, which are forgotten.
macro_rules! raw_traits {
    ($Lock:ty, |$lock:ident| $queue:expr) => {
        // SAFETY: the queue admits a writer only alone.
        unsafe impl lock_api::RawRwLock for $Lock {
            const INIT: Self = Self::new();

            type GuardMarker = lock_api::GuardSend;

            #[inline]
            fn lock_shared(&self) {
                forget(Self::lock(self, Read));
            }

            #[inline]
            fn try_lock_shared(&self) -> bool {
                Self::try_lock(self, Read).map(forget).is_some()
            }

            #[inline]
            unsafe fn unlock_shared(&self) {
                let $lock = self;
                $queue.release(Read);
            }

            #[inline]
            fn lock_exclusive(&self) {
                forget(Self::lock(self, Write));
            }

            #[inline]
            fn try_lock_exclusive(&self) -> bool {
                Self::try_lock(self, Write).map(forget).is_some()
            }

            #[inline]
            unsafe fn unlock_exclusive(&self) {
                let $lock = self;
                $queue.release(Write);
            }

            fn is_locked(&self) -> bool {
                self.held_as().is_some()
            }

            fn is_locked_exclusive(&self) -> bool {
                self.held_as() == Some(Write)
            }
        }

        // SAFETY: a fair release differs only in who is admitted next.
        unsafe impl lock_api::RawRwLockFair for $Lock {
            unsafe fn unlock_shared_fair(&self) {
                let $lock = self;
                $queue.release_fairly(Read);
            }

            unsafe fn unlock_exclusive_fair(&self) {
                let $lock = self;
                $queue.release_fairly(Write);
            }
        }

        // SAFETY: the writer becomes a reader in one change of the word.
        unsafe impl lock_api::RawRwLockDowngrade for $Lock {
            unsafe fn downgrade(&self) {
                let $lock = self;
                $queue.downgrade();
            }
        }

        // SAFETY: each method reports success exactly when it has got a guard.
        unsafe impl lock_api::RawRwLockTimed for $Lock {
            type Duration = Duration;
            type Instant = Instant;

            fn try_lock_shared_for(&self, timeout: Duration) -> bool {
                Self::try_lock_for(self, Read, timeout)
                    .map(forget)
                    .is_some()
            }

            fn try_lock_shared_until(&self, deadline: Instant) -> bool {
                Self::try_lock_until(self, Read, deadline)
                    .map(forget)
                    .is_some()
            }

            fn try_lock_exclusive_for(&self, timeout: Duration) -> bool {
                Self::try_lock_for(self, Write, timeout)
                    .map(forget)
                    .is_some()
            }

            fn try_lock_exclusive_until(&self, deadline: Instant) -> bool {
                Self::try_lock_until(self, Write, deadline)
                    .map(forget)
                    .is_some()
            }
        }

        // SAFETY: it is the write mode alone.
        unsafe impl lock_api::RawMutex for $Lock {
            const INIT: Self = Self::new();

            type GuardMarker = lock_api::GuardSend;

            #[inline]
            fn lock(&self) {
                lock_api::RawRwLock::lock_exclusive(self);
            }

            #[inline]
            fn try_lock(&self) -> bool {
                lock_api::RawRwLock::try_lock_exclusive(self)
            }

            #[inline]
            unsafe fn unlock(&self) {
                let $lock = self;
                $queue.release(Write);
            }

            fn is_locked(&self) -> bool {
                self.held_as().is_some()
            }
        }

        // SAFETY: as for the reader-writer lock's fair release.
        unsafe impl lock_api::RawMutexFair for $Lock {
            unsafe fn unlock_fair(&self) {
                let $lock = self;
                $queue.release_fairly(Write);
            }
        }

        // SAFETY: these are the write mode's timed methods.
        unsafe impl lock_api::RawMutexTimed for $Lock {
            type Duration = Duration;
            type Instant = Instant;

            fn try_lock_for(&self, timeout: Duration) -> bool {
                lock_api::RawRwLockTimed::try_lock_exclusive_for(self, timeout)
            }

            fn try_lock_until(&self, deadline: Instant) -> bool {
                lock_api::RawRwLockTimed::try_lock_exclusive_until(self, deadline)
            }
        }
    };
}

raw_traits!(RawRwLock, |lock| lock.0);
raw_traits!(RawBypassRwLock, |lock| lock.0.0);
