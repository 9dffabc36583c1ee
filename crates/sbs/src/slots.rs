//! A short vector that lies in its owner if its values are small, and on the heap otherwise.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::{self, NonNull};
use std::slice;

use sync_core::shim::MODEL;

pub(crate) const CAPACITY: usize = if MODEL || cfg!(test) { 3 } else { 31 };

type Word = MaybeUninit<u64>;
type Spilt<T> = [MaybeUninit<T>; CAPACITY];

#[repr(C)]
pub(crate) struct Slots<T> {
    len: usize,
    /// The values, which may have interior mutability; or else a pointer to a box of them.
    words: UnsafeCell<[Word; CAPACITY]>,
    owns: PhantomData<T>,
}

// SAFETY: only `&mut self` changes the words.
unsafe impl<T: Sync> Sync for Slots<T> {}
impl<T: UnwindSafe> UnwindSafe for Slots<T> {}
impl<T: RefUnwindSafe> RefUnwindSafe for Slots<T> {}

impl<T> Slots<T> {
    const IS_INLINE: bool =
        size_of::<T>() <= size_of::<Word>() && align_of::<T>() <= align_of::<Word>();

    pub(crate) fn new() -> Self {
        let slots = Self {
            len: 0,
            words: UnsafeCell::new([Word::uninit(); CAPACITY]),
            owns: PhantomData,
        };
        if !Self::IS_INLINE {
            let spilt = Box::into_raw(Box::<Spilt<T>>::new_uninit());
            // SAFETY: the words have room for a pointer.
            unsafe { slots.words.get().cast::<*mut T>().write(spilt.cast()) };
        }
        slots
    }

    #[inline]
    pub(crate) fn insert(&mut self, index: usize, value: T) {
        assert!(index <= self.len && self.len < CAPACITY);
        // SAFETY: there is room for one more.
        unsafe {
            let place = self.start().add(index);
            place.copy_to(place.add(1), self.len - index);
            place.write(value);
        }
        self.len += 1;
    }

    #[inline]
    pub(crate) fn remove(&mut self, index: usize) -> T {
        assert!(index < self.len);
        self.len -= 1;
        // SAFETY: the value moves out, and the later ones close the gap.
        unsafe {
            let place = self.start().add(index);
            let value = place.read();
            place.copy_from(place.add(1), self.len - index);
            value
        }
    }

    /// Moves the values from `index` on to the end of `other`.
    pub(crate) fn move_tail(&mut self, index: usize, other: &mut Self) {
        let count = self.len.checked_sub(index).expect("the tail is inside");
        assert!(other.len + count <= CAPACITY);
        // SAFETY: they exist, they fit, and each is counted once afterwards.
        unsafe {
            (self.start().add(index)).copy_to_nonoverlapping(other.start().add(other.len), count)
        };
        (self.len, other.len) = (index, other.len + count);
    }

    #[inline(always)]
    fn start(&self) -> NonNull<T> {
        // SAFETY: `new` has written the pointer, and no cell is at null.
        unsafe {
            match Self::IS_INLINE {
                true => NonNull::new_unchecked(self.words.get().cast()),
                false => self.words.get().cast::<NonNull<T>>().read(),
            }
        }
    }
}

impl<T> Deref for Slots<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: that many have been written.
        unsafe { slice::from_raw_parts(self.start().as_ptr(), self.len) }
    }
}

impl<T> DerefMut for Slots<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as above, and they are ours.
        unsafe { slice::from_raw_parts_mut(self.start().as_ptr(), self.len) }
    }
}

impl<T> Drop for Slots<T> {
    fn drop(&mut self) {
        /// Frees the box after the values, even if one of them panics.
        struct Memory<T>(*mut MaybeUninit<Spilt<T>>);

        impl<T> Drop for Memory<T> {
            fn drop(&mut self) {
                // SAFETY: it is the box that `new` made.
                drop(unsafe { Box::from_raw(self.0) });
            }
        }

        let _memory = (!Self::IS_INLINE).then(|| Memory::<T>(self.start().as_ptr().cast()));
        // SAFETY: this is the last use of the values.
        unsafe { ptr::drop_in_place::<[T]>(&mut **self) }
    }
}
