//! How an array keeps one element.

use std::sync::Arc;

use sync_core::shim::atomic::AtomicU64;
use sync_core::shim::atomic::Ordering::{Acquire, Release};
use sync_core::shim::{self, Mutex};

/// What a [`ResizableArray`](super::ResizableArray) can hold. Sealed.
///
/// Numbers, `bool` and `char` are atomics, so reading one writes nothing. `String`, `Vec`, `Box`,
/// `Arc` and `Option` are cloned out from behind a lock for each element; put a type of your own
/// in a `Box` or an `Arc`.
pub trait Element: sealed::Stored + Send + Sync + 'static {}

pub(super) mod sealed {
    pub trait Stored: Sized {
        /// Made outside any protected region, and copied without running user code.
        type Packed: Clone;
        type Cell: Default + Send + Sync;

        fn pack(self) -> Self::Packed;
        fn unpack(packed: Self::Packed) -> Self;
        /// Only after a `store`.
        fn load(cell: &Self::Cell) -> Self::Packed;
        /// Returns what is to be dropped, outside the region.
        fn store(cell: &Self::Cell, packed: Self::Packed) -> Option<Self::Packed>;
    }
}

macro_rules! word {
    ($($type:ty: $pack:expr, $unpack:expr;)*) => {$(
        impl Element for $type {}

        impl sealed::Stored for $type {
            type Packed = u64;
            type Cell = AtomicU64;

            #[inline]
            fn pack(self) -> u64 {
                $pack(self)
            }

            #[inline]
            fn unpack(packed: u64) -> Self {
                $unpack(packed)
            }

            #[inline]
            fn load(cell: &AtomicU64) -> u64 {
                // Acquire: pairs with `store`, so a number can point to data written before it.
                cell.load(Acquire)
            }

            #[inline]
            fn store(cell: &AtomicU64, packed: u64) -> Option<u64> {
                cell.store(packed, Release);
                None
            }
        }
    )*};
}

macro_rules! integer {
    ($($type:ty),*) => {
        word!($($type: |value| value as u64, |packed| packed as $type;)*);
    };
}

integer!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize);
word! {
    bool: u64::from, |packed| packed != 0;
    char: u64::from, |packed| char::from_u32(packed as u32).expect("it was a char");
    f32: |value: f32| u64::from(value.to_bits()), |packed| f32::from_bits(packed as u32);
    f64: f64::to_bits, f64::from_bits;
}

macro_rules! shared {
    ($([$($generics:tt)*] $type:ty;)*) => {$(
        impl<$($generics)*> Element for $type where Self: Clone + Send + Sync + 'static {}

        impl<$($generics)*> sealed::Stored for $type where Self: Clone + Send + Sync {
            type Packed = Arc<Self>;
            type Cell = Mutex<Option<Arc<Self>>>;

            fn pack(self) -> Arc<Self> {
                Arc::new(self)
            }

            fn unpack(packed: Arc<Self>) -> Self {
                Arc::unwrap_or_clone(packed)
            }

            fn load(cell: &Self::Cell) -> Arc<Self> {
                shim::lock(cell).clone().expect("the element has been stored")
            }

            fn store(cell: &Self::Cell, packed: Arc<Self>) -> Option<Arc<Self>> {
                shim::lock(cell).replace(packed)
            }
        }
    )*};
}

shared! {
    [] String;
    [T] Vec<T>;
    [T] Option<T>;
    [T: ?Sized] Box<T>;
    [T: ?Sized] Arc<T>;
}
