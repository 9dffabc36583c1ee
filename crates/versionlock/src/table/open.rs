//! Replacing the values of a hot chain without its lock.
//!
//! Among many cores a lock's holder loses the bucket's line before it can unlock, and everybody waits
//! while it queues to get it back. So a chain whose writers collide is *opened*: they then replace a
//! one-word value with a single exchange. Each announces itself first, in a line of its own. Whoever
//! needs the values to stay put closes the chain, and waits for those announcements to go, as a
//! writer revokes the readers' bias in *BRAVO* (Dice and Kogan).

use sync_core::reclaim::{self, Address, Hazard};
use sync_core::wait;

use super::bucket::Slot;
use super::search::Seen;
use super::{Head, Table};
use crate::stored::{Access, Owned, Removed, Stored};

/// The new value's guard and the old value, or the new value if it was not wanted.
pub(super) type Replaced<'t, V, New> = Result<(New, Removed<'t, V>), Owned<V>>;

/// While it lasts, the chain's entries stay where they are.
pub(super) struct Visit {
    _hazard: Hazard,
    /// After the hazard, since fields are dropped in order.
    _wake: wait::WakeOnDrop,
}

impl<K, V> Head<'_, K, V> {
    fn address(self) -> Address {
        Address::of(std::ptr::from_ref(self.bucket).cast_mut().cast())
    }
}

impl<K: Stored, V: Stored> Table<K, V> {
    /// `None` unless the chain is open, and has the shape that was seen.
    #[inline]
    pub(super) fn visit(&self, Seen { head, version, .. }: Seen<'_, K, V>) -> Option<Visit> {
        self.turns.give_way(head.subject());
        let visit = Visit {
            _hazard: Hazard::announce(self.chain_domain, head.address()),
            _wake: wait::WakeOnDrop(head.bucket.lock.key()),
        };
        reclaim::publish();
        head.bucket.lock.is_open_at(version).then_some(visit)
    }

    /// Follows the closing of a chain.
    #[cold]
    pub(super) fn wait_for_visitors(&self, head: Head<'_, K, V>) {
        let have_left = || (!self.chain_domain.is_announced(head.address())).then_some(());
        have_left().unwrap_or_else(|| wait::until(head.bucket.lock.key(), have_left));
    }

    /// Replaces a value that others may be replacing too, if it is still the `expected` one.
    ///
    /// # Safety
    ///
    /// `slot` is an occupied slot of an open chain, which the caller is visiting or has locked.
    #[inline]
    pub(super) unsafe fn exchange<'t, New: Access<'t, V>>(
        &'t self,
        slot: &Slot<K, V>,
        mut expected: Option<V>,
        value: Owned<V>,
    ) -> Replaced<'t, V, New> {
        // SAFETY: it goes in the slot, or is taken back below.
        let (bits, new) = unsafe { New::entrust(value, self.value_domain) };
        loop {
            // SAFETY: an occupied slot holds a value, and an open chain's values are one piece.
            match unsafe { slot.value.exchange(expected, bits) } {
                // SAFETY: the exchange took it out, with all its notes.
                Ok(old) => return Ok((new, unsafe { Removed::new(old, &self.value_domain) })),
                // Only a reader's note was added.
                Err(found) if expected.is_some_and(|it| it.is_identical(&found)) => {
                    expected = Some(found);
                }
                Err(_) => {
                    drop(new);
                    // SAFETY: nobody has seen it.
                    return Err(unsafe { Owned::adopt(bits) });
                }
            }
        }
    }
}
