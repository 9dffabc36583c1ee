//! Transactions that read and add to numbered accounts, for any transactional store.

mod audit;
mod check;
mod locked;
mod peers;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use crate::contender::{Contender, Finished, Metric, Verdict, abort_ratio};
use crate::experiment::{Lineup, Rng, Shape};
use crate::ring::{self, Replay, Ring};
pub use audit::{Audited, Totalled};
use check::{Books, Connect};

const BYTES_PER_ACCOUNT: u64 = 400;

#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub account: u32,
    /// Zero for a read, and otherwise a read-modify-write.
    pub change: i32,
}

/// From 1 to 1,024, so that a read of the wrong account, or of none, shows in a sum.
#[inline(always)]
pub fn opening_balance(account: u32) -> i64 {
    1 + i64::from(account.wrapping_mul(0x9e37_79b1) >> 22)
}

/// Accounts that start at their opening balances.
pub trait Ledger: Sync + Sized + 'static {
    type Variant: Copy + Send + Sync;
    type Local<'a>;
    /// Whether attempts can abort, and are counted.
    const ABORTS: bool = false;

    fn unsupported(_: Self::Variant) -> Option<&'static str> {
        None
    }
    fn new(accounts: u32, variant: Self::Variant) -> Self;
    fn prepare(&self) {}
    fn local(&self) -> Self::Local<'_>;
    /// Runs a transaction until it commits, counting its attempts. Returns the sum of the balances
    /// as its accesses leave them.
    fn run<'a>(
        &'a self,
        local: &mut Self::Local<'a>,
        transaction: Transaction,
        attempts: &mut u64,
    ) -> i64;
}

#[derive(Clone, Copy)]
pub struct Transaction<'a> {
    pub accesses: &'a [Access],
    pub writes: bool,
}

impl<'a> Transaction<'a> {
    fn of(accesses: &'a [Access]) -> Self {
        let writes = accesses.iter().any(|access| access.change != 0);
        Self { accesses, writes }
    }

    #[inline(always)]
    pub fn sum(self, mut access: impl FnMut(Access) -> i64) -> i64 {
        self.accesses.iter().map(|&each| access(each)).sum()
    }
}

impl Access {
    #[inline(always)]
    pub fn apply(self, balance: &mut i64) -> i64 {
        *balance += i64::from(self.change);
        *balance
    }
}

/// What is known of the reads of a transaction that writes nothing.
#[derive(Clone, Copy, PartialEq)]
pub enum Reads {
    /// They add up to the opening balances of their accounts.
    Conserved,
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
    opening_sum: i32,
}

/// A case in which `draw` appends the accesses of one transaction.
pub fn lineup(
    name: impl Into<String>,
    accounts: u32,
    reads: Reads,
    draw: impl Fn(&mut Rng, &mut Vec<Access>) + Send + Sync + 'static,
) -> Lineup<Script> {
    lineup_of_any(name.into(), accounts, reads, Box::new(draw))
}

type Draw = Box<dyn Fn(&mut Rng, &mut Vec<Access>) + Send + Sync>;

fn lineup_of_any(name: String, accounts: u32, reads: Reads, draw: Draw) -> Lineup<Script> {
    let script = move |shape: Shape| {
        // Enough to touch most accounts, but bounded over all threads.
        let steps =
            (accounts as usize / 4).clamp(ring::SHORTEST / 4, (1 << 23) / shape.threads.min(512));
        let threads = shape.per_thread(|rng| {
            let mut accesses = Vec::new();
            let steps = Ring::from_fn(steps, || {
                let start = accesses.len();
                draw(rng, &mut accesses);
                let drawn = Transaction::of(&accesses[start..]);
                Step {
                    accesses: start as u32..accesses.len() as u32,
                    writes: drawn.writes,
                    opening_sum: drawn.sum(|access| opening_balance(access.account)) as i32,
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

pub struct Booked<L> {
    ledger: L,
    script: Arc<Script>,
    books: Books,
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
    type Variant = L::Variant;
    type Worker<'a> = Worker<'a, L>;
    type Tally = Tally;

    fn unsupported(_: &Script, variant: L::Variant) -> Option<&'static str> {
        L::unsupported(variant)
    }

    fn build(script: Arc<Script>, variant: L::Variant) -> Self {
        Self {
            ledger: L::new(script.accounts, variant),
            books: Books::open(&script),
            script,
        }
    }

    fn prepare(&self) {
        self.ledger.prepare();
    }

    fn worker(&self, thread: usize) -> Worker<'_, L> {
        let script = &self.script.threads[thread];
        let steps = script.steps.replay_from(self.books.resume_at[thread]);
        Worker {
            local: self.ledger.local(),
            script,
            steps,
            tally: Tally::default(),
        }
    }

    #[inline(always)]
    fn step<'a>(&'a self, worker: &mut Worker<'a, L>) {
        let step = worker.steps.advance();
        let transaction = worker.script.transaction(step);
        let sum = self
            .ledger
            .run(&mut worker.local, transaction, &mut worker.tally.attempts);
        worker.tally.unbalanced_reads +=
            u64::from(sum != i64::from(step.opening_sum) && !transaction.writes);
    }

    fn finish<'a>(&'a self, worker: Worker<'a, L>) -> Tally {
        Tally {
            position: worker.steps.position(),
            ..worker.tally
        }
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        let ledger = &self.ledger;
        let connect: Connect = &|visit| {
            let local = &mut ledger.local();
            visit(&mut |transaction| ledger.run(local, transaction, &mut 0))
        };
        let commits = self.books.verify(&self.script, &run.tallies, connect)?;
        Ok(figures(L::ABORTS, &run.tallies, commits))
    }
}

#[inline(never)]
fn figures(aborts: bool, tallies: &[Tally], commits: u64) -> Vec<(Metric, f64)> {
    let attempts = tallies.iter().map(|tally| tally.attempts).sum();
    Vec::from_iter(aborts.then_some((Metric::AbortRatio, abort_ratio(attempts, commits))))
}
