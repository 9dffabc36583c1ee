//! The current lock list, and canonical mode.
//!
//! Locks are ordered by the address of their record. A transaction waits without a time limit only
//! for a lock above all that it holds, so there is no deadlock, and nothing to detect.

use std::time::{Duration, Instant};

use crate::index::Target;
use crate::mql::{Mode, RawGuard};
use crate::row::Row;

/// A lock that a transaction would like to have.
#[derive(Clone, Copy)]
pub(super) struct Wish {
    pub(super) target: Target<'static>,
    pub(super) mode: Mode,
}

/// In canonical order.
#[derive(Default)]
pub(super) struct LockList(Vec<Held>);

pub(super) struct Held {
    pub(super) target: Target<'static>,
    guard: RawGuard<'static>,
    had_to_wait: bool,
}

impl Wish {
    #[inline(always)]
    pub(super) fn rank(&self) -> usize {
        self.target.row.address()
    }
}

impl Held {
    fn rank(&self) -> usize {
        self.target.row.address()
    }

    /// Whether another transaction has wanted the lock meanwhile.
    pub(super) fn is_contended(&self) -> bool {
        self.had_to_wait || self.target.row.record().lock.has_waiters()
    }
}

impl LockList {
    pub(super) fn iter(&self) -> impl Iterator<Item = &Held> {
        self.0.iter()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn highest_rank(&self) -> Option<usize> {
        self.0.last().map(Held::rank)
    }

    #[inline]
    fn position(&self, row: Row<'_>) -> Result<usize, usize> {
        match self.highest_rank() {
            Some(highest) if highest >= row.address() => {
                self.0.binary_search_by_key(&row.address(), Held::rank)
            }
            _ => Err(self.0.len()),
        }
    }

    #[inline]
    pub(super) fn mode_of(&self, row: Row<'_>) -> Option<Mode> {
        self.position(row)
            .ok()
            .map(|position| self.0[position].guard.mode())
    }

    /// How many locks would have to go before it is safe to wait for this one. A weaker lock on the
    /// same record is one of them.
    #[inline]
    pub(super) fn violations(&self, row: Row<'_>) -> usize {
        let (Ok(position) | Err(position)) = self.position(row);
        self.0.len() - position
    }

    /// Restores canonical mode for a wait on `row`.
    pub(super) fn release_from(&mut self, row: Row<'_>) {
        self.0.truncate(self.0.len() - self.violations(row));
    }

    /// There is no upgrade: the read lock goes first, and validation covers the gap.
    pub(super) fn release(&mut self, row: Row<'_>) {
        if let Ok(position) = self.position(row) {
            self.0.remove(position);
        }
    }

    #[inline]
    pub(super) fn release_all(&mut self) {
        self.0.clear();
    }

    /// Waits for a lock that is above all that are held.
    #[inline]
    pub(super) fn wait_for(&mut self, Wish { target, mode }: Wish) {
        debug_assert_eq!(self.violations(target.row), 0);
        let at_once = target.row.record().lock.try_lock(mode);
        let had_to_wait = at_once.is_none();
        let guard = at_once.unwrap_or_else(|| target.row.record().lock.lock(mode));
        self.0.push(Held {
            target,
            guard,
            had_to_wait,
        });
    }

    /// Asks for a lock in any order, and returns whether it came within `patience`.
    pub(super) fn try_one(&mut self, Wish { target, mode }: Wish, patience: Duration) -> bool {
        self.release(target.row);
        let lock = &target.row.record().lock;
        let at_once = lock.try_lock(mode);
        let had_to_wait = at_once.is_none();
        let later = || (!patience.is_zero()).then(|| lock.try_lock_for(mode, patience))?;
        at_once
            .or_else(later)
            .map(|guard| self.insert(target, guard, had_to_wait))
            .is_some()
    }

    pub(super) fn insert(
        &mut self,
        target: Target<'static>,
        guard: RawGuard<'static>,
        had_to_wait: bool,
    ) {
        let (Ok(position) | Err(position)) = self.position(target.row);
        self.0.insert(
            position,
            Held {
                target,
                guard,
                had_to_wait,
            },
        );
    }

    /// Asks for all of `wishes`, which are in canonical order, at once. Returns whether all came within
    /// `patience`; some may be held even if not.
    pub(super) fn try_all(&mut self, wishes: &[Wish], patience: Duration) -> bool {
        self.0.retain(|held| {
            wishes
                .binary_search_by_key(&held.rank(), Wish::rank)
                .is_err()
        });
        let mut pending = Vec::new();
        for &Wish { target, mode } in wishes {
            match target.row.record().lock.request(mode).poll() {
                Ok(guard) => self.0.push(Held {
                    target,
                    guard,
                    had_to_wait: false,
                }),
                Err(request) => pending.push((target, request)),
            }
        }
        let mut deadline = None;
        let has_all = pending.into_iter().all(|(target, request)| {
            let granted =
                request.wait_until(*deadline.get_or_insert_with(|| Instant::now() + patience));
            granted
                .map(|guard| {
                    self.0.push(Held {
                        target,
                        guard,
                        had_to_wait: true,
                    })
                })
                .is_ok()
        });
        self.0.sort_by_key(Held::rank);
        has_all
    }
}
