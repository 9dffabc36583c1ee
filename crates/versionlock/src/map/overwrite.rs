//! Replacing a value with a copy of a borrowed one. Strings and bytes reuse an old buffer.

use std::borrow::Borrow;
use std::cell::Cell;
use std::hash::{BuildHasher, Hash};
use std::mem::{self, ManuallyDrop};

use super::{Map, Storage};
use crate::stored::Owned;
use crate::table::HashCode;

/// What a thread may keep for good.
const LARGEST_SPARE: usize = 64 << 10;

thread_local! {
    /// Empty. Only a buffer can wait here: nobody can tell when it is dropped, and its capacity is known.
    static SPARE: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

impl<K: Hash + Eq, V, S: BuildHasher, L: Storage<K> + Storage<V>> Map<K, V, S, L> {
    /// Gives `key` a copy of `value`, and returns whether it did. If the key is absent, the
    /// copy is dropped.
    ///
    /// It is the cheapest write, because it reads no old value and returns none. A `String` or a
    /// `Vec<u8>` is copied into the buffer of the last one that this thread overwrote, if that is
    /// about the right size. Each thread keeps one such buffer, of at most 64 KiB.
    ///
    /// A panic in making the copy leaves the entry unchanged.
    ///
    /// ```
    /// let pages = versionlock::HashMap::from([(1, b"draft".to_vec())]);
    /// let before = pages.get(&1).unwrap();
    /// assert!(pages.overwrite(&1, b"final".as_slice()));
    /// assert_eq!(*before, b"draft");
    /// assert_eq!(*pages.get(&1).unwrap(), b"final");
    /// ```
    #[inline(always)]
    pub fn overwrite<Q, B>(&self, key: &Q, value: &B) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        B: ToOwned<Owned = V> + ?Sized,
    {
        self.overwrite_hashed(self.hash(key), key, value)
    }

    #[inline(always)]
    pub(super) fn overwrite_hashed<Q, B>(&self, hash: HashCode, key: &Q, value: &B) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        B: ToOwned<Owned = V> + ?Sized,
    {
        if const { mem::needs_drop::<V>() } {
            // So that the miss overlaps the copying.
            self.table.prefetch_head(hash);
        }
        let old = self.until_done(Owned::new(copy_of(value)), |copy| {
            let Some(hit) = self.find::<_, ()>(hash, key).hit() else {
                return Ok(None);
            };
            let subject = hit.subject();
            match self.table.replace(hit, copy) {
                Ok(((), old)) => Ok(Some(old)),
                Err(copy) => Err((subject, copy)),
            }
        });
        let Some(old) = old else { return false };
        if !is_buffer::<V>() {
            drop(old);
        } else if let Some(old) = old.take_if_unseen() {
            keep_spare(old.into_value());
        }
        true
    }
}

#[inline(always)]
fn is_buffer<V>() -> bool {
    (const { size_of::<V>() == size_of::<Vec<u8>>() }) && (is::<V, Vec<u8>>() || is::<V, String>())
}

/// `B` must have no lifetimes, since they are not compared.
#[inline(always)]
fn is<A, B>() -> bool {
    typeid::of::<A>() == typeid::of::<B>()
}

/// Names the type of `value` in another way. One of the two is `String` or `Vec<u8>`.
#[inline(always)]
fn rename<A, B>(value: A) -> B {
    assert!(is::<A, B>() && is_buffer::<A>());
    // SAFETY: they are one type, which has no lifetimes, and the original is not dropped.
    unsafe { mem::transmute_copy(&ManuallyDrop::new(value)) }
}

#[inline(always)]
fn into_bytes<V>(buffer: V) -> Vec<u8> {
    match is::<V, String>() {
        true => rename::<V, String>(buffer).into_bytes(),
        false => rename(buffer),
    }
}

#[inline(always)]
fn copy_of<B: ToOwned + ?Sized>(value: &B) -> B::Owned {
    if !is_buffer::<B::Owned>() {
        return value.to_owned();
    }
    let spare = SPARE.try_with(Cell::take).unwrap_or_default();
    let is_snug = |len: usize, capacity: usize| capacity <= len + len / 4 + 8;
    if is::<B::Owned, String>() {
        let mut copy = rename(String::from_utf8(spare).unwrap_or_default());
        value.clone_into(&mut copy);
        let copy: String = rename(copy);
        rename(if is_snug(copy.len(), copy.capacity()) { copy } else { copy.clone() })
    } else {
        let mut copy = rename(spare);
        value.clone_into(&mut copy);
        let copy: Vec<u8> = rename(copy);
        rename(if is_snug(copy.len(), copy.capacity()) { copy } else { copy.clone() })
    }
}

#[inline(always)]
fn keep_spare<V>(old: V) {
    let mut buffer = into_bytes(old);
    if buffer.capacity() <= LARGEST_SPARE {
        buffer.clear();
        let _ = SPARE.try_with(|spare| spare.set(buffer));
    }
}
