//! Checking that everything that a transaction has read was true at one moment.

use std::ptr;

use sync_core::reclaim::Pin;
use sync_core::shim::MODEL;
use sync_core::shim::atomic::{Ordering::SeqCst, fence};
use sync_core::wait::Retry;

use super::Conflict;
use super::contents::Contents;
use super::footprint::Footprint;
use crate::index::{Doubt, Filled, Read};
use crate::row::{Row, State};

/// A check that has been inconclusive this often counts as failed.
const MOST_ROUNDS: u32 = if MODEL { 3 } else { 16 };

/// Whether the transaction has [priority](super::priority).
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Ordinary,
    Prior,
}

/// Why a check has not passed.
pub(super) enum Setback {
    Failed(Conflict),
    /// Another commit is deciding about this record. It may well give up.
    Claimed(Row<'static>),
    Stale,
}

/// The checks of one validation.
#[derive(Default)]
pub(super) struct Rounds {
    inconclusive: u32,
    retry: Retry,
}

impl Footprint {
    /// Whether everything that was read is true now, for a transaction that claims nothing.
    #[inline]
    pub(super) fn validate(
        &mut self,
        standing: Standing,
        pin: &'static Pin,
    ) -> Result<(), Conflict> {
        // Its key would no longer lead to the write, so the transaction may have missed its own.
        if self.writes.targets().any(|it| it.row.state().is_dead()) {
            self.fail(Conflict::Record);
        }
        let mut rounds = Rounds::default();
        loop {
            // SeqCst: with the fence after a commit's claims, as between two commits.
            fence(SeqCst);
            match self.check(standing, pin) {
                Ok(()) => return Ok(()),
                Err(setback) => self.recover(setback, &mut rounds, pin)?,
            }
        }
    }

    /// It waits for nothing, so the transaction may have claims.
    #[inline(always)]
    pub(super) fn check(&self, standing: Standing, pin: &'static Pin) -> Result<(), Setback> {
        #[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
        if super::history::skips_validation() {
            return Ok(());
        }
        if let Some(conflict) = self.conflict {
            return Err(Setback::Failed(conflict));
        }
        if standing == Standing::Prior {
            return Ok(());
        }
        for read in &self.reads {
            let now = read.target.row.state();
            if now != read.seen {
                self.excuse(read, now)?;
            }
        }
        if self.gaps.is_empty() {
            Ok(())
        } else {
            self.check_gaps(pin)
        }
    }

    /// Prepares the next check, if that can pass. The transaction has no claims.
    #[cold]
    pub(super) fn recover(
        &mut self,
        setback: Setback,
        rounds: &mut Rounds,
        pin: &'static Pin,
    ) -> Result<(), Conflict> {
        rounds.inconclusive += 1;
        let is_last = rounds.inconclusive == MOST_ROUNDS;
        let recovered = match setback {
            Setback::Failed(conflict) => Err(conflict),
            Setback::Claimed(_) if is_last => Err(Conflict::Record),
            Setback::Stale if is_last => Err(Conflict::Phantom),
            Setback::Claimed(row) => {
                row.settled();
                // The other may have given up because of us, and be doing the same.
                rounds.retry.pause();
                Ok(())
            }
            Setback::Stale => self.renew_gaps(pin),
        };
        recovered.map_err(|conflict| self.fail(conflict))
    }

    #[inline(always)]
    fn excuse(&self, Read { target, seen }: &Read<'static>, now: State) -> Result<(), Setback> {
        if !now.is_same_version(*seen) {
            target.temperature.heat();
            Err(Setback::Failed(Conflict::Record))
        } else if now.is_claimed() && !self.has_claimed(target.row) {
            Err(Setback::Claimed(target.row))
        } else {
            Ok(())
        }
    }

    #[inline(always)]
    fn has_claimed(&self, row: Row<'_>) -> bool {
        self.claims > 0 && self.writes.get(row).is_some()
    }

    #[inline(never)]
    fn check_gaps(&self, pin: &'static Pin) -> Result<(), Setback> {
        let mut outcome = Ok(());
        for &(table, gap) in &self.gaps {
            // SAFETY: the gap is of that table, and was made under this pin.
            match unsafe { table.index.check(gap, &|row| self.has_claimed(row), pin) } {
                Ok(()) => {}
                Err(Doubt::Filled(it)) => return Err(Setback::Failed(self.conflict_over(it))),
                Err(Doubt::Claimed(row)) => return Err(Setback::Claimed(row)),
                Err(Doubt::Stale) => outcome = Err(Setback::Stale),
            }
        }
        outcome
    }

    /// The old gaps stay until the end, since a key's `Ord` may panic.
    fn renew_gaps(&mut self, pin: &'static Pin) -> Result<(), Conflict> {
        let is_stale = |&(table, gap): &(&Contents, _)| {
            // SAFETY: as in `check_gaps`.
            let checked = unsafe { table.index.check(gap, &|_| true, pin) };
            matches!(checked, Err(Doubt::Stale))
        };
        let (mut stale, mut all): (Vec<_>, Vec<_>) = self.gaps.iter().copied().partition(is_stale);
        stale.sort_by_key(|&(table, _)| ptr::from_ref(table).addr());
        for of_table in stale.chunk_by(|one, other| ptr::addr_eq(one.0, other.0)) {
            let (table, mut gaps) = (
                of_table[0].0,
                Vec::from_iter(of_table.iter().map(|it| it.1)),
            );
            // SAFETY: as in `check_gaps`.
            let renewed =
                unsafe { (table.index).renew(&mut gaps, &mut self.reads, pin, &mut self.left) };
            renewed.map_err(|filled| self.conflict_over(filled))?;
            all.extend(gaps.into_iter().map(|gap| (table, gap)));
        }
        self.gaps = all;
        Ok(())
    }

    fn conflict_over(&self, Filled(row): Filled<'_>) -> Conflict {
        match row.and_then(|row| self.writes.get(row)) {
            Some(_) => Conflict::Record,
            None => Conflict::Phantom,
        }
    }
}
