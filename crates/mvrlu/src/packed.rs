//! Keys and values as the collections' nodes hold them, cheap to copy whatever their type.
//!
//! A small one without a destructor lies in the node. Any other is behind an `Arc`, which the node's
//! versions share.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit, needs_drop};
use std::ops::Deref;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{ptr, slice};

use sync_core::prefetch;

type Word = MaybeUninit<u64>;

const WORDS_IN_AN_ITEM: usize = 3;

/// Up to [`CAPACITY`](Self::CAPACITY) values, in order.
#[repr(C)]
pub(crate) struct Packed<T, const WORDS: usize> {
    len: usize,
    /// A value may have interior mutability.
    words: UnsafeCell<[Word; WORDS]>,
    values: PhantomData<Arc<T>>,
}

/// One value, outside any node.
pub(crate) struct Item<T>(Packed<T, WORDS_IN_AN_ITEM>);

// SAFETY: it is `T`s or `Arc<T>`s, and only `&mut self` changes the words.
unsafe impl<T: Send + Sync, const WORDS: usize> Sync for Packed<T, WORDS> {}
impl<T: RefUnwindSafe, const WORDS: usize> UnwindSafe for Packed<T, WORDS> {}
impl<T: RefUnwindSafe, const WORDS: usize> RefUnwindSafe for Packed<T, WORDS> {}

pub(crate) const fn is_inline<T>() -> bool {
    !needs_drop::<T>()
        && size_of::<T>() <= size_of::<[Word; WORDS_IN_AN_ITEM]>()
        && align_of::<T>() <= align_of::<Word>()
}

impl<T, const WORDS: usize> Packed<T, WORDS> {
    const IS_INLINE: bool = is_inline::<T>();
    const STRIDE: usize = match Self::IS_INLINE {
        true => size_of::<T>(),
        false => size_of::<Arc<T>>(),
    };
    pub(crate) const CAPACITY: usize = match Self::STRIDE {
        0 => usize::MAX,
        stride => size_of::<[Word; WORDS]>() / stride,
    };

    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self {
            len: 0,
            words: UnsafeCell::new([const { Word::uninit() }; WORDS]),
            values: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> &T {
        match self.slice() {
            Ok(values) => &values[index],
            Err(shared) => &shared[index],
        }
    }

    #[inline(always)]
    pub(crate) fn partition_point(&self, is_before: impl Fn(&T) -> bool) -> usize {
        match self.slice() {
            Ok(values) => values.partition_point(is_before),
            Err(shared) => shared.partition_point(|it| is_before(it)),
        }
    }

    #[inline]
    pub(crate) fn insert(&mut self, index: usize, item: Item<T>) {
        assert!(index <= self.len && self.len < Self::CAPACITY);
        let item = ManuallyDrop::new(item);
        // SAFETY: there is room for one more, and an item has one value, which moves here.
        unsafe {
            let later = (self.len - index) * Self::STRIDE;
            ptr::copy(self.at(index), self.at(index + 1), later);
            ptr::copy_nonoverlapping(item.0.at(0), self.at(index), Self::STRIDE);
        }
        self.len += 1;
    }

    #[inline]
    pub(crate) fn push(&mut self, item: Item<T>) {
        self.insert(self.len, item);
    }

    #[inline]
    pub(crate) fn remove(&mut self, index: usize) -> Item<T> {
        assert!(index < self.len);
        let mut item = Packed::new();
        (self.len, item.len) = (self.len - 1, 1);
        // SAFETY: the value moves to the item, and the later ones close the gap.
        unsafe {
            ptr::copy_nonoverlapping(self.at(index), item.at(0), Self::STRIDE);
            let later = (self.len - index) * Self::STRIDE;
            ptr::copy(self.at(index + 1), self.at(index), later);
        }
        Item(item)
    }

    #[inline]
    pub(crate) fn replace(&mut self, index: usize, item: Item<T>) -> Item<T> {
        assert!(index < self.len);
        // SAFETY: both places hold a value, and both are ours.
        unsafe { ptr::swap_nonoverlapping(self.at(index), item.0.at(0), Self::STRIDE) };
        item
    }

    #[inline(always)]
    fn at(&self, index: usize) -> *mut u8 {
        (self.words.get().cast::<u8>()).wrapping_add(index * Self::STRIDE)
    }

    #[inline(always)]
    fn slice(&self) -> Result<&[T], &[Arc<T>]> {
        // SAFETY: the words begin with that many, of the one type or the other, and are aligned for it.
        unsafe {
            match Self::IS_INLINE {
                true => Ok(slice::from_raw_parts(self.at(0).cast(), self.len)),
                false => Err(slice::from_raw_parts(self.at(0).cast(), self.len)),
            }
        }
    }
}

impl<T: Clone, const WORDS: usize> Packed<T, WORDS> {
    #[inline]
    pub(crate) fn item(&self, index: usize) -> Item<T> {
        match self.slice() {
            Ok(values) if Self::IS_INLINE => Item::new(values[index].clone()),
            Ok(_) => unreachable!("only inline values have a slice"),
            // SAFETY: it is the type that `T` is stored as.
            Err(shared) => unsafe { Item::holding(Arc::clone(&shared[index])) },
        }
    }

    pub(crate) fn items(&self) -> impl Iterator<Item = Item<T>> {
        (0..self.len).map(|index| self.item(index))
    }

    /// A value that other versions share is cloned first.
    #[inline]
    pub(crate) fn make_mut(&mut self, index: usize) -> &mut T {
        assert!(index < self.len);
        // SAFETY: there is a value of the one type or the other, and it is ours.
        unsafe {
            match Self::IS_INLINE {
                true => &mut *self.at(index).cast(),
                false => Arc::make_mut(&mut *self.at(index).cast::<Arc<T>>()),
            }
        }
    }

    /// # Safety
    ///
    /// `S` is the type that `T` is stored as.
    #[inline(always)]
    unsafe fn cloned_from<S: Clone>(stored: &[S]) -> Self {
        let mut copy = Self::new();
        let places = copy.at(0).cast::<S>();
        for (index, value) in stored.iter().enumerate() {
            // SAFETY: as many fit into one of these. An `S` whose clone can panic has no destructor.
            unsafe { places.add(index).write(value.clone()) };
        }
        copy.len = stored.len();
        copy
    }
}

impl<T: Clone, const WORDS: usize> Clone for Packed<T, WORDS> {
    #[inline(always)]
    fn clone(&self) -> Self {
        match self.slice() {
            // SAFETY: each arm has the type that `T` is stored as.
            Ok(values) if Self::IS_INLINE => unsafe { Self::cloned_from(values) },
            Ok(_) => unreachable!("only inline values have a slice"),
            Err(shared) => {
                // The counts come just before the values, and each step waits for its own.
                let counts = shared.iter().map(|it| Arc::as_ptr(it).cast::<usize>());
                counts.for_each(|it| prefetch(it.wrapping_sub(2)));
                // SAFETY: as above.
                unsafe { Self::cloned_from(shared) }
            }
        }
    }
}

impl<T, const WORDS: usize> Drop for Packed<T, WORDS> {
    #[inline]
    fn drop(&mut self) {
        if !Self::IS_INLINE {
            let shared = ptr::slice_from_raw_parts_mut(self.at(0).cast::<Arc<T>>(), self.len);
            // SAFETY: the words begin with that many.
            unsafe { shared.drop_in_place() }
        }
    }
}

impl<T, const WORDS: usize> FromIterator<Item<T>> for Packed<T, WORDS> {
    fn from_iter<I: IntoIterator<Item = Item<T>>>(items: I) -> Self {
        let mut packed = Self::new();
        items.into_iter().for_each(|item| packed.push(item));
        packed
    }
}

impl<T> Item<T> {
    #[inline]
    pub(crate) fn new(value: T) -> Self {
        // SAFETY: each arm has the type that `T` is stored as.
        unsafe {
            match const { is_inline::<T>() } {
                true => Self::holding(value),
                false => Self::holding(Arc::new(value)),
            }
        }
    }

    /// # Safety
    ///
    /// `S` is the type that `T` is stored as.
    #[inline(always)]
    unsafe fn holding<S>(stored: S) -> Self {
        let mut packed = Packed::new();
        // SAFETY: one fits.
        unsafe { packed.at(0).cast::<S>().write(stored) };
        packed.len = 1;
        Self(packed)
    }

    #[inline]
    pub(crate) fn make_mut(&mut self) -> &mut T
    where
        T: Clone,
    {
        self.0.make_mut(0)
    }
}

impl<T: Clone> Clone for Item<T> {
    #[inline]
    fn clone(&self) -> Self {
        self.0.item(0)
    }
}

impl<T> Deref for Item<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        self.0.get(0)
    }
}
