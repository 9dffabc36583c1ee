//! Writes to one key. Each takes effect only if what its search found still holds.

use super::bucket::{Pair, Slot};
use super::chain::LockedChain;
use super::growth::GrowthDue;
use super::search::{Gap, Hit};
use super::{HashCode, Head, Table};
use crate::stored::{Access, Owned, Removed, Stored};

type LockedSlot<'t, K, V> = (LockedChain<'t, K, V>, &'t Slot<K, V>);

impl<K: Stored, V: Stored> Table<K, V> {
    /// Fails if the chain has been reshaped, since the key may be there now.
    #[inline]
    #[expect(clippy::type_complexity, reason = "a name would be used only here")]
    pub(crate) fn insert<'t, New: Access<'t, V>>(
        &'t self,
        Gap(seen): &Gap<'t, K, V>,
        key: Owned<K>,
        value: Owned<V>,
    ) -> Result<(New, GrowthDue), (Owned<K>, Owned<V>)> {
        let mut chain = self.lock(seen.head);
        if !chain.has_shape_of(seen.version) {
            return Err((key, value));
        }
        // SAFETY: it is pushed straight away.
        let (value, new) = unsafe { New::entrust(value, self.value_domain) };
        let key = key.release();
        chain.push(seen.hash.tag(), &Pair { key, value });
        Ok((new, self.count_insert()))
    }

    /// Fails only if the key has gone, or the value that the search read has.
    #[inline(always)]
    pub(crate) fn replace<'t, Old: Access<'t, V>, New: Access<'t, V>>(
        &'t self,
        hit: Hit<'t, K, V, Old>,
        value: Owned<V>,
    ) -> Result<(New, Removed<'t, V>), Owned<V>> {
        let outcome = match self.lock_entry(&hit) {
            // SAFETY: the value goes straight into that occupied slot of the locked chain.
            Some((mut chain, slot)) => unsafe {
                let (value, new) = New::entrust(value, self.value_domain);
                Ok((new, chain.replace(slot, &value)))
            },
            None => Err(value),
        };
        // Before the old value is retired, which would otherwise be handed to our own guard.
        drop(hit);
        outcome
    }

    /// Fails only if the key has gone, or the value that the search read has.
    #[inline]
    pub(crate) fn remove<'t, Old: Access<'t, V>>(
        &'t self,
        hit: Hit<'t, K, V, Old>,
    ) -> Option<Removed<'t, V>> {
        let (mut chain, slot) = self.lock_entry(&hit)?;
        // SAFETY: that is an occupied slot of the locked chain.
        let (key, value) = unsafe { chain.remove(slot) };
        self.count.subtract(1);
        drop(chain);
        drop((hit, key));
        Some(value)
    }

    #[inline(always)]
    fn lock_entry<'t, Old: Access<'t, V>>(
        &'t self,
        hit: &Hit<'t, K, V, Old>,
    ) -> Option<LockedSlot<'t, K, V>> {
        let chain = self.lock(hit.seen.head);
        let (chain, slot) = if chain.has_shape_of(hit.seen.version) {
            (chain, hit.slot)
        } else {
            drop(chain);
            self.lock_moved_entry(hit.seen.hash, hit.seen.head, hit.key.bits())?
        };
        // SAFETY: the slot holds the key, in the chain that we have locked.
        unsafe { hit.value.agrees_with(&slot.value) }.then_some((chain, slot))
    }

    /// The chain has been reshaped, but perhaps only by a neighbour of the entry.
    #[cold]
    #[inline(never)]
    fn lock_moved_entry<'t>(
        &'t self,
        hash: HashCode,
        mut head: Head<'t, K, V>,
        key: K,
    ) -> Option<LockedSlot<'t, K, V>> {
        loop {
            let chain = self.lock(head);
            if let Some(slot) = chain.slot_of(&key) {
                return Some((chain, slot));
            }
            // SAFETY: the depth is read under the lock.
            head = unsafe { self.sibling_for(hash, head, chain.depth()) }?;
        }
    }
}
