//! Write sections that validate what they have read.
//!
//! The validation follows the commit's stamp. Whatever has an earlier stamp had locked its objects by
//! then, so the section's reads are still true at its own place in the order of stamps.

use std::ops::Deref;

use sync_core::shim::atomic::Ordering::Acquire;

use crate::section::Mode;
use crate::stamp::LockWord;
use crate::version::Intent;
use crate::write::Outcome;
use crate::{Conflict, WriteSection};

/// A [`WriteSection`] that commits only if nothing that it has read has changed since it began.
///
/// It takes effect as if it had run alone at the moment of its commit, so it allows no write skew and
/// no phantom in a collection, with no [`lock_const`](WriteSection::lock_const). Ordinary sections beside
/// it keep their own, weaker guarantee. One that locks nothing always commits, as of its snapshot.
///
/// Each read takes a count on its object until the section ends, which is a write to shared memory.
/// [`write_serializable`](crate::write_serializable) retries a closure in one.
///
/// ```
/// use mvrlu::{Obj, SerializableSection};
///
/// let (limit, spent) = (Obj::new(100), Obj::new(0));
/// let section = SerializableSection::begin();
/// *section.lock(&spent)? = *section.get(&limit);
/// mvrlu::write(|s| s.lock(&limit).map(|mut limit| *limit = 50));
/// assert!(section.commit().is_err());
/// # Ok::<(), mvrlu::Conflict>(())
/// ```
#[derive(Debug)]
#[must_use = "changes are discarded unless the section is committed"]
pub struct SerializableSection(WriteSection);

impl SerializableSection {
    /// Takes a snapshot, with nothing read or locked yet.
    #[inline]
    pub fn begin() -> Self {
        Self(WriteSection::begin_as(Mode::Serializable))
    }

    /// Makes every change visible at once, to every section that begins after this returns.
    ///
    /// # Errors
    ///
    /// If another section has locked an object that this one has read, or has committed it since this
    /// one began. The changes are discarded.
    ///
    /// # Panics
    ///
    /// If the section that holds such a lock is this thread's, so that retrying could never end.
    #[inline]
    pub fn commit(mut self) -> Result<(), Conflict> {
        self.0.commit_if_valid()
    }

    /// Discards every change, as dropping the section does.
    pub fn abort(self) {}
}

impl Deref for SerializableSection {
    type Target = WriteSection;

    #[inline(always)]
    fn deref(&self) -> &WriteSection {
        &self.0
    }
}

impl WriteSection {
    /// Afterwards the section can only be dropped.
    pub(crate) fn commit_if_valid(&mut self) -> Result<(), Conflict> {
        let has_locks = !self.seat.writes.borrow().set.is_empty();
        // The first look spares readers most waits for a commit that fails.
        if has_locks && let Some(word) = self.stale_read().or_else(|| self.link_and_validate()) {
            return Err(self.conflict(word, self.seat.notes.borrow().types_read));
        }
        self.outcome = Outcome::Commit;
        Ok(())
    }

    /// Releases the locks, with the changes made if it returns `None`.
    fn link_and_validate(&self) -> Option<LockWord> {
        let set = &mut self.seat.writes.borrow_mut().set;
        let stamps_before = Vec::from_iter(set.iter().map(|own| own.stamp_before()));
        let stamp = self.link_and_stamp(set);
        let stale = self.stale_read();
        for (own, before) in set.drain(..).zip(stamps_before) {
            match (stale, own.intent) {
                (None, _) => own.unlock(stamp, stamp),
                (Some(_), Intent::Keep) => own.unlock(before, before),
                (Some(_), _) => own.withdraw(before),
            }
        }
        stale
    }

    /// The lock word of an object that has been read, and that another section has locked since.
    fn stale_read(&self) -> Option<LockWord> {
        let notes = self.seat.notes.borrow();
        let mut words = (notes.reads.iter()).map(|it| LockWord(it.header().lock.load(Acquire)));
        words.find(|word| match word.stamp() {
            Ok(stamp) => stamp > self.snapshot,
            Err(holder) => holder != self.seat.owner,
        })
    }
}
