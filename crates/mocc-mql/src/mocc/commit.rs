//! Commit, and the end of an attempt.

use sync_core::contain_panic;
use sync_core::reclaim::Pin;
use sync_core::shim::MODEL;
use sync_core::shim::atomic::{Ordering::SeqCst, fence};

use super::footprint::Footprint;
use super::locking::Company;
use super::stats::{LockCounts, Outcome};
use super::validation::{Rounds, Standing};
use super::write_set::{Entry, Write};
use super::{Conflict, Database};
use crate::row::{Commit, Leftovers, SnapshotId};

/// Replacing a value in a room leaves no garbage that would move the epoch on. So a thread tries to
/// after this many writes.
const WRITES_IN_AN_EPOCH: usize = if MODEL { 1 } else { 512 };

impl Footprint {
    /// It leaves the locks held.
    #[inline]
    pub(super) fn commit(
        &mut self,
        database: &Database,
        standing: Standing,
        company: Company,
        pin: &'static Pin,
    ) -> Result<(), Conflict> {
        if self.writes.is_empty() || self.conflict.is_some() {
            return self.validate(standing, pin);
        }
        let tables = self.writes.tables();
        let is_barred = || standing == Standing::Ordinary && database.priority.bars(tables);
        let (mut rounds, mut _between_turns) = (Rounds::default(), None);
        loop {
            if is_barred() {
                self.release_locks();
                let guard = database.priority.wait_between_turns(company.patience());
                _between_turns = Some(guard.ok_or_else(|| self.fail(Conflict::Lock))?);
            }
            let patience = database
                .protocol
                .patience_at_commit()
                .or(company.patience());
            (self.lock_writes(patience)).map_err(|conflict| self.fail(conflict))?;
            self.claim_writes()?;
            // SeqCst: with the same fence in another commit. Of two that each claim what the other
            // read, at least one sees that. Also with those of a turn and of a snapshot.
            fence(SeqCst);
            if is_barred() {
                self.withdraw_claims();
                continue;
            }
            let open = database.reclaimer.snapshots.open(pin);
            if !open.is_empty() {
                // SeqCst: with the fence above in a commit that overwrites what this one read. If
                // that comes after our check, it finds these snapshots open too.
                fence(SeqCst);
            }
            match self.check(standing, pin) {
                Ok(()) => {
                    self.install(database, open);
                    return Ok(());
                }
                Err(setback) => {
                    self.withdraw_claims();
                    self.recover(setback, &mut rounds, pin)?;
                }
            }
        }
    }

    /// Releases the locks, and takes out of the indexes what the attempt has left dead.
    #[inline]
    pub(super) fn conclude(&mut self, database: &Database, outcome: Outcome, pin: &Pin) {
        // A key has panicked.
        if self.claims > 0 {
            self.withdraw_claims();
        }
        if self.counts != LockCounts::default() {
            self.adjust_temperatures(database.threshold);
        }
        self.release_locks();
        database.counters.count(outcome, self.counts);
        self.writes.discard_all();
        while let Some(entry) = self.reserved.pop() {
            if entry.target.row.unreserve() {
                entry.unlink(pin, &mut self.left);
            }
        }
        while let Some(entry) = self.buried.pop() {
            entry.unlink(pin, &mut self.left);
        }
        if !self.left.kept.is_empty() {
            // SAFETY: the commit was pinned when it found their snapshots open.
            unsafe { database.reclaimer.snapshots.file(pin, &mut self.left) };
        }
        self.clear();
    }

    /// It follows the end of the transaction's pin.
    #[inline]
    pub(super) fn move_epoch_on(&mut self, database: &Database) {
        if self.writes_in_epoch >= WRITES_IN_AN_EPOCH {
            self.writes_in_epoch = 0;
            database.reclaimer.garbage.advance();
        }
    }

    #[inline(always)]
    fn claim_writes(&mut self) -> Result<(), Conflict> {
        self.claims = self
            .writes
            .targets()
            .take_while(|it| it.row.claim())
            .count();
        if self.claims < self.writes.as_slice().len() {
            self.withdraw_claims();
            return Err(self.fail(Conflict::Record));
        }
        Ok(())
    }

    #[cold]
    fn withdraw_claims(&mut self) {
        let claimed = self.writes.targets().take(std::mem::take(&mut self.claims));
        claimed.for_each(|target| target.row.withdraw_claim());
    }

    #[inline(always)]
    fn install(&mut self, database: &Database, open: &[SnapshotId]) {
        // They clone keys, which may panic, so they come before any change.
        let removals = self
            .writes
            .as_slice()
            .iter()
            .filter(|it| it.value.is_none());
        let mut unlinkers = match open {
            [] => Vec::new(),
            // SAFETY: the key is of that index, which outlasts its records.
            _ => Vec::from_iter(
                removals
                    .map(|Write { entry, .. }| unsafe { entry.table.index.unlinker(entry.key) }),
            ),
        }
        .into_iter();
        let epoch = database.reclaimer.garbage.epoch();
        let (commit, left) = (Commit { epoch, open }, &mut self.left);
        self.writes_in_epoch += std::mem::take(&mut self.claims);
        for Write { entry, value, .. } in self.writes.drain() {
            let (row, kind) = (entry.target.row, &entry.table.values);
            // SAFETY: we claimed the record before the fence, and the value is of its table and ours.
            unsafe {
                match value {
                    Some(value) => commit.replace(row, kind, value, left),
                    None if commit.remove(row, kind, unlinkers.next(), left) => {
                        self.buried.push(entry)
                    }
                    None => {}
                }
            }
        }
    }
}

impl Entry {
    /// If a key panics here, the dead record stays until its key is next inserted.
    fn unlink(self, pin: &Pin, left: &mut Leftovers) {
        // SAFETY: the key and the record were found in that index, under this pin.
        contain_panic(|| unsafe {
            (self.table.index).unlink(self.key, self.target.row, pin, left)
        });
    }
}
