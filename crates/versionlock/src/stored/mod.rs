//! A key or a value as a bucket holds it: its own bits, or a pointer to a box.

mod handles;
mod spares;
mod word;

use std::mem::MaybeUninit;

use bytemuck::NoUninit;
use sync_core::reclaim::Domain;

pub use handles::Kept;
pub(crate) use handles::{Access, Owned, Removed};
pub(crate) use spares::drop_spares;
pub use word::Word;

use crate::racy::{Plain, Racy};

/// The bits that stand for a value in a bucket. The defaults suit bits that own nothing.
///
/// # Safety
///
/// If the bits own memory, `is_pointer` is true and every default is replaced. A value for which
/// `is_kept_by` holds, in a validated copy made after `publish`, lives as long as that guard.
pub unsafe trait Stored: Plain {
    type Value;
    /// What keeps the value alive for a reader.
    type Guard: Default;

    fn new(value: Self::Value) -> Self;

    /// # Safety
    ///
    /// The value lives as long as the reference.
    unsafe fn view(&self) -> &Self::Value;

    /// # Safety
    ///
    /// The caller owns the value, and nobody views it any more.
    unsafe fn into_value(self) -> Self::Value;

    /// Drops the value where it is, since it may be too large for this thread's stack.
    ///
    /// # Safety
    ///
    /// As for [`into_value`](Self::into_value).
    #[inline(always)]
    unsafe fn drop_value(self) {}

    /// Whether the value has to be guarded and freed. It is a constant once optimised.
    #[inline(always)]
    fn is_pointer() -> bool {
        false
    }

    /// The domain of one table's values of this type.
    fn domain() -> Domain {
        Domain::without_objects()
    }

    /// Guards whatever seems to be in `place`.
    #[inline(always)]
    fn guard(_place: &Racy<Self>, _: Domain) -> Self::Guard {
        Self::Guard::default()
    }

    #[inline(always)]
    fn is_kept_by(&self, _: &Self::Guard) -> bool {
        true
    }

    /// Guards a value that is about to enter the table.
    #[inline(always)]
    fn guard_unshared(&mut self, _: Domain) -> Self::Guard {
        Self::Guard::default()
    }

    /// A hint that the value in `place` will be read soon.
    #[inline(always)]
    fn prefetch(_place: &Racy<Self>) {}

    /// Copies out what is about to leave `place`, whose chain is being reshaped.
    #[inline(always)]
    fn take(place: &Racy<Self>) -> MaybeUninit<Self> {
        place.load()
    }

    /// Guards the value, and retires it when the guard goes.
    ///
    /// # Safety
    ///
    /// As for [`retire`](Self::retire).
    #[inline(always)]
    unsafe fn adopt(self, _: Domain) -> Self::Guard {
        Self::Guard::default()
    }

    /// Drops the value now, or has its last reader do that.
    ///
    /// # Safety
    ///
    /// The caller got the bits from `take` or an exchange, in the table of this domain, and owns them.
    #[inline(always)]
    unsafe fn retire(self, _: Domain) {}

    /// Drops the retired values that guards still keep.
    ///
    /// # Safety
    ///
    /// The domain is from [`domain`](Self::domain), and nothing is read under those guards again.
    unsafe fn drop_retired(_: Domain) {}
}

/// Plain data, stored as it is.
#[derive(Clone, Copy, Debug)]
#[repr(transparent)]
pub struct Bits<T>(T);

// SAFETY: it is a `T` and nothing else.
unsafe impl<T: NoUninit> Plain for Bits<T> {
    #[inline]
    fn is_identical(&self, other: &Self) -> bool {
        self.0.is_identical(&other.0)
    }
}

// SAFETY: a `NoUninit` type is `Copy`, so it owns nothing.
unsafe impl<T: NoUninit> Stored for Bits<T> {
    type Value = T;
    type Guard = ();

    #[inline(always)]
    fn new(value: T) -> Self {
        Self(value)
    }

    #[inline(always)]
    unsafe fn view(&self) -> &T {
        &self.0
    }

    #[inline(always)]
    unsafe fn into_value(self) -> T {
        self.0
    }
}
