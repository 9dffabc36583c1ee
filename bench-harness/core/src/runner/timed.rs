//! One timed run of one contender.
//!
//! Only [`Instance::work`] and [`run_batch`] are compiled for each contender. The rest is written
//! without type parameters, which keeps the build short.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use super::shift::{Latencies, Shift, Window};
use super::watchdog::{Phase, Watch};
use super::{Placement, crew};
use crate::contender::{Contender, Finished, Moment, Verdict};
use crate::failure::Failure;

/// A worker looks for the watchdog's call after this many operations.
const STRIDE: u64 = 256;

type AnyTally = Box<dyn Any + Send>;

pub(super) struct Sample {
    pub(super) ops_per_sec: f64,
    pub(super) latencies: Latencies,
    pub(super) verdict: Verdict,
    pub(super) series: Vec<Moment>,
}

/// A contender of any type.
pub trait Instance: Sync {
    fn prepare(&self);
    fn operations_per_step(&self) -> u64;
    fn work(&self, shift: &mut Shift) -> AnyTally;
    fn verify(&mut self, run: Finished<AnyTally>) -> Verdict;
    fn series(&mut self) -> Vec<Moment>;
}

pub(super) struct Built {
    pub(super) contender: Box<dyn Instance>,
    pub(super) heap_bytes: isize,
}

impl Built {
    pub(super) fn run(
        &mut self,
        threads: usize,
        window: Window,
        placement: Placement,
        watch: &Watch,
    ) -> Result<Sample, Failure> {
        let contender = &mut *self.contender;
        watch.enter(Phase::Timed);
        contender.prepare();
        let shifts = crew::run(threads, placement, |thread, starter| {
            let _watched = watch.enrol_this_thread();
            let mut shift = Shift::new(thread, starter, window, watch.pulse());
            let tally = contender.work(&mut shift);
            (shift.totals, tally)
        })?;
        watch.enter(Phase::Untimed);

        let (mut steps, mut ended, mut latencies) = (0, Duration::ZERO, Latencies::default());
        let mut tallies = Vec::new();
        for (totals, tally) in shifts.into_iter().flatten() {
            steps += totals.steps;
            ended = ended.max(totals.ended);
            latencies.merge(&totals.latencies);
            self.heap_bytes += totals.heap_bytes;
            tallies.push(tally);
        }
        let verdict = if tallies.len() == threads {
            let run = Finished {
                tallies,
                heap_bytes: self.heap_bytes,
            };
            catch_unwind(AssertUnwindSafe(|| contender.verify(run)))
                .unwrap_or_else(|_| Err("it panicked during the check".into()))
        } else {
            Err("a worker panicked".into())
        };
        let operations = (steps * contender.operations_per_step()).max(1);
        Ok(Sample {
            ops_per_sec: operations as f64 / window.open_until(ended).as_secs_f64(),
            latencies,
            verdict,
            series: contender.series(),
        })
    }
}

impl<C: Contender> Instance for C {
    fn prepare(&self) {
        Contender::prepare(self);
    }

    fn operations_per_step(&self) -> u64 {
        Contender::operations_per_step(self)
    }

    /// Runs batches until the window closes. The last operation of each is timed alone.
    fn work(&self, shift: &mut Shift) -> AnyTally {
        let mut worker = self.worker(shift.thread);
        shift.start();
        while let Some(wanted) = shift.next_batch()
            && let batch @ 1.. = self.begin_batch(&mut worker, wanted)
        {
            let mut steps = 0;
            // A contender that collapses in the middle of a long batch still ends its run soon.
            while steps < batch - 1 && !shift.pulse.is_called() {
                let stride = STRIDE.min(batch - 1 - steps);
                run_batch(self, &mut worker, stride);
                steps += stride;
            }
            let before_last = shift.elapsed();
            run_batch(self, &mut worker, 1);
            shift.end_batch(steps + 1, before_last);
        }
        let tally = self.finish(worker);
        shift.end();
        erase(tally)
    }

    fn verify(&mut self, run: Finished<AnyTally>) -> Verdict {
        Contender::verify(self, restore(run))
    }

    fn series(&mut self) -> Vec<Moment> {
        Contender::series(self)
    }
}

/// Out of line, so that each contender's loop is compiled, and shows in a profile, by itself.
#[inline(never)]
fn run_batch<'a, C: Contender>(contender: &'a C, worker: &mut C::Worker<'a>, steps: u64) {
    for _ in 0..steps {
        contender.step(worker);
    }
}

#[inline(never)]
fn erase<T: Any + Send>(tally: T) -> AnyTally {
    Box::new(tally)
}

#[inline(never)]
fn restore<T: Any>(run: Finished<AnyTally>) -> Finished<T> {
    let mut tallies = Vec::new();
    for tally in run.tallies {
        tallies.push(*tally.downcast().expect("`work` made it"));
    }
    Finished {
        tallies,
        heap_bytes: run.heap_bytes,
    }
}
