//! Replacing a value with a copy of a borrowed one. Strings and bytes reuse an old buffer.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::mem;

use super::{Map, Storage};
use crate::stored::{Owned, Removed};
use crate::table::{HashCode, Lookup};

impl<K: Hash + Eq, V, S: BuildHasher, L: Storage<K> + Storage<V>> Map<K, V, S, L> {
    /// Gives `key` a copy of `value`, and returns whether it did. If the key is absent, the
    /// copy is dropped.
    ///
    /// It is the cheapest write, because it reads no old value and returns none. A `String` or a
    /// `Vec<u8>` of up to 16 KiB is copied into one that this thread overwrote earlier, so a steady run
    /// of these seldom allocates. Each thread keeps at most 64 KiB of each type for that, until it
    /// ends or calls [`reclaim`](Self::reclaim). A copy never has much more capacity than length.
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
        let input = (key, Owned::copy_of(value));
        let old = self.until_done(
            hash,
            input,
            |(key, _)| *key,
            #[inline(always)]
            |lookup, (key, copy)| {
                let Lookup::Hit(hit) = lookup else {
                    return Ok(None);
                };
                match self.table.replace::<(), ()>(hit, copy) {
                    Ok(((), old)) => Ok(Some(old)),
                    Err(copy) => Err((key, copy)),
                }
            },
        );
        old.map(Removed::recycle).is_some()
    }
}
