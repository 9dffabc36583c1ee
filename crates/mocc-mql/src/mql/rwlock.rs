//! The two locks with their data.

use std::cell::UnsafeCell;
use std::fmt;
use std::time::{Duration, Instant};

use super::request::Data;
use super::{
    Mode, RawBypassRwLock, RawRwLock, ReadFuture, ReadGuard, ReadRequest, WriteFuture, WriteGuard,
    WriteRequest,
};

/// Declares the methods that take a lock in one mode.
macro_rules! mode {
    (
        $mode:ident, $verb:literal, $Guard:ident, $Request:ident, $Future:ident, $guard:ident,
        $lock:ident, $try_lock:ident, $try_for:ident, $try_until:ident, $request:ident, $async:ident
    ) => {
        #[doc = concat!("Waits for the right to ", $verb, ". This thread must not hold the lock.")]
        #[inline(always)]
        pub fn $lock(&self) -> $Guard<'_, T> {
            self.data.$guard(self.raw.lock(Mode::$mode))
        }

        #[doc = concat!("The right to ", $verb, ", if this lock gives it without any waiting.")]
        #[inline]
        pub fn $try_lock(&self) -> Option<$Guard<'_, T>> {
            Some(self.data.$guard(self.raw.try_lock(Mode::$mode)?))
        }

        #[doc = concat!("Waits for the right to ", $verb, " for at most `timeout`.")]
        #[inline]
        pub fn $try_for(&self, timeout: Duration) -> Option<$Guard<'_, T>> {
            Some(
                self.data
                    .$guard(self.raw.try_lock_for(Mode::$mode, timeout)?),
            )
        }

        #[doc = concat!("Waits for the right to ", $verb, " until `deadline`.")]
        #[inline]
        pub fn $try_until(&self, deadline: Instant) -> Option<$Guard<'_, T>> {
            Some(
                self.data
                    .$guard(self.raw.try_lock_until(Mode::$mode, deadline)?),
            )
        }

        #[doc = concat!("Asks for the right to ", $verb, ", and returns at once.")]
        #[inline]
        pub fn $request(&self) -> $Request<'_, T> {
            $Request {
                data: &self.data,
                raw: self.raw.request(Mode::$mode),
            }
        }

        #[doc = concat!("Waits for the right to ", $verb, " without blocking the thread.")]
        ///
        /// The guard may be held across an `await`. Dropping the future cancels the wait.
        #[inline(always)]
        pub fn $async(&self) -> $Future<'_, T> {
            $Future {
                data: &self.data,
                raw: self.raw.lock_async(Mode::$mode),
            }
        }
    };
}

/// Declares a lock around data.
macro_rules! lock {
    ($(#[$doc:meta])* $Lock:ident($Raw:ident)) => {
        $(#[$doc])*
        pub struct $Lock<T: ?Sized> {
            raw: $Raw,
            data: Data<T>,
        }

        impl<T> $Lock<T> {
            sync_core::const_fn! {
                /// A free lock around `data`. It can be a `static`.
                pub fn new(data: T) -> Self {
                    Self { raw: $Raw::new(), data: Data(UnsafeCell::new(data)) }
                }
            }

            /// Takes the data out.
            pub fn into_inner(self) -> T {
                self.data.0.into_inner()
            }
        }

        impl<T: ?Sized> $Lock<T> {
            /// The data, with no locking, since nobody else can have the lock.
            pub fn get_mut(&mut self) -> &mut T {
                self.data.0.get_mut()
            }

            mode!(
                Read, "read", ReadGuard, ReadRequest, ReadFuture, read_guard,
                read, try_read, try_read_for, try_read_until, request_read, read_async
            );
            mode!(
                Write, "write", WriteGuard, WriteRequest, WriteFuture, write_guard,
                write, try_write, try_write_for, try_write_until, request_write, write_async
            );
        }

        impl<T: Default> Default for $Lock<T> {
            fn default() -> Self {
                Self::new(T::default())
            }
        }

        impl<T> From<T> for $Lock<T> {
            fn from(data: T) -> Self {
                Self::new(data)
            }
        }

        impl<T: ?Sized + fmt::Debug> fmt::Debug for $Lock<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut shown = f.debug_struct(stringify!($Lock));
                match self.try_read() {
                    Some(data) => shown.field("data", &data).finish(),
                    None => shown.finish_non_exhaustive(),
                }
            }
        }
    };
}

lock! {
    /// A first-come, first-served reader-writer lock. The [module's docs](super) have its rules and limits.
    ///
    /// It is not poisoned: after a panic under a guard, the next holder sees the data as it was left.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let names = mocc_mql::RwLock::new(vec!["ada"]);
    /// let reader = names.read();
    /// assert!(names.try_write_for(Duration::from_millis(1)).is_none());
    ///
    /// let turn = names.request_write();
    /// assert!(names.try_read().is_none()); // it would overtake the writer
    /// drop(reader);
    /// turn.wait().push("grace");
    /// ```
    ///
    /// Readers share the data, and a writer can move it:
    ///
    /// ```compile_fail,E0277
    /// fn share(_: impl Sync) {}
    /// share(mocc_mql::RwLock::new(std::cell::Cell::new(0)));
    /// ```
    /// ```compile_fail,E0277
    /// fn send(_: impl Send) {}
    /// send(mocc_mql::RwLock::new(std::cell::Cell::new(0)).read());
    /// ```
    /// ```compile_fail,E0277
    /// fn send(_: impl Send) {}
    /// send(mocc_mql::RwLock::new(std::rc::Rc::new(0)).request_write());
    /// ```
    RwLock(RawRwLock)
}

lock! {
    /// A reader-writer lock that running threads may take past the queue, for a bounded time.
    ///
    /// The first waiter can be overtaken until it has been first for
    /// [`BYPASS_LIMIT`](super::BYPASS_LIMIT). After that the lock is handed to it, so nobody starves.
    /// In all else it is like [`RwLock`], and it has the same guards.
    ///
    /// ```
    /// static VISITS: mocc_mql::BypassRwLock<u64> = mocc_mql::BypassRwLock::new(0);
    ///
    /// std::thread::scope(|scope| {
    ///     for _ in 0..16 {
    ///         scope.spawn(|| *VISITS.write() += 1);
    ///     }
    /// });
    /// assert_eq!(*VISITS.read(), 16);
    /// ```
    BypassRwLock(RawBypassRwLock)
}
