//! Optimistic search. It writes nothing but the hazards for what it finds.

use sync_core::reclaim;

use super::bucket::Slot;
use super::lock::ChainVersion;
use super::meta::{Depth, HashCode};
use super::{Head, Table};
use crate::stored::{Access, Kept, Stored};
use crate::turn::Subject;

/// What a search found, and the version of the chain in which that was true.
pub(crate) enum Lookup<'t, K: Stored, V, A = Kept<'t, V>> {
    Hit(Hit<'t, K, V, A>),
    Miss(Gap<'t, K, V>),
}

/// An entry, and where it was.
pub(crate) struct Hit<'t, K: Stored, V, A = Kept<'t, V>> {
    pub(crate) key: Kept<'t, K>,
    pub(crate) value: A,
    pub(super) seen: Seen<'t, K, V>,
    pub(super) slot: &'t Slot<K, V>,
}

/// The chain in which an absent key belongs.
pub(crate) struct Gap<'t, K, V>(pub(super) Seen<'t, K, V>);

pub(super) struct Seen<'t, K, V> {
    pub(super) hash: HashCode,
    pub(super) head: Head<'t, K, V>,
    pub(super) version: ChainVersion,
}

/// A writer overlapped the read.
pub(super) struct Overlapped;

enum Scan<'t, K: Stored, V, A> {
    Hit(Hit<'t, K, V, A>),
    Absent(Depth),
}

impl<K, V> Clone for Seen<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Seen<'_, K, V> {}

impl<'t, K: Stored, V: Stored, A> Lookup<'t, K, V, A> {
    #[inline(always)]
    pub(crate) fn hit(self) -> Option<Hit<'t, K, V, A>> {
        match self {
            Self::Hit(hit) => Some(hit),
            Self::Miss(_) => None,
        }
    }

    #[inline(always)]
    pub(crate) fn as_hit(&self) -> Option<&Hit<'t, K, V, A>> {
        match self {
            Self::Hit(hit) => Some(hit),
            Self::Miss(_) => None,
        }
    }

    /// Whether the chain, with all its values, is still as the search saw it.
    pub(crate) fn is_current(&self) -> bool {
        let seen = self.seen();
        seen.head.bucket.lock.is_still_at(seen.version)
    }

    /// What to claim if a write that is based on this keeps losing.
    #[inline(always)]
    pub(crate) fn subject(&self) -> Subject {
        self.seen().head.subject()
    }

    #[inline(always)]
    pub(super) fn seen(&self) -> &Seen<'t, K, V> {
        match self {
            Self::Hit(hit) => &hit.seen,
            Self::Miss(gap) => &gap.0,
        }
    }
}

impl<K: Stored, V, A> Hit<'_, K, V, A> {
    /// Lets go of the key first, so that a panic in its destructor does not leak the value's guard.
    #[inline(always)]
    pub(crate) fn into_value(self) -> A {
        drop(self.key);
        self.value
    }
}

impl<K: Stored, V: Stored> Table<K, V> {
    /// As [`find`](Self::find), with a result small enough to stay in registers.
    #[inline(always)]
    pub(crate) fn find_value<'t, A: Access<'t, V>>(
        &'t self,
        hash: HashCode,
        is_wanted: impl Fn(&K::Value) -> bool + Copy,
    ) -> Option<A> {
        match self.find_in_first_bucket(hash, is_wanted) {
            Some(hit) => Some(hit.into_value()),
            None => self.find_value_anywhere(hash, is_wanted),
        }
    }

    #[inline(never)]
    fn find_value_anywhere<'t, A: Access<'t, V>>(
        &'t self,
        hash: HashCode,
        is_wanted: impl Fn(&K::Value) -> bool + Copy,
    ) -> Option<A> {
        Some(self.find(hash, is_wanted).hit()?.into_value())
    }

    /// Readies the chain of `lookup` for another try at a snapshot: it waits for its holder, and
    /// closes it.
    pub(crate) fn quieten(&self, lookup: &Lookup<'_, K, V>) {
        let Seen { head, version, .. } = *lookup.seen();
        if version.is_open() {
            return drop(self.lock_out_of_turn(head));
        }
        let is_free = || (!head.bucket.lock.is_held()).then_some(());
        is_free().unwrap_or_else(|| self.wait_for(head, is_free));
    }

    /// The common case, with no loop and no branch on the slot, so that look-ups overlap their
    /// cache misses. `None` says nothing.
    #[inline(always)]
    pub(crate) fn find_in_first_bucket<'t, A: Access<'t, V>>(
        &'t self,
        hash: HashCode,
        is_wanted: impl Fn(&K::Value) -> bool,
    ) -> Option<Hit<'t, K, V, A>> {
        let head = self.first_head(hash);
        let version = head.bucket.lock.read();
        let slot = head.bucket.first_candidate(head.bucket.meta(), hash)?;
        let seen = Seen {
            hash,
            head,
            version,
        };
        // SAFETY: candidates are occupied, in the meta word that was read after the version.
        unsafe { self.try_slot(seen, slot, is_wanted) }.unwrap_or_default()
    }

    /// Finds the entry that `is_wanted` accepts. It is shown only keys that were in the table at
    /// some moment of this call.
    #[inline]
    pub(crate) fn find<'t, A: Access<'t, V>>(
        &'t self,
        hash: HashCode,
        is_wanted: impl Fn(&K::Value) -> bool + Copy,
    ) -> Lookup<'t, K, V, A> {
        let mut head = self.first_head(hash);
        let mut contest = self.contest();
        loop {
            let seen = Seen {
                hash,
                head,
                version: self.begin_read(head),
            };
            match self.scan(seen, is_wanted) {
                Ok(Scan::Hit(hit)) => return Lookup::Hit(hit),
                // SAFETY: the scan validated the depth.
                Ok(Scan::Absent(depth)) => match unsafe { self.sibling_for(hash, head, depth) } {
                    Some(sibling) => head = sibling,
                    None => return Lookup::Miss(Gap(seen)),
                },
                Err(Overlapped) => contest.lost([head.subject()]),
            }
        }
    }

    #[inline(always)]
    fn scan<'t, A: Access<'t, V>>(
        &'t self,
        seen: Seen<'t, K, V>,
        is_wanted: impl Fn(&K::Value) -> bool + Copy,
    ) -> Result<Scan<'t, K, V, A>, Overlapped> {
        let mut bucket = seen.head.bucket;
        let mut meta = bucket.meta();
        let depth = meta.depth();
        loop {
            for slot in meta.candidates(seen.hash.tag()) {
                // SAFETY: candidates are occupied, in a meta word that was read after the version.
                if let Some(hit) = unsafe { self.try_slot(seen, &bucket.slots[slot], is_wanted) }? {
                    return Ok(Scan::Hit(hit));
                }
            }
            // `is_wanted` may have written to this very chain; if so it runs again.
            seen.head.check(seen.version)?;
            let Some(link) = meta.next() else {
                return Ok(Scan::Absent(depth));
            };
            // SAFETY: the link has just been validated.
            bucket = unsafe { self.overflow.get(link) };
            meta = bucket.meta();
        }
    }

    /// # Safety
    ///
    /// As for [`read_slot`](Self::read_slot).
    #[inline(always)]
    unsafe fn try_slot<'t, A: Access<'t, V>>(
        &'t self,
        seen: Seen<'t, K, V>,
        slot: &'t Slot<K, V>,
        is_wanted: impl Fn(&K::Value) -> bool,
    ) -> Result<Option<Hit<'t, K, V, A>>, Overlapped> {
        // SAFETY: the caller's promise is the same.
        let (key, value) = unsafe { self.read_slot(seen.head, seen.version, slot) }?;
        if !is_wanted(key.get()) {
            return Ok(None);
        }
        Ok(Some(Hit {
            key,
            value,
            seen,
            slot,
        }))
    }

    /// Starts a read, once the chain is not being reshaped.
    #[inline(always)]
    pub(super) fn begin_read(&self, head: Head<'_, K, V>) -> ChainVersion {
        let read = move || head.bucket.lock.read_unless_reshaping();
        read().unwrap_or_else(|| self.wait_for(head, read))
    }

    /// # Safety
    ///
    /// If `version` validates, `slot` is an occupied slot of the chain of `head`.
    #[inline(always)]
    pub(super) unsafe fn read_slot<'t, A: Access<'t, V>>(
        &'t self,
        head: Head<'t, K, V>,
        version: ChainVersion,
        slot: &Slot<K, V>,
    ) -> Result<(Kept<'t, K>, A), Overlapped> {
        let key_guard = K::guard(&slot.key, self.key_domain);
        let value_guard = A::guard(&slot.value, self.value_domain);
        if K::is_pointer() || A::needs_publishing() {
            reclaim::publish();
        }
        let (key, value) = (slot.key.load(), A::copy(&slot.value));
        head.check(version)?;
        // SAFETY: both copies were made after the guards were published, and are validated.
        match unsafe { (Kept::accept(key, key_guard), A::accept(value, value_guard)) } {
            (Some(key), Some(value)) => Ok((key, value)),
            _ => Err(Overlapped),
        }
    }
}

impl<K, V> Head<'_, K, V> {
    #[inline(always)]
    pub(super) fn check(self, version: ChainVersion) -> Result<(), Overlapped> {
        if self.bucket.lock.has_shape_of(version) {
            Ok(())
        } else {
            Err(Overlapped)
        }
    }
}
