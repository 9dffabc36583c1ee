//! Requests and futures, which both locks share.

use std::cell::UnsafeCell;
use std::fmt;
use std::pin::Pin;
use std::ptr::NonNull;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::{RawFuture, RawGuard, RawRequest, ReadGuard, WriteGuard};

/// A lock's data. It is only ever given guards of that lock, each in the mode that a method names.
pub(super) struct Data<T: ?Sized>(pub(super) UnsafeCell<T>);

// SAFETY: readers on any thread share `&T`, and a writer on any thread gets `&mut T`.
unsafe impl<T: ?Sized + Send + Sync> Sync for Data<T> {}

impl<T: ?Sized> Data<T> {
    #[inline(always)]
    pub(super) fn read_guard<'a>(&'a self, held: RawGuard<'a>) -> ReadGuard<'a, T> {
        // SAFETY: a cell's pointer is not null, and `held` keeps this data's writers out.
        unsafe { ReadGuard::new(NonNull::new_unchecked(self.0.get()), held) }
    }

    #[inline(always)]
    pub(super) fn write_guard<'a>(&'a self, held: RawGuard<'a>) -> WriteGuard<'a, T> {
        // SAFETY: a cell's pointer is not null, and `held` holds this data's lock for writing.
        unsafe { WriteGuard::new(NonNull::new_unchecked(self.0.get()), held) }
    }
}

/// Declares one mode's request and its future.
macro_rules! mode {
    ($verb:literal, $Request:ident, $Future:ident, $Guard:ident, $guard:ident) => {
        #[doc = concat!("A place in the queue of a lock, to ", $verb, ". It can be awaited.")]
        ///
        /// It is granted in its turn whether or not anybody looks, and holds the lock from then on.
        /// Dropping it cancels it, or releases the lock.
        #[must_use = "the request is cancelled when it is dropped"]
        pub struct $Request<'a, T: ?Sized> {
            pub(super) data: &'a Data<T>,
            pub(super) raw: RawRequest<'a>,
        }

        #[doc = concat!("Waits for the right to ", $verb, ", on any executor.")]
        ///
        /// It joins the queue when it is first polled. Dropping it cancels it, or releases the lock.
        /// A future that is kept and no longer polled holds up those behind it.
        #[must_use = "a future does nothing unless it is polled"]
        pub struct $Future<'a, T: ?Sized> {
            pub(super) data: &'a Data<T>,
            pub(super) raw: RawFuture<'a>,
        }

        impl<'a, T: ?Sized> $Request<'a, T> {
            /// Whether it holds the lock, so that [`wait`](Self::wait) would return at once.
            pub fn is_granted(&self) -> bool {
                self.raw.is_granted()
            }

            /// The guard if the request has been granted.
            ///
            /// # Errors
            ///
            /// Otherwise the request, which keeps its place.
            pub fn poll(self) -> Result<$Guard<'a, T>, Self> {
                self.attempt(RawRequest::poll)
            }

            /// Waits for the grant.
            pub fn wait(self) -> $Guard<'a, T> {
                self.data.$guard(self.raw.wait())
            }

            /// Waits for the grant for at most `timeout`.
            ///
            /// # Errors
            ///
            /// After that time, the request, which keeps its place.
            pub fn wait_for(self, timeout: Duration) -> Result<$Guard<'a, T>, Self> {
                self.attempt(|raw| raw.wait_for(timeout))
            }

            /// Waits for the grant until `deadline`.
            ///
            /// # Errors
            ///
            /// As for [`wait_for`](Self::wait_for).
            pub fn wait_until(self, deadline: Instant) -> Result<$Guard<'a, T>, Self> {
                self.attempt(|raw| raw.wait_until(deadline))
            }

            /// Leaves the queue, or releases the lock, as dropping the request does.
            pub fn cancel(self) {}

            fn attempt(
                self,
                attempt: impl FnOnce(RawRequest<'a>) -> Result<RawGuard<'a>, RawRequest<'a>>,
            ) -> Result<$Guard<'a, T>, Self> {
                let Self { data, raw } = self;
                attempt(raw)
                    .map(|held| data.$guard(held))
                    .map_err(|raw| Self { data, raw })
            }
        }

        impl<'a, T: ?Sized> IntoFuture for $Request<'a, T> {
            type Output = $Guard<'a, T>;
            type IntoFuture = $Future<'a, T>;

            fn into_future(self) -> $Future<'a, T> {
                $Future {
                    data: self.data,
                    raw: self.raw.into_future(),
                }
            }
        }

        impl<'a, T: ?Sized> Future for $Future<'a, T> {
            type Output = $Guard<'a, T>;

            #[inline(always)]
            fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
                Pin::new(&mut self.raw)
                    .poll(context)
                    .map(|held| self.data.$guard(held))
            }
        }

        impl<T: ?Sized> fmt::Debug for $Request<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($Request))
                    .field("is_granted", &self.is_granted())
                    .finish()
            }
        }

        impl<T: ?Sized> fmt::Debug for $Future<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($Future)).finish_non_exhaustive()
            }
        }
    };
}

mode!("read", ReadRequest, ReadFuture, ReadGuard, read_guard);
mode!("write", WriteRequest, WriteFuture, WriteGuard, write_guard);
