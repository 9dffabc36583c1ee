//! A bucket: the entries that one version covers.

use std::borrow::Borrow;

use sync_core::shim::MODEL;

use crate::packed::{Item, Packed};

const WORDS: usize = 30;
const MOST_PACKED: usize = if MODEL || cfg!(test) { 2 } else { 15 };

/// Eight bits of a key's hash.
#[derive(Clone, Copy)]
pub(super) struct Tag(pub(super) u8);

/// Its entries are numbered from the packed ones on to those that have spilt.
#[repr(C)]
pub(super) struct Bucket<K, V> {
    tags: [u8; size_of::<u128>()],
    packed: Packed<(K, V), WORDS>,
    spilt: Vec<Item<(K, V)>>,
}

impl<K, V> Bucket<K, V> {
    /// How many entries fit before any spills.
    pub(super) const ROOM: usize = match Packed::<(K, V), WORDS>::CAPACITY {
        capacity if capacity < MOST_PACKED => capacity,
        _ => MOST_PACKED,
    };

    pub(super) fn new() -> Self {
        Self {
            tags: Default::default(),
            packed: Packed::new(),
            spilt: Vec::new(),
        }
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.packed.len() + self.spilt.len()
    }

    #[inline(always)]
    pub(super) fn get(&self, index: usize) -> &(K, V) {
        match index.checked_sub(self.packed.len()) {
            None => self.packed.get(index),
            Some(index) => &self.spilt[index],
        }
    }

    #[inline(always)]
    pub(super) fn position<Q: Eq + ?Sized>(&self, Tag(tag): Tag, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
    {
        const ONES: u128 = u128::MAX / 0xff;
        // The top bit of each byte that equals the tag, and of a few others.
        let differences = u128::from_le_bytes(self.tags) ^ u128::from_ne_bytes([tag; 16]);
        let mut matches = differences.wrapping_sub(ONES) & !differences & (ONES << 7);
        while let index = matches.trailing_zeros() as usize / 8
            && index < self.packed.len()
        {
            if self.packed.get(index).0.borrow() == key {
                return Some(index);
            }
            matches &= matches - 1;
        }
        let spilt = self.spilt.iter().position(|it| it.0.borrow() == key)?;
        Some(self.packed.len() + spilt)
    }

    #[inline]
    pub(super) fn push(&mut self, Tag(tag): Tag, entry: Item<(K, V)>) {
        if self.packed.len() == Self::ROOM {
            return self.spilt.push(entry);
        }
        self.tags[self.packed.len()] = tag;
        self.packed.push(entry);
    }

    #[inline]
    pub(super) fn replace(&mut self, index: usize, entry: Item<(K, V)>) -> Item<(K, V)> {
        match index.checked_sub(self.packed.len()) {
            None => self.packed.replace(index, entry),
            Some(index) => std::mem::replace(&mut self.spilt[index], entry),
        }
    }

    pub(super) fn remove(&mut self, index: usize) -> Item<(K, V)> {
        if let Some(index) = index.checked_sub(self.packed.len()) {
            return self.spilt.swap_remove(index);
        }
        self.tags.copy_within(index + 1.., index);
        self.packed.remove(index)
    }
}

impl<K: Clone, V: Clone> Clone for Bucket<K, V> {
    /// Inlined, it is built in its version and not on the stack.
    #[inline(always)]
    fn clone(&self) -> Self {
        Self {
            spilt: match self.spilt.is_empty() {
                true => Vec::new(),
                false => self.spilt.clone(),
            },
            tags: self.tags,
            packed: self.packed.clone(),
        }
    }
}

impl<K: Clone, V: Clone> Bucket<K, V> {
    #[inline]
    pub(super) fn item(&self, index: usize) -> Item<(K, V)> {
        match index.checked_sub(self.packed.len()) {
            None => self.packed.item(index),
            Some(index) => self.spilt[index].clone(),
        }
    }
}
