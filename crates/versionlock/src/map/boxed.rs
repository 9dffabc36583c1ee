//! Storage for any type, and the references that it hands out.

use std::borrow::Borrow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;

use sync_core::reclaim::Hazard;

use super::Storage;
use crate::stored::{Kept, Stored, Word};

/// The storage of a [`HashMap`](super::HashMap). A primitive of up to a word, such as a `u64`, stays
/// in the bucket. Any other key or value has an allocation of its own.
#[derive(Debug)]
pub enum Boxed {}

/// A key or value of a [`HashMap`](super::HashMap), as it was when it was found.
///
/// It holds no lock: other threads, and this one, can replace or remove the entry meanwhile. It keeps
/// its own value alive and nothing else. If that has left the map, the last `Ref` to it drops it.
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
///
/// Since it can drop the value, it cannot outlive what the value borrows either:
///
/// ```compile_fail,E0597
/// struct Loud<'a>(&'a str);
/// impl Drop for Loud<'_> {
///     fn drop(&mut self) {}
/// }
/// let removed;
/// let text = String::new();
/// let map = std::mem::ManuallyDrop::new(versionlock::HashMap::from([(1, Loud(&text))]));
/// removed = map.remove(&1);
/// ```
pub struct Ref<'map, T> {
    word: Word<T>,
    _hazard: Option<Hazard>,
    map: PhantomData<&'map T>,
    drops: PhantomData<Box<T>>,
}

/// Does nothing. Each [`Ref`] keeps its own value, so there is no epoch to pin.
#[deprecated(note = "it has no effect; remove it")]
#[derive(Debug, Default)]
pub struct EpochPin(PhantomData<*const ()>);

#[expect(deprecated, reason = "these are its own methods")]
impl EpochPin {
    /// Does nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Does nothing.
    pub fn refresh(&mut self) {}
}

impl<T> Storage<T> for Boxed {
    type Item<'map>
        = Ref<'map, T>
    where
        T: 'map;
    type Stored = Word<T>;

    #[inline(always)]
    fn lend<'map>(kept: Kept<'map, Word<T>>) -> Self::Item<'map> {
        let (word, hazard) = kept.into_parts();
        Ref {
            word,
            _hazard: hazard,
            map: PhantomData,
            drops: PhantomData,
        }
    }
}

impl<T> Deref for Ref<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the hazard keeps writers from dropping the value, and the borrow keeps the map
        // from doing so.
        unsafe { self.word.view() }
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
