//! Transactions around closures.

use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use sync_core::{Backoff, contain_panic};

use super::comparison::Protocol;
use super::transaction::open_on_this_thread;
use super::{Abort, Conflict, Database, Transaction};

/// The retrospective lock list needs its records kept. After this many attempts it is forgotten, so
/// that a transaction that keeps losing does not hold back the database's garbage.
const ATTEMPTS_PER_PIN: u32 = 16;

impl Database {
    /// Runs `body` as a transaction, again and again until it commits.
    ///
    /// A retry locks what made the last attempt fail, so it may hold the lock of a record that it has
    /// not reached yet. `body` should have no other effects, since an attempt that fails may have seen
    /// values that never existed together.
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
        let (mut transaction, mut backoff, mut attempts) = (self.begin(), Backoff::new(), 0u32);
        loop {
            // What a failed attempt returned is dropped with its locks released.
            let _discarded = match catch_unwind(AssertUnwindSafe(|| body(&transaction))) {
                Ok(Ok(result)) if transaction.try_commit().is_ok() => return Ok(result),
                Ok(Err(Abort::Error(error))) if transaction.validate().is_ok() => {
                    return Err(error);
                }
                Err(panic) if transaction.validate().is_ok() => resume_unwind(panic),
                Ok(Err(Abort::Conflict(conflict))) => {
                    transaction.footprint.get_mut().fail(conflict);
                    None
                }
                doomed => Some(doomed),
            };
            attempts += 1;
            if attempts.is_multiple_of(ATTEMPTS_PER_PIN) {
                transaction = transaction.start_afresh();
            } else {
                transaction.begin_again(&mut backoff);
            }
            contain_panic(|| drop(_discarded));
        }
    }
}

impl Transaction<'_> {
    #[cold]
    fn start_afresh(self) -> Self {
        let (database, threshold, seniority) = (self.database, self.threshold, self.seniority);
        drop(self);
        let mut fresh = database.begin();
        (fresh.threshold, fresh.seniority) = (threshold, seniority);
        fresh
    }

    #[cold]
    fn begin_again(&mut self, backoff: &mut Backoff) {
        let protocol = self.database.protocol;
        if protocol == Protocol::Thomasian {
            self.threshold = 0;
        }
        if matches!(protocol, Protocol::Mocc | Protocol::Thomasian) {
            self.footprint.get_mut().look_back(self.threshold);
        }
        self.conclude();
        backoff.wait();
    }
}
