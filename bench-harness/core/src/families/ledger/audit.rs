//! Sums of a whole ledger, beside transfers.
//!
//! The last of two or more threads is the auditor, and the others make the transfers.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use super::{Booked, Ledger, Script, Tally, Worker, opening_balance};
use crate::check::expect_equal;
use crate::contender::{Contender, Finished, Metric, Verdict};

/// A ledger that can add up all its accounts, as they were at one moment.
pub trait Totalled: Ledger {
    fn total(&self) -> i64;
}

/// The script's transactions have to conserve the total. Without `SUMS` the auditor rests, which
/// shows the transfers' own rate.
pub struct Audited<L, const SUMS: bool> {
    booked: Booked<L>,
    total: i64,
}

pub struct Audits {
    began: Instant,
    lasted: Duration,
    sums: u64,
    wrong_sums: u64,
}

impl<L: Totalled, const SUMS: bool> Contender for Audited<L, SUMS> {
    type Inputs = Script;
    type Variant = L::Variant;
    type Worker<'a> = (Worker<'a, L>, Option<Audits>);
    type Tally = (Tally, Option<Audits>);

    fn build(script: Arc<Script>, variant: L::Variant) -> Self {
        Self {
            total: (0..script.accounts).map(opening_balance).sum(),
            booked: Booked::build(script, variant),
        }
    }

    fn worker(&self, thread: usize) -> Self::Worker<'_> {
        let is_auditor = thread > 0 && thread + 1 == self.booked.script.threads.len();
        let audits = is_auditor.then(|| Audits {
            began: Instant::now(),
            lasted: Duration::ZERO,
            sums: 0,
            wrong_sums: 0,
        });
        (self.booked.worker(thread), audits)
    }

    fn begin_batch<'a>(&'a self, (_, audits): &mut Self::Worker<'a>, wanted: u64) -> u64 {
        let Some(audits) = audits else { return wanted };
        if audits.sums == 0 {
            audits.began = Instant::now();
        }
        1
    }

    #[inline(always)]
    fn step<'a>(&'a self, (worker, audits): &mut Self::Worker<'a>) {
        match audits {
            None => self.booked.step(worker),
            Some(audits) if SUMS => {
                audits.wrong_sums += u64::from(self.booked.ledger.total() != self.total);
                (audits.sums, audits.lasted) = (audits.sums + 1, audits.began.elapsed());
            }
            Some(_) => thread::sleep(Duration::from_millis(1)),
        }
    }

    fn finish<'a>(&'a self, (worker, audits): Self::Worker<'a>) -> Self::Tally {
        (self.booked.finish(worker), audits)
    }

    fn verify(&mut self, run: Finished<Self::Tally>) -> Verdict {
        let (tallies, audits): (_, Vec<_>) = run.tallies.into_iter().unzip();
        let audits = audits.into_iter().flatten().find(|it| it.sums > 0);
        expect_equal(
            "wrong sums",
            audits.as_ref().map_or(0, |it| it.wrong_sums),
            0,
        )?;
        expect_equal("the total", self.booked.ledger.total(), self.total)?;
        let heap_bytes = run.heap_bytes;
        let mut figures = self.booked.verify(Finished {
            tallies,
            heap_bytes,
        })?;
        let rate = |it: Audits| it.sums as f64 / it.lasted.as_secs_f64();
        figures.extend(audits.map(|audits| (Metric::SumsPerSec, rate(audits))));
        Ok(figures)
    }
}
