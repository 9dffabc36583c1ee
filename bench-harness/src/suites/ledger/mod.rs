//! Transactions that read and add to numbered accounts, for any transactional store.

pub mod peers;

use std::sync::Arc;

use crate::contender::{Contender, Finished, Metric, Verdict, abort_ratio, expect_equal};
use crate::experiment::{Lineup, Rng, Shape};
use crate::ring::{self, Replay, Ring};

const BYTES_PER_ACCOUNT: u64 = 400;

#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub account: u32,
    /// Zero for a read, and otherwise a read-modify-write.
    pub change: i32,
}

/// Accounts that start at zero.
pub trait Ledger: Sync + Sized + 'static {
    type Local<'a>;
    /// Whether attempts can abort, and are counted.
    const ABORTS: bool = false;

    fn unsupported() -> Option<&'static str> {
        None
    }
    fn new(accounts: u32) -> Self;
    fn prepare(&self) {}
    fn local(&self) -> Self::Local<'_>;
    /// Runs a transaction until it commits, counting its attempts. Returns the sum of its reads.
    fn run(&self, local: &mut Self::Local<'_>, transaction: Transaction, attempts: &mut u64)
    -> i64;
}

#[derive(Clone, Copy)]
pub struct Transaction<'a> {
    pub accesses: &'a [Access],
    pub writes: bool,
}

/// What is known of the reads of a transaction that writes nothing.
#[derive(Clone, Copy, PartialEq)]
pub enum Reads {
    SumToZero,
    Unknown,
}

pub struct Script {
    accounts: u32,
    reads: Reads,
    threads: Vec<ThreadScript>,
}

struct ThreadScript {
    accesses: Vec<Access>,
    steps: Ring<Step>,
}

struct Step {
    accesses: std::ops::Range<u32>,
    writes: bool,
}

/// A case in which `draw` appends the accesses of one transaction.
pub fn lineup(
    name: impl Into<String>,
    accounts: u32,
    reads: Reads,
    draw: impl Fn(&mut Rng, &mut Vec<Access>) + 'static,
) -> Lineup<Script> {
    let script = move |shape: Shape| {
        // Enough to touch most accounts, but bounded over all threads.
        let steps =
            (accounts as usize / 4).clamp(ring::SHORTEST / 4, (1 << 23) / shape.threads.min(512));
        let threads = shape.per_thread(|rng| {
            let mut accesses = Vec::new();
            let steps = Ring::from_fn(steps, || {
                let start = accesses.len();
                draw(rng, &mut accesses);
                let writes = accesses[start..].iter().any(|access| access.change != 0);
                Step {
                    accesses: start as u32..accesses.len() as u32,
                    writes,
                }
            });
            ThreadScript { accesses, steps }
        });
        Script {
            accounts,
            reads,
            threads,
        }
    };
    Lineup::new(name, script).bytes(u64::from(accounts) * BYTES_PER_ACCOUNT)
}

impl ThreadScript {
    #[inline(always)]
    fn transaction(&self, step: &Step) -> Transaction<'_> {
        let accesses = &self.accesses[step.accesses.start as usize..step.accesses.end as usize];
        Transaction {
            accesses,
            writes: step.writes,
        }
    }
}

/// Afterwards, every balance has to be the sum of the changes that were committed to it.
pub struct Booked<L> {
    ledger: L,
    script: Arc<Script>,
    expected: Vec<i64>,
    resume_at: Vec<u64>,
}

pub struct Worker<'a, L: Ledger> {
    local: L::Local<'a>,
    script: &'a ThreadScript,
    steps: Replay<'a, Step>,
    tally: Tally,
}

#[derive(Default)]
pub struct Tally {
    position: u64,
    attempts: u64,
    unbalanced_reads: u64,
}

impl<L: Ledger> Contender for Booked<L> {
    type Inputs = Script;
    type Worker<'a> = Worker<'a, L>;
    type Tally = Tally;

    fn unsupported(_: &Script) -> Option<&'static str> {
        L::unsupported()
    }

    fn build(script: Arc<Script>) -> Self {
        Self {
            ledger: L::new(script.accounts),
            expected: vec![0; script.accounts as usize],
            resume_at: vec![0; script.threads.len()],
            script,
        }
    }

    fn prepare(&self) {
        self.ledger.prepare();
    }

    fn worker(&self, thread: usize) -> Worker<'_, L> {
        let script = &self.script.threads[thread];
        let steps = script.steps.replay_from(self.resume_at[thread]);
        Worker {
            local: self.ledger.local(),
            script,
            steps,
            tally: Tally::default(),
        }
    }

    #[inline(always)]
    fn step<'a>(&'a self, worker: &mut Worker<'a, L>) {
        let transaction = worker.script.transaction(worker.steps.advance());
        let sum = self
            .ledger
            .run(&mut worker.local, transaction, &mut worker.tally.attempts);
        worker.tally.unbalanced_reads += u64::from(sum != 0 && !transaction.writes);
    }

    fn finish<'a>(&'a self, worker: Worker<'a, L>) -> Tally {
        Tally {
            position: worker.steps.position(),
            ..worker.tally
        }
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        let (mut commits, mut attempts, mut touched) = (0, 0, Vec::new());
        for (thread, tally) in run.tallies.iter().enumerate() {
            if self.script.reads == Reads::SumToZero {
                expect_equal("inconsistent reads", tally.unbalanced_reads, 0)?;
            }
            let script = &self.script.threads[thread];
            let began = std::mem::replace(&mut self.resume_at[thread], tally.position);
            for (step, times) in script.steps.replayed(began..tally.position) {
                for access in script.transaction(step).accesses {
                    self.expected[access.account as usize] +=
                        i64::from(access.change) * times as i64;
                    touched.extend((access.change != 0).then_some(access.account));
                }
            }
            (commits, attempts) = (commits + tally.position - began, attempts + tally.attempts);
        }
        touched.sort_unstable();
        touched.dedup();
        let local = &mut self.ledger.local();
        // The others show that nothing else has moved.
        for account in touched
            .into_iter()
            .chain(0..self.script.accounts.min(1_000))
        {
            let accesses = &[Access { account, change: 0 }];
            let balance = self.ledger.run(
                local,
                Transaction {
                    accesses,
                    writes: false,
                },
                &mut 0,
            );
            expect_equal("a balance", balance, self.expected[account as usize])?;
        }
        Ok(Vec::from_iter(L::ABORTS.then(|| {
            (Metric::AbortRatio, abort_ratio(attempts, commits))
        })))
    }
}

#[cfg(test)]
mod tests {
    use super::peers::Locked;
    use super::*;
    use crate::contender::Role;
    use crate::runner::tests::faults;

    /// Drops the last access of every transaction with several.
    struct Partial(Locked<parking_lot::RwLock<Vec<i64>>>);

    impl Ledger for Partial {
        type Local<'a> = ();

        fn new(accounts: u32) -> Self {
            Self(Ledger::new(accounts))
        }

        fn local(&self) {}

        fn run(&self, (): &mut (), transaction: Transaction, attempts: &mut u64) -> i64 {
            self.0.run(
                &mut (),
                Transaction {
                    accesses: &transaction.accesses[..1],
                    ..transaction
                },
                attempts,
            )
        }
    }

    #[test]
    fn a_partial_commit_fails_the_check() {
        let transfer = [(0, 1), (1, -1)].map(|(account, change)| Access { account, change });
        let case = lineup("test", 2, Reads::Unknown, move |_, accesses| {
            accesses.extend(transfer)
        })
        .with::<Booked<Locked<parking_lot::RwLock<Vec<i64>>>>>("whole", Role::Baseline)
        .with::<Booked<Partial>>("partial", Role::Baseline);
        let faults = faults(&case.case());
        assert!(faults[0].is_none() && faults[1].as_ref().is_some_and(|it| it.contains("balance")));
    }
}
