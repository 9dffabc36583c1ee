//! Replacing a value without the allocator: the copy goes into a value that was replaced earlier.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use sync_core::wait::Retry;

use super::storage::{Held, Protection, Storage};
use super::{Boxed, HashMap};

impl<K: Hash + Eq, V, S: BuildHasher> HashMap<K, V, S> {
    /// Gives `key` a copy of `value`, and returns whether it did. If the key is absent, the
    /// copy is dropped.
    ///
    /// The copy is made by [`clone_into`](ToOwned::clone_into) a value that has left the map, and that
    /// no reader can see any more. So a steady run of these allocates next to nothing, and a buffer's
    /// spare capacity passes from key to key: with mixed sizes, each tends to the largest. A few hundred
    /// old values are kept for each thread that writes, until other kinds of write or
    /// [`reclaim`](Self::reclaim) drop them.
    ///
    /// A panic in making the copy, which may drop an old key or value, leaves the entry unchanged.
    ///
    /// ```
    /// let pages = versionlock::HashMap::from([(1, b"draft".to_vec())]);
    /// let before = pages.get(&1).unwrap();
    /// assert!(pages.overwrite(&1, b"final".as_slice()));
    /// assert_eq!(*before, b"draft");
    /// assert_eq!(*pages.get(&1).unwrap(), b"final");
    /// ```
    #[inline]
    pub fn overwrite<Q, B>(&self, key: &Q, value: &B) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        B: ToOwned<Owned = V> + ?Sized,
    {
        let (hash, pin) = (self.hash(key), Boxed::pin());
        let (Some(garbage), Some(guard)) = (&self.garbage, Boxed::guard(&pin)) else {
            unreachable!("boxed entries have both")
        };
        // First, so that its cache misses overlap those of the search.
        let copy = garbage.with_spare(|spare| match spare {
            Some((old_key, mut spare)) => {
                // Now, since a panic on the way out would leak what is being returned.
                drop(old_key);
                // SAFETY: the garbage gives out only what no reader can see.
                value.clone_into(unsafe { spare.get_mut() });
                spare
            }
            None => Held::new(value.to_owned()),
        });
        let mut retry = Retry::new();
        let old = loop {
            let Some(hit) = self.find(hash, key, &pin).hit() else {
                return false;
            };
            if self.table.replace(&hit, &copy.stored()) {
                break hit.pair.value;
            }
            retry.pause();
        };
        copy.release();
        <Boxed as Storage<V>>::prefetch(&old);
        // SAFETY: the replacement took out exactly this value, and the garbage outwaits readers.
        garbage.retire_for_reuse((None, unsafe { Held::adopt(old) }), guard);
        true
    }
}
