//! Validation, commit, and the end of an attempt.

use sync_core::contain_panic;
use sync_core::reclaim::Pin;
use sync_core::shim::atomic::{Ordering::SeqCst, fence};

use super::footprint::{Footprint, Read};
use super::lock_list::LockList;
use super::locking::Company;
use super::stats::{LockCounts, Outcome};
use super::{Conflict, Database};
use crate::mql::Mode;

impl Read {
    /// The lock is looked at first. A writer that has let go of it by then has changed the state, and
    /// one that takes it later comes after this transaction.
    #[inline(always)]
    pub(super) fn still_holds(&self, own: &LockList) -> bool {
        let record = self.target.record;
        let is_being_written =
            record.lock.held_as() == Some(Mode::Write) && own.mode_of(record).is_none();
        !is_being_written && record.state() == self.seen
    }
}

impl Footprint {
    /// Whether everything that was read was true at one moment, which is now.
    #[inline]
    pub(super) fn validate(&mut self) -> Result<(), Conflict> {
        // SeqCst: with the same fence in another commit. Of two that each lock what the other read,
        // or insert where the other looked, at least one sees that.
        fence(SeqCst);
        self.check(|read, locks| read.still_holds(locks))
    }

    /// Whether the transaction can still commit. A lock alone is no reason to give up early.
    #[cold]
    pub(super) fn look_for_doom(&mut self) -> Result<(), Conflict> {
        self.check(|read, _| read.target.record.state() == read.seen)
    }

    #[inline(always)]
    fn check(&mut self, holds: impl Fn(&Read, &LockList) -> bool) -> Result<(), Conflict> {
        #[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
        if super::history::skips_validation() {
            return Ok(());
        }
        if let Some(conflict) = self.conflict {
            return Err(conflict);
        }
        if let Some(clobbered) = self.reads.iter().find(|read| !holds(read, &self.locks)) {
            clobbered.target.page.temperature.heat();
            return Err(self.fail(Conflict::Record));
        }
        // Its key would no longer lead to the write, so the transaction may have missed its own.
        if self
            .writes
            .values()
            .any(|write| write.entry.target.record.is_dead())
        {
            return Err(self.fail(Conflict::Record));
        }
        if self
            .pages
            .values()
            .any(|&(page, seen)| page.version() != seen)
        {
            return Err(self.fail(Conflict::Phantom));
        }
        Ok(())
    }

    /// It calls no user code, and leaves the locks held.
    #[inline]
    pub(super) fn commit(&mut self, database: &Database, company: Company) -> Result<(), Conflict> {
        if self.writes.is_empty() || self.conflict.is_some() {
            return self.validate();
        }
        self.lock_writes(company, database.protocol.patience_at_commit())
            .map_err(|conflict| self.fail(conflict))?;
        self.validate()?;
        if !self
            .writes
            .values()
            .all(|write| write.entry.target.record.claim())
        {
            let entries = self.writes.values().map(|write| write.entry);
            self.to_unlink
                .extend(entries.filter(|entry| entry.target.record.give_up_claim()));
            return Err(self.fail(Conflict::Record));
        }
        for (_, write) in self.writes.drain(..) {
            let (entry, adopt) = (write.entry, write.adopt);
            self.to_unlink
                .extend(write.value.is_none().then_some(entry));
            let old = entry.target.record.install(write.value);
            // SAFETY: it is a value of the same table as the write, and the record has let go of it.
            let old = old.map(|old| unsafe { adopt(entry.allocation, old) });
            self.garbage.extend(old);
        }
        Ok(())
    }

    /// Releases the locks, and takes out of the index what the attempt has left dead.
    #[inline]
    pub(super) fn conclude(&mut self, database: &Database, outcome: Outcome, guard: &Pin) {
        if self.counts != LockCounts::default() {
            self.adjust_temperatures(database.threshold);
        }
        self.locks.release_all();
        database.counters.count(outcome, self.counts);
        if !self.writes.is_empty() {
            self.garbage
                .extend(self.writes.drain(..).filter_map(|(_, write)| write.value));
        }
        while let Some(entry) = self.to_unlink.pop() {
            if entry.target.record.abandon() || entry.target.record.is_dead() {
                // If a key panics here, the dead record stays until its key is next inserted.
                contain_panic(|| entry.unlink(guard, &mut self.garbage));
            }
        }
        self.clear();
    }
}
