//! How a map keeps a key or a value in a bucket.

use std::borrow::Borrow;

use bytemuck::NoUninit;

use crate::stored::{Bits, Kept, Stored};

/// What a map hands out for a `T`: a [`Ref`](super::Ref) from a [`HashMap`](super::HashMap), the
/// `T` itself from an [`InlineMap`](super::InlineMap).
pub type Item<'map, T, L> = <L as Storage<T>>::Item<'map>;

/// A way to keep a `T` in a map: [`Boxed`](super::Boxed) or [`Inline`]. Sealed.
pub trait Storage<T>: Sealed<T> {
    /// See [`Item`].
    type Item<'map>: Borrow<T>
    where
        T: 'map;

    /// The bits that go in the bucket.
    #[doc(hidden)]
    type Stored: Stored<Value = T>;

    #[doc(hidden)]
    fn lend<'map>(kept: Kept<'map, Self::Stored>) -> Self::Item<'map>;
}

/// It names `T`, or another crate could implement `Storage<ItsOwnType>` for [`Inline`].
pub trait Sealed<T> {}

impl<T> Sealed<T> for super::Boxed {}
impl<T: NoUninit> Sealed<T> for Inline {}

/// The storage of an [`InlineMap`](super::InlineMap): plain data, in the bucket itself.
#[derive(Debug)]
pub enum Inline {}

impl<T: NoUninit> Storage<T> for Inline {
    type Item<'map> = T;
    type Stored = Bits<T>;

    #[inline(always)]
    fn lend<'map>(kept: Kept<'map, Bits<T>>) -> Self::Item<'map> {
        *kept.get()
    }
}
