//! Checks a ledger against the transactions that it has committed, and then against a model.

use std::ops::Range;

use super::{Access, Reads, Script, Tally, Transaction, opening_balance};
use crate::check::{Check, elsewhere, expect_equal, probe_len, while_changing};

/// Runs a transaction on a ledger of any type, and returns its sum.
pub(super) type Run<'a> = &'a mut dyn FnMut(Transaction) -> i64;
/// Opens a session on the calling thread.
pub(super) type Connect<'a> = &'a (dyn Fn(&mut dyn FnMut(Run) -> Check) -> Check + Sync);

/// What is known of a ledger between runs.
pub(super) struct Books {
    balances: Vec<i64>,
    pub(super) resume_at: Vec<u64>,
}

impl Books {
    #[inline(never)]
    pub(super) fn open(script: &Script) -> Self {
        Self {
            balances: (0..script.accounts).map(opening_balance).collect(),
            resume_at: vec![0; script.threads.len()],
        }
    }

    /// Every balance has to have moved by the changes that were committed to it. Returns the number
    /// of commits.
    #[inline(never)]
    pub(super) fn verify(
        &mut self,
        script: &Script,
        tallies: &[Tally],
        connect: Connect,
    ) -> Result<u64, String> {
        let (mut commits, mut is_touched) = (0, vec![false; self.balances.len()]);
        for (thread, tally) in tallies.iter().enumerate() {
            if script.reads == Reads::Conserved {
                expect_equal("inconsistent reads", tally.unbalanced_reads, 0)?;
            }
            let began = std::mem::replace(&mut self.resume_at[thread], tally.position);
            let script = &script.threads[thread];
            for (step, times) in script.steps.replayed(began..tally.position) {
                for access in script
                    .transaction(step)
                    .accesses
                    .iter()
                    .filter(|it| it.change != 0)
                {
                    self.balances[access.account as usize] +=
                        i64::from(access.change) * times as i64;
                    is_touched[access.account as usize] = true;
                }
            }
            commits += tally.position - began;
        }
        connect(&mut |run| {
            // The first accounts show that nothing else has moved.
            let mut accounts =
                (0..script.accounts).filter(|&it| it < 1_000 || is_touched[it as usize]);
            self.expect_balances(run, &mut accounts)?;
            self.probe(script, run, connect, probe_len(commits / 4))?;
            if script.threads.len() > 1 && script.accounts > 1 && is_touched.contains(&true) {
                self.probe_isolation(run, connect, probe_len(commits / 4))?;
            }
            Ok(())
        })?;
        Ok(commits)
    }

    fn expect_balances(&self, run: Run, accounts: &mut dyn Iterator<Item = u32>) -> Check {
        for account in accounts {
            let balance = run(Transaction::of(&[Access { account, change: 0 }]));
            expect_equal("a balance", balance, self.balances[account as usize])?;
        }
        Ok(())
    }

    /// Two threads take turns to go on with the script, so that every sum is known.
    fn probe(&mut self, script: &Script, run: Run, connect: Connect, len: u64) -> Check {
        let (start, own) = (self.resume_at[0], &script.threads[0]);
        let (ours, theirs) = (start..start + len / 2, start + len / 2..start + len);
        let accounts = || {
            let accesses = theirs
                .clone()
                .flat_map(|at| own.transaction(own.steps.at(at)).accesses);
            accesses.map(|access| access.account)
        };
        self.follow(script, run, ours)?;
        self.expect_balances(run, &mut accounts())?;
        elsewhere(&mut || connect(&mut |run| self.follow(script, run, theirs.clone())))?;
        self.expect_balances(run, &mut accounts())
    }

    fn follow(&mut self, script: &Script, run: Run, positions: Range<u64>) -> Check {
        let own = &script.threads[0];
        for transaction in positions.map(|at| own.transaction(own.steps.at(at))) {
            let balances = &mut self.balances;
            let expected = transaction.sum(|it| it.apply(&mut balances[it.account as usize]));
            let (sum, accesses) = (run(transaction), transaction.accesses);
            let is_repeat = |at| {
                accesses[..at]
                    .iter()
                    .any(|it| it.account == accesses[at].account)
            };
            // Not every store shows a transaction its own writes.
            if !(0..accesses.len()).any(is_repeat) {
                expect_equal("the sum that a transaction read", sum, expected)?;
            }
        }
        Ok(())
    }

    /// Money goes back and forth between two accounts, and a reader must always find all of it.
    fn probe_isolation(&self, run: Run, connect: Connect, transfers: u64) -> Check {
        let both = |change: i32| {
            [(0, change), (1, -change)].map(|(account, change)| Access { account, change })
        };
        let total = self.balances[0] + self.balances[1];
        let mut audit = || {
            expect_equal(
                "a sum during transfers",
                run(Transaction::of(&both(0))),
                total,
            )
        };
        while_changing(&mut audit, &mut || {
            connect(&mut |run| {
                for change in (0..transfers / 2).flat_map(|_| [1, -1]) {
                    run(Transaction::of(&both(change)));
                }
                Ok(())
            })
        })
    }
}
