//! A concurrent array that is latch-free except while it doubles.

mod buffers;
mod element;
mod pinned;

use std::fmt;
use std::sync::Arc;

use sync_core::CachePadded;
use sync_core::shim::atomic::{AtomicUsize, Ordering::Relaxed};

use buffers::{Buffers, CopyHook};
pub use element::Element;
pub use pinned::PinnedArray;

use crate::Epvs;

/// How a full [`ResizableArray`] doubles.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Growth {
    /// One transition copies everything, and every operation waits for it.
    #[default]
    Simple,
    /// One thread copies while the others go on. Only a `set` of an element that is being copied
    /// waits, and a `push` that finds the new buffer full too.
    TwoPhase,
}

/// A growable array that threads read, write and push to at once. Each operation is atomic.
///
/// ```
/// let samples = epvs::ResizableArray::new();
/// std::thread::scope(|scope| {
///     for _ in 0..4 {
///         scope.spawn(|| {
///             let index = samples.push(0.5);
///             samples.set(index, 1.5);
///         });
///     }
/// });
/// assert_eq!(samples.iter().sum::<f64>(), 6.0);
/// ```
pub struct ResizableArray<T: Element> {
    buffers: Epvs<Buffers<T>>,
    /// The indices handed out; never above the capacity. Relaxed: each slot has a flag of its own,
    /// and the buffers change only between regions.
    len: CachePadded<AtomicUsize>,
    growth: Growth,
    copy_hook: Option<CopyHook>,
}

impl<T: Element> ResizableArray<T> {
    /// An empty array with [`Growth::Simple`].
    pub fn new() -> Self {
        Self::with_capacity(0)
    }

    /// An empty array that holds `capacity` elements before it grows.
    pub fn with_capacity(capacity: usize) -> Self {
        Self {
            buffers: Epvs::new(Buffers::with_capacity(capacity)),
            len: CachePadded::default(),
            growth: Growth::default(),
            copy_hook: None,
        }
    }

    /// Chooses how the array doubles.
    #[must_use]
    pub fn growth(self, growth: Growth) -> Self {
        Self { growth, ..self }
    }

    /// Calls `hook` with the new capacity as part of each copy, on the thread that copies. It must
    /// not use the array. If it panics, the copy goes on.
    #[must_use]
    pub fn on_copy(self, hook: impl Fn(usize) + Send + Sync + 'static) -> Self {
        Self {
            copy_hook: Some(Arc::new(hook)),
            ..self
        }
    }

    /// The number of elements. [`get`](Self::get) finds every index below it.
    #[inline]
    #[doc(alias = "count")]
    pub fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The element at `index`, if there is one.
    #[inline]
    #[doc(alias = "read")]
    pub fn get(&self, index: usize) -> Option<T> {
        let packed = self.pin().load(index);
        packed.map(T::unpack)
    }

    /// Replaces the element at `index`.
    ///
    /// # Panics
    ///
    /// If there is none, or as for [`PinnedArray::set`].
    #[inline]
    #[doc(alias = "write")]
    pub fn set(&self, index: usize, value: T) {
        let packed = value.pack();
        let _replaced = self.pin().store(index, packed);
    }

    /// Appends an element, and returns its index.
    ///
    /// # Panics
    ///
    /// As for [`PinnedArray::push`].
    #[inline]
    pub fn push(&self, value: T) -> usize {
        let packed = value.pack();
        self.pin().append(packed)
    }

    /// The elements that there were when it was called, each read as the iterator reaches it.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        (0..self.len()).map_while(|index| self.get(index))
    }

    /// Enters the array once for many operations.
    ///
    /// The array cannot grow while another thread keeps it pinned and idle. So two threads that each
    /// pin one array and push to or set the other's can deadlock, as with two locks.
    #[inline(always)]
    pub fn pin(&self) -> PinnedArray<'_, T> {
        PinnedArray::new(self)
    }
}

impl<T: Element> Default for ResizableArray<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Element> Extend<T> for ResizableArray<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        for value in values {
            self.push(value);
        }
    }
}

impl<T: Element> FromIterator<T> for ResizableArray<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let values = values.into_iter();
        let mut array = Self::with_capacity(values.size_hint().0);
        array.extend(values);
        array
    }
}

impl<T: Element + fmt::Debug> fmt::Debug for ResizableArray<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
