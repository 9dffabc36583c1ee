//! How a map keeps a key or a value in a bucket.

use std::borrow::Borrow;
use std::mem::ManuallyDrop;

use bytemuck::NoUninit;
use crossbeam_epoch::Guard;

use crate::racy::Plain;

/// What a map hands out for a `T`: a [`Ref`](super::Ref) from a [`HashMap`](super::HashMap), the
/// `T` itself from an [`InlineMap`](super::InlineMap).
pub type Item<'map, T, L> = <L as Storage<T>>::Item<'map>;

/// A way to keep a `T` in a map: [`Boxed`](super::Boxed) or [`Inline`]. Sealed.
pub trait Storage<T>: Protection + Sealed<T> {
    /// See [`Item`].
    type Item<'map>: Borrow<T>
    where
        T: 'map;

    /// The bits that go in the bucket.
    #[doc(hidden)]
    type Stored: Plain;

    #[doc(hidden)]
    fn store(value: T) -> Self::Stored;

    /// A hint that the value will be used soon.
    #[doc(hidden)]
    #[inline]
    fn prefetch(_stored: &Self::Stored) {}

    /// # Safety
    ///
    /// The value is not unstored while the reference lives.
    #[doc(hidden)]
    unsafe fn view(stored: &Self::Stored) -> &T;

    /// # Safety
    ///
    /// The caller owns the value, and nobody views it any more.
    #[doc(hidden)]
    unsafe fn unstore(stored: Self::Stored) -> T;

    /// # Safety
    ///
    /// The value was in a map at some moment after `pin` was taken, and that map is borrowed for
    /// `'map`.
    #[doc(hidden)]
    unsafe fn lend<'map>(stored: Self::Stored, pin: Self::Pin) -> Self::Item<'map>;
}

/// It names `T`, or another crate could implement `Storage<ItsOwnType>` for [`Inline`].
pub trait Sealed<T> {}

impl<T> Sealed<T> for super::Boxed {}
impl<T: NoUninit> Sealed<T> for Inline {}

/// How a reader keeps what it found alive.
pub trait Protection {
    /// Whether a stored value has to be freed.
    const OWNS_MEMORY: bool;
    type Pin;

    fn pin() -> Self::Pin;
    /// A second handle to the same pin.
    fn share(pin: &mut Self::Pin) -> Self::Pin;
    fn guard(pin: &Self::Pin) -> Option<&Guard>;
}

/// The storage of an [`InlineMap`](super::InlineMap): plain data, in the bucket itself.
#[derive(Debug)]
pub enum Inline {}

impl Protection for Inline {
    const OWNS_MEMORY: bool = false;
    type Pin = ();

    #[inline]
    fn pin() {}

    #[inline]
    fn share((): &mut ()) {}

    #[inline]
    fn guard((): &()) -> Option<&Guard> {
        None
    }
}

impl<T: NoUninit> Storage<T> for Inline {
    type Item<'map> = T;
    type Stored = T;

    #[inline]
    fn store(value: T) -> T {
        value
    }

    #[inline]
    unsafe fn view(stored: &T) -> &T {
        stored
    }

    #[inline]
    unsafe fn unstore(stored: T) -> T {
        stored
    }

    #[inline]
    unsafe fn lend<'map>(stored: T, (): ()) -> Self::Item<'map> {
        stored
    }
}

/// Owns a stored value that is not in a table: not yet, or no longer.
pub(super) struct Held<T, L: Storage<T>>(L::Stored);

impl<T, L: Storage<T>> Held<T, L> {
    #[inline]
    pub(super) fn new(value: T) -> Self {
        Self(L::store(value))
    }

    /// # Safety
    ///
    /// The caller owns the value, and keeps the result until nobody else views it.
    #[inline]
    pub(super) unsafe fn adopt(stored: L::Stored) -> Self {
        Self(stored)
    }

    /// The bits to offer to a table.
    #[inline]
    pub(super) fn stored(&self) -> L::Stored {
        self.0
    }

    #[inline]
    pub(super) fn get(&self) -> &T {
        // SAFETY: only `self` can unstore the value, and it is borrowed.
        unsafe { L::view(&self.0) }
    }

    /// Gives up ownership to the table that accepted the bits.
    #[inline]
    pub(super) fn release(self) -> L::Stored {
        ManuallyDrop::new(self).0
    }

    #[inline]
    pub(super) fn into_inner(self) -> T {
        // SAFETY: we owned the value, and `release` keeps `drop` from unstoring it again.
        unsafe { L::unstore(self.release()) }
    }
}

impl<T, L: Storage<T>> Drop for Held<T, L> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we own the value, and this is its last use.
        drop(unsafe { L::unstore(self.0) });
    }
}
