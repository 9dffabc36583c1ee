//! Storage on the heap, kept alive for readers by an epoch pin.

use std::alloc::{self, Layout};
use std::borrow::Borrow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;
use std::rc::Rc;

use crossbeam_epoch::Guard;

use super::storage::{Held, Protection, Storage};
use crate::racy::Plain;

/// The storage of a [`HashMap`](super::HashMap): each key and each value in its own allocation.
#[derive(Debug)]
pub enum Boxed {}

/// A key or value of a [`HashMap`](super::HashMap), as it was when it was found.
///
/// It holds no lock: other threads, and this one, can replace or remove the entry meanwhile. It does
/// delay the dropping of removed entries in every map, so do not keep it for long.
///
/// It cannot outlive the map, nor can a borrow outlive it, and it stays on its thread:
///
/// ```compile_fail,E0505
/// let map = versionlock::HashMap::from([(1, String::new())]);
/// let value = map.get(&1).unwrap();
/// drop(map);
/// value.len();
/// ```
/// ```compile_fail,E0716
/// let map = versionlock::HashMap::from([(1, String::new())]);
/// let text: &str = map.get(&1).unwrap().as_str();
/// text.len();
/// ```
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(versionlock::HashMap::from([(1, 1)]).get(&1));
/// ```
pub struct Ref<'map, T> {
    value: NonNull<T>,
    _pin: Pin,
    map: PhantomData<&'map T>,
}

/// Speeds up a run of [`HashMap`](super::HashMap) operations on this thread.
///
/// Each operation announces itself with a memory fence, which keeps its cache misses from
/// overlapping with those of the operation before. While this is held, that has been done already.
/// Like a [`Ref`], it delays the dropping of removed entries in every map.
///
/// ```
/// let squares = versionlock::HashMap::<u32, u32>::from_iter((0..100).map(|n| (n, n * n)));
/// let _pin = versionlock::map::EpochPin::new();
/// let sum: u32 = (0..100).filter_map(|n| squares.get(&n)).map(|square| *square).sum();
/// assert_eq!(sum, 328_350);
/// ```
#[derive(Debug)]
#[must_use = "it has an effect only while it is held"]
pub struct EpochPin(Guard);

impl EpochPin {
    /// Pins the calling thread.
    pub fn new() -> Self {
        Self(crossbeam_epoch::pin())
    }

    /// Lets entries that were removed until now be dropped. Call it now and then in a long run.
    pub fn refresh(&mut self) {
        self.0.repin();
    }
}

impl Default for EpochPin {
    fn default() -> Self {
        Self::new()
    }
}

/// Pinning again would not do in place of sharing: in a thread-local's destructor each pin is
/// independent, and a later one does not cover what an earlier one found.
#[derive(Debug)]
pub enum Pin {
    Alone(Guard),
    Shared(Rc<Guard>),
}

/// An allocation holding a `T`. Even a zero-sized `T` gets one, so that an address is an identity.
#[derive(Debug)]
pub struct Address<T>(NonNull<T>);

impl<T> Address<T> {
    const LAYOUT: Layout = if size_of::<T>() == 0 {
        match Layout::from_size_align(align_of::<T>(), align_of::<T>()) {
            Ok(layout) => layout,
            Err(_) => unreachable!(),
        }
    } else {
        Layout::new::<T>()
    };
}

impl<T> Clone for Address<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Address<T> {}

// SAFETY: a thin pointer has no padding.
unsafe impl<T> Plain for Address<T> {
    #[inline]
    fn is_identical(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Protection for Boxed {
    const OWNS_MEMORY: bool = true;
    type Pin = Pin;

    #[inline]
    fn pin() -> Pin {
        Pin::Alone(crossbeam_epoch::pin())
    }

    fn share(pin: &mut Pin) -> Pin {
        match pin {
            Pin::Shared(shared) => Pin::Shared(Rc::clone(shared)),
            Pin::Alone(guard) => {
                // The second pin only fills the place while the first one moves.
                let first = std::mem::replace(guard, crossbeam_epoch::pin());
                *pin = Pin::Shared(Rc::new(first));
                Self::share(pin)
            }
        }
    }

    #[inline]
    fn guard(pin: &Pin) -> Option<&Guard> {
        match pin {
            Pin::Alone(guard) => Some(guard),
            Pin::Shared(guard) => Some(guard),
        }
    }
}

impl<T> Storage<T> for Boxed {
    type Item<'map>
        = Ref<'map, T>
    where
        T: 'map;
    type Stored = Address<T>;

    #[inline]
    fn store(value: T) -> Address<T> {
        let layout = Address::<T>::LAYOUT;
        // SAFETY: the layout's size is never zero.
        let address = NonNull::new(unsafe { alloc::alloc(layout) }.cast::<T>())
            .unwrap_or_else(|| alloc::handle_alloc_error(layout));
        // SAFETY: just allocated, with room and alignment for a `T`.
        unsafe { address.write(value) };
        Address(address)
    }

    #[inline]
    fn prefetch(stored: &Address<T>) {
        sync_core::prefetch(stored.0.as_ptr().cast::<u8>());
    }

    #[inline]
    unsafe fn view(stored: &Address<T>) -> &T {
        // SAFETY: the caller keeps the value alive, and a value in a map is never changed.
        unsafe { stored.0.as_ref() }
    }

    #[inline]
    unsafe fn unstore(stored: Address<T>) -> T {
        // SAFETY: the caller owns the value, so it is moved out once.
        let value = unsafe { stored.0.read() };
        // SAFETY: `store` allocated it with this layout, and nobody views it.
        unsafe { alloc::dealloc(stored.0.as_ptr().cast(), Address::<T>::LAYOUT) };
        value
    }

    #[inline]
    unsafe fn lend<'map>(stored: Address<T>, pin: Pin) -> Self::Item<'map> {
        Ref {
            value: stored.0,
            _pin: pin,
            map: PhantomData,
        }
    }
}

impl<T> Held<T, Boxed> {
    /// # Safety
    ///
    /// Nobody else views the value.
    #[inline]
    pub(super) unsafe fn get_mut(&mut self) -> &mut T {
        // SAFETY: `self` owns the allocation, and the caller rules out readers.
        unsafe { self.stored().0.as_mut() }
    }
}

impl<T> Deref for Ref<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the pin keeps the garbage from dropping the value, and the borrow keeps the map
        // from doing so.
        unsafe { self.value.as_ref() }
    }
}

impl<T> Borrow<T> for Ref<'_, T> {
    #[inline]
    fn borrow(&self) -> &T {
        self
    }
}

impl<T: PartialEq> PartialEq for Ref<'_, T> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: Eq> Eq for Ref<'_, T> {}

impl<T: fmt::Debug> fmt::Debug for Ref<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl<T: fmt::Display> fmt::Display for Ref<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
