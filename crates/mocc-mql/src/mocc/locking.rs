//! When MOCC takes locks: Algorithm 1's `lock`, its write-set locking, and `construct_rll`.

use std::time::Duration;

use sync_core::shim::MODEL;

use super::Conflict;
use super::footprint::Footprint;
use super::lock_list::Wish;
use crate::index::{Read, Target};
use crate::mql::Mode;

/// Beyond this many, locks are not given up for the sake of one that is optional.
const MOST_VIOLATIONS: usize = 5;
/// Keeps the cost of a lock out of order constant, however many are held.
const MOST_TO_PASS: usize = 256;
/// After this many, a retry takes its locks one by one, which cannot fail.
const ROUNDS_FOR_ALL_AT_ONCE: usize = if MODEL { 2 } else { 8 };
/// How long to wait for a lock out of order, where a deadlock is possible. A checker has no time.
const PATIENCE: Duration = Duration::from_micros(if MODEL { 0 } else { 1 });
/// The same for a thread that may be waiting for a transaction of its own.
const PATIENCE_IN_COMPANY: Duration = Duration::from_millis(if MODEL { 0 } else { 10 });

/// Whether the thread has another open transaction, whose locks the lock list does not know.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Company {
    Alone,
    Accompanied,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Intent {
    Read,
    Update,
    /// A write that does not depend on the old value.
    Overwrite,
}

impl Company {
    /// How long it may wait for another transaction, if not for good.
    #[inline(always)]
    pub(super) fn patience(self) -> Option<Duration> {
        (self == Self::Accompanied).then_some(PATIENCE_IN_COMPANY)
    }
}

impl Intent {
    pub(super) fn mode(self) -> Mode {
        if self == Self::Read {
            Mode::Read
        } else {
            Mode::Write
        }
    }
}

impl Footprint {
    /// Locks a record that is about to be read, if it is hot or the last attempt advises it.
    pub(super) fn lock_early(&mut self, target: Target<'static>, intent: Intent, is_hot: bool) {
        let mut wish = Wish {
            target,
            mode: intent.mode(),
        };
        let advice = self
            .hindsight
            .binary_search_by_key(&wish.rank(), Wish::rank);
        match advice {
            _ if intent == Intent::Overwrite => return,
            Ok(position) => wish.mode = wish.mode.max(self.hindsight[position].mode),
            Err(_) if is_hot => {}
            Err(_) => return,
        }
        if self.locks.is_empty() && !self.hindsight.is_empty() {
            self.follow_all_advice();
        }
        if self.locks.mode_of(target.row) >= Some(wish.mode) {
            return;
        }
        let violations = self.locks.violations(target.row);
        if violations > 0 {
            if violations <= MOST_TO_PASS && self.locks.try_one(wish, PATIENCE) {
                return self.count(wish);
            }
            if violations > MOST_VIOLATIONS {
                return;
            }
            self.restore_canonical_mode(target);
        }
        // Advice below the highest lock held is of no use now: waiting for it would be out of order.
        let highest = self.locks.highest_rank();
        let first = self
            .hindsight
            .partition_point(|advised| Some(advised.rank()) <= highest);
        let (Ok(last) | Err(last)) = advice;
        for position in first..last {
            self.locks.wait_for(self.hindsight[position]);
            self.count(self.hindsight[position]);
        }
        self.locks.wait_for(wish);
        self.count(wish);
    }

    /// Takes all the advised locks or none, and never waits for one while it holds another. That
    /// keeps a retry out of cycles, each of which would make another transaction abort in turn.
    fn follow_all_advice(&mut self) {
        for rounds_left in (0..ROUNDS_FOR_ALL_AT_ONCE).rev() {
            let locks = &mut self.locks;
            let is_busy = |&&wish: &&Wish| {
                locks.mode_of(wish.target.row).is_none() && !locks.try_one(wish, Duration::ZERO)
            };
            let Some(&busy) = self.hindsight.iter().find(is_busy) else {
                return (0..self.hindsight.len())
                    .for_each(|taken| self.count(self.hindsight[taken]));
            };
            self.locks.release_all();
            if rounds_left > 0 {
                self.locks.wait_for(busy);
            }
        }
    }

    /// Takes the write locks that commit still lacks. `patience` is for one that must not wait for good.
    #[inline(always)]
    pub(super) fn lock_writes(&mut self, patience: Option<Duration>) -> Result<(), Conflict> {
        if self.locks.is_empty() {
            let lacking = self.writes.targets().skip(self.commit_locks.len());
            (self.commit_locks)
                .extend(lacking.map_while(|it| it.row.record().lock.try_lock(Mode::Write)));
            if self.commit_locks.len() == self.writes.as_slice().len() {
                return Ok(());
            }
            self.commit_locks.clear();
        }
        self.lock_writes_in_order(patience)
    }

    #[inline(never)]
    fn lock_writes_in_order(&mut self, patience: Option<Duration>) -> Result<(), Conflict> {
        let Some(lowest) = self.list_lacking_write_locks() else {
            return Ok(());
        };
        if let Some(patience) = patience {
            let has_all = self.locks.try_all(&self.wanted, patience);
            return has_all.then_some(()).ok_or(Conflict::Lock);
        }
        if self.locks.violations(lowest.row) > 0 {
            if self.locks.try_all(&self.wanted, PATIENCE) {
                return Ok(());
            }
            self.restore_canonical_mode(lowest);
            self.list_lacking_write_locks();
        }
        for &wish in &self.wanted {
            self.locks.wait_for(wish);
        }
        Ok(())
    }

    /// Puts them in `wanted`, in canonical order, and returns the lowest.
    #[inline]
    fn list_lacking_write_locks(&mut self) -> Option<Target<'static>> {
        let targets = self.writes.targets();
        let lacking = targets.filter(|it| self.locks.mode_of(it.row) != Some(Mode::Write));
        self.wanted.clear();
        self.wanted.extend(lacking.map(|target| Wish {
            target,
            mode: Mode::Write,
        }));
        self.wanted.sort_unstable_by_key(Wish::rank);
        self.wanted.first().map(|lowest| lowest.target)
    }

    /// Advises the next attempt to lock what this one wrote, and what it read that is hot or changed.
    pub(super) fn look_back(&mut self, threshold: u8) {
        let written = self.writes.targets().map(|target| Wish {
            target,
            mode: Mode::Write,
        });
        let risky = self.reads.iter().filter(|Read { target, seen }| {
            target.temperature.get() >= threshold || target.row.state() != *seen
        });
        // What was advised before stays advised, or two records could take turns to fail.
        self.hindsight.extend(written.chain(risky.map(|read| Wish {
            target: read.target,
            mode: Mode::Read,
        })));
        self.hindsight
            .retain(|wish| !wish.target.row.state().is_dead());
        self.hindsight
            .sort_unstable_by_key(|wish| (wish.rank(), std::cmp::Reverse(wish.mode)));
        self.hindsight.dedup_by_key(|wish| wish.rank());
    }

    /// Lets the locks say whether they were needed.
    pub(super) fn adjust_temperatures(&self, threshold: u8) {
        for held in self.locks.iter() {
            let temperature = held.target.temperature;
            match temperature.get() >= threshold {
                true if held.is_contended() => temperature.heat(),
                true => temperature.cool(threshold),
                false => {}
            }
        }
    }

    pub(super) fn count(&mut self, taken: Wish) {
        match taken.mode {
            Mode::Read => self.counts.read_locks += 1,
            Mode::Write => self.counts.early_write_locks += 1,
        }
    }

    fn restore_canonical_mode(&mut self, target: Target<'_>) {
        self.locks.release_from(target.row);
        self.counts.restorations += 1;
    }
}
