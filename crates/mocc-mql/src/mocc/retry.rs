//! Transactions around closures.

use std::cell::Cell;
use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use sync_core::shim::MODEL;
use sync_core::wait::Retry;
use sync_core::{Backoff, contain_panic};

use super::comparison::Protocol;
use super::transaction::{as_if_closed, open_on_this_thread};
use super::{Abort, Conflict, Database, Transaction};

/// Priority holds up other writers, so the retrospective lock list gets its chance first.
const LOSSES_BEFORE_A_TURN: u32 = if MODEL { 2 } else { 4 };
/// For the protocols without priority. The retrospective lock list needs its records kept. After this
/// many attempts it is forgotten, so that a transaction that keeps losing does not hold back garbage.
const ATTEMPTS_PER_PIN: u32 = 16;

sync_core::thread_static! {
    static IS_IN_TRANSACT: Cell<bool> = Cell::new(false);
}

/// Marks the thread until it is dropped, and remembers how it was marked before.
struct InTransact(bool);

#[derive(Default)]
struct Losses {
    count: u32,
    retry: Retry,
    backoff: Backoff,
}

/// Who found that an attempt cannot commit.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Judge {
    Database,
    /// It may be waiting for another transaction to change something.
    Closure,
}

#[inline]
pub(super) fn is_in_transact() -> bool {
    IS_IN_TRANSACT.with(Cell::get)
}

impl InTransact {
    #[inline]
    fn enter() -> Self {
        Self(IS_IN_TRANSACT.with(|it| it.replace(true)))
    }
}

impl Drop for InTransact {
    #[inline]
    fn drop(&mut self) {
        IS_IN_TRANSACT.with(|it| it.set(self.0));
    }
}

impl Database {
    /// Runs `body` as a transaction, again and again until it commits.
    ///
    /// A retry locks what made the last attempt fail, so it may hold the lock of a record that it has
    /// not reached yet. `body` should have no other effects, since an attempt that fails may have seen
    /// values that never existed together.
    ///
    /// After four losses it gets priority, in turn with others that have lost as often. Commits to the
    /// tables that it uses then wait for it, so its fifth attempt succeeds. That takes a further attempt
    /// only where it writes a removed row whose record is being cleared away. A [`Conflict`] that `body`
    /// makes up itself gives up the priority, and is retried after ever longer pauses.
    ///
    /// # Panics
    ///
    /// If `body` panics on consistent values; its writes are discarded. A panic on inconsistent ones
    /// reaches only the panic hook, and is retried. Also if this thread has an open transaction, whose
    /// locks this one could wait for without end.
    #[inline]
    pub fn transact<R>(&self, mut body: impl FnMut(&Transaction<'_>) -> Result<R, Conflict>) -> R {
        let Ok(result) = self.try_transact::<R, Infallible>(|transaction| Ok(body(transaction)?));
        result
    }

    /// As [`transact`](Self::transact), for a closure with an error of its own.
    ///
    /// ```
    /// use mocc_mql::{Abort, Database};
    ///
    /// let db = Database::new();
    /// let stock = db.create_table::<&str, u32>();
    /// let sold = db.try_transact(|tx| {
    ///     let left = tx.get_for_update(&stock, "bolt")?.ok_or(Abort::Error("no such part"))?;
    ///     Ok(tx.put(&stock, "bolt", left - 1)?)
    /// });
    /// assert_eq!(sold, Err("no such part"));
    /// ```
    ///
    /// # Errors
    ///
    /// The closure's own, if it came from consistent values. Its writes are discarded.
    #[inline]
    pub fn try_transact<R, E>(
        &self,
        mut body: impl FnMut(&Transaction<'_>) -> Result<R, Abort<E>>,
    ) -> Result<R, E> {
        assert!(
            open_on_this_thread() == 0,
            "deadlock: this thread is in a transaction already; pass that one on"
        );
        let _in_transact = InTransact::enter();
        let (mut transaction, mut losses) = (self.begin(), Losses::default());
        loop {
            let mut judge = Judge::Database;
            let mut discarded = match catch_unwind(AssertUnwindSafe(|| body(&transaction))) {
                Ok(Ok(result)) if transaction.try_commit().is_ok() => return Ok(result),
                Ok(Err(Abort::Error(error))) if transaction.validate().is_ok() => {
                    return Err(error);
                }
                Err(panic) if transaction.validate().is_ok() => resume_unwind(panic),
                Ok(Err(Abort::Conflict(conflict))) => {
                    let footprint = transaction.footprint.get_mut();
                    if footprint.conflict.is_none() {
                        (judge, footprint.conflict) = (Judge::Closure, Some(conflict));
                    }
                    None
                }
                doomed => Some(doomed),
            };
            transaction =
                transaction.next_attempt(&mut losses, judge, &mut || drop(discarded.take()));
        }
    }
}

impl<'db> Transaction<'db> {
    /// `discard` drops what the failed attempt returned, once its locks are released.
    #[cold]
    fn next_attempt(
        mut self,
        losses: &mut Losses,
        judge: Judge,
        discard: &mut dyn FnMut(),
    ) -> Self {
        losses.count = losses.count.saturating_add(1);
        let protocol = self.database.protocol;
        match (protocol, judge) {
            // It keeps the turn, so that no further removal can begin.
            (_, Judge::Database) if self.turn.is_some() => {
                self.conclude();
                contain_panic(discard);
            }
            // The turn may be what keeps the closure from succeeding.
            (_, Judge::Closure) if self.turn.is_some() => {
                let database = self.end(discard);
                losses.count = 0;
                losses.backoff.wait();
                return database.begin();
            }
            (Protocol::Mocc, _) if losses.count >= LOSSES_BEFORE_A_TURN => {
                return self.end(discard).begin_with_a_turn();
            }
            (Protocol::Mocc, _) => {
                self.footprint.get_mut().look_back(self.threshold);
                self.conclude();
                as_if_closed(discard);
                losses.retry.pause();
            }
            _ if losses.count.is_multiple_of(ATTEMPTS_PER_PIN) => {
                let (threshold, seniority) = (self.threshold, self.seniority);
                let mut fresh = self.end(discard).begin();
                (fresh.threshold, fresh.seniority) = (threshold, seniority);
                return fresh;
            }
            _ => {
                if protocol == Protocol::Thomasian {
                    self.threshold = 0;
                    self.footprint.get_mut().look_back(self.threshold);
                }
                self.conclude();
                as_if_closed(discard);
                losses.backoff.wait();
            }
        }
        self
    }

    fn end(self, discard: &mut dyn FnMut()) -> &'db Database {
        let database = self.database;
        drop(self);
        contain_panic(discard);
        database
    }
}

impl Database {
    fn begin_with_a_turn(&self) -> Transaction<'_> {
        let turn = self.priority.take_turn();
        let mut fresh = self.begin();
        // Every record counts as hot, so each read waits for a claim on it.
        (fresh.turn, fresh.threshold) = (Some(turn), 0);
        fresh
    }
}
