//! Writes to one key. Each takes effect only if what its search found still holds.

use super::bucket::{Pair, Slot};
use super::chain::LockedChain;
use super::growth::GrowthDue;
use super::open::Replaced;
use super::search::{Gap, Hit};
use super::{HashCode, Head, Table};
use crate::racy::Racy;
use crate::stored::{Access, Owned, Removed, Stored};

type LockedSlot<'t, K, V> = (LockedChain<'t, K, V>, &'t Slot<K, V>);

impl<K: Stored, V: Stored> Table<K, V> {
    /// Fails if the chain has been reshaped, since the key may be there now.
    #[inline]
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
    ) -> Replaced<'t, V, New> {
        let (expected, is_open) = (hit.value.expected(), hit.seen.version.is_open());
        let outcome = if Racy::<V>::IS_EXCHANGEABLE
            && is_open
            && let Some(_visit) = self.visit(hit.seen)
        {
            // SAFETY: we are visiting the chain, whose shape is that in which the slot had the key.
            unsafe { self.exchange(hit.slot, expected, value) }
        } else {
            match self.lock_entry(&hit, Self::lock_to_replace) {
                // SAFETY: the slot has the key, in the open chain that we have locked.
                Some((chain, slot)) if chain.is_open() => unsafe {
                    self.exchange(slot, expected, value)
                },
                // SAFETY: the slot has the key, in the closed chain that we have locked. The value
                // goes straight into it.
                Some((mut chain, slot)) if unsafe { slot.holds(expected) } => unsafe {
                    let (value, new) = New::entrust(value, self.value_domain);
                    Ok((new, chain.replace(slot, &value)))
                },
                _ => Err(value),
            }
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
        let (mut chain, slot) = self.lock_entry(&hit, Self::lock)?;
        // SAFETY: the slot has the key, in the chain that we have locked.
        if !unsafe { slot.holds(hit.value.expected()) } {
            return None;
        }
        // SAFETY: that is an occupied slot of the locked chain.
        let (key, value) = unsafe { chain.remove(slot) };
        self.count.subtract(1);
        drop(chain);
        drop((hit, key));
        Some(value)
    }

    /// `None` if the key has gone.
    #[inline(always)]
    fn lock_entry<'t, Old>(
        &'t self,
        hit: &Hit<'t, K, V, Old>,
        lock: impl Fn(&'t Self, Head<'t, K, V>) -> LockedChain<'t, K, V>,
    ) -> Option<LockedSlot<'t, K, V>> {
        let chain = lock(self, hit.seen.head);
        match chain.has_shape_of(hit.seen.version) {
            true => Some((chain, hit.slot)),
            false => self.lock_moved_entry(chain, hit.seen.hash, hit.key.bits(), lock),
        }
    }

    /// The chain has been reshaped, but perhaps only by a neighbour of the entry.
    #[cold]
    #[inline(never)]
    fn lock_moved_entry<'t>(
        &'t self,
        mut chain: LockedChain<'t, K, V>,
        hash: HashCode,
        key: K,
        lock: impl Fn(&'t Self, Head<'t, K, V>) -> LockedChain<'t, K, V>,
    ) -> Option<LockedSlot<'t, K, V>> {
        loop {
            if let Some(slot) = chain.slot_of(&key) {
                return Some((chain, slot));
            }
            // SAFETY: the depth is read under the lock.
            let sibling = unsafe { self.sibling_for(hash, chain.head, chain.depth()) }?;
            drop(chain);
            chain = lock(self, sibling);
        }
    }
}
