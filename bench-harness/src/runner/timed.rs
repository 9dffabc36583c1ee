//! One timed run of one contender.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::{Placement, crew};
use crate::contender::{Contender, Finished, Moment, Verdict};
use crate::experiment::Life;
use crate::failure::Failure;
use crate::heap;

/// Batches are sized to about this, which makes reading the clock cheap and stopping prompt.
const BATCH_TIME: Duration = Duration::from_micros(20);

/// The part of a run that counts, from the common start.
#[derive(Clone, Copy)]
pub struct Window {
    opens: Duration,
    closes: Duration,
}

impl Window {
    pub(super) fn new(life: Life, duration: Duration) -> Self {
        let (opens, length) = match life {
            Life::Steady => (duration / 5, duration),
            Life::Growing => (Duration::ZERO, duration),
            Life::Filling => (Duration::ZERO, Duration::MAX),
        };
        Self {
            opens,
            closes: opens.saturating_add(length),
        }
    }
}

pub struct Sample {
    pub(super) ops_per_sec: f64,
    pub(super) latencies: Latencies,
    pub(super) verdict: Verdict,
    pub(super) series: Vec<Moment>,
}

pub(super) struct Latencies(Histogram<u64>);

/// A built contender of any type.
pub trait Instance {
    fn run(&mut self, threads: usize, window: Window, at: Placement) -> Result<Sample, Failure>;
}

pub struct Built<C> {
    contender: C,
    heap_bytes: isize,
}

impl<C: Contender> Built<C> {
    pub fn new(inputs: Arc<C::Inputs>) -> Self {
        let (contender, heap_bytes) = heap::measure(|| C::build(inputs));
        Self {
            contender,
            heap_bytes,
        }
    }
}

impl<C: Contender> Instance for Built<C> {
    fn run(&mut self, threads: usize, window: Window, at: Placement) -> Result<Sample, Failure> {
        let contender = &self.contender;
        contender.prepare();
        let shifts = crew::run(threads, at, |thread, starter| {
            let mut shift = Shift::default();
            let (tally, heap_bytes) = heap::measure(|| {
                let mut worker = contender.worker(thread);
                shift.work(contender, &mut worker, starter.wait(), window);
                contender.finish(worker)
            });
            (shift, tally, heap_bytes)
        })?;

        let mut total = Shift::default();
        let mut tallies = Vec::new();
        for (shift, tally, heap_bytes) in shifts.into_iter().flatten() {
            total.operations += shift.operations * contender.operations_per_step();
            total.ended = total.ended.max(shift.ended);
            total.latencies.merge(&shift.latencies);
            self.heap_bytes += heap_bytes;
            tallies.push(tally);
        }
        let heap_bytes = self.heap_bytes;
        let measured = total
            .ended
            .saturating_sub(window.opens)
            .max(Duration::from_nanos(1));
        Ok(Sample {
            ops_per_sec: total.operations as f64 / measured.as_secs_f64(),
            latencies: total.latencies,
            verdict: if tallies.len() == threads {
                self.contender.verify(Finished {
                    tallies,
                    heap_bytes,
                })
            } else {
                Err("a worker panicked".into())
            },
            series: self.contender.series(),
        })
    }
}

/// What one thread measured.
#[derive(Default)]
struct Shift {
    operations: u64,
    ended: Duration,
    latencies: Latencies,
}

impl Shift {
    /// Runs batches until the window closes. The last operation of each is timed alone.
    fn work<'a, C: Contender>(
        &mut self,
        contender: &'a C,
        worker: &mut C::Worker<'a>,
        start: Instant,
        window: Window,
    ) {
        let mut wanted = 1;
        self.ended = start.elapsed();
        // A thread that starts very late still does one batch, so that no run is empty.
        while self.ended < window.closes || self.operations == 0 {
            let began = self.ended;
            let batch = contender.begin_batch(worker, wanted);
            if batch == 0 {
                break;
            }
            run_batch(contender, worker, batch - 1);
            let before_last = start.elapsed();
            run_batch(contender, worker, 1);
            self.ended = start.elapsed();
            if began >= window.opens {
                self.operations += batch;
                self.latencies.record(self.ended - before_last, batch);
            }
            wanted = if self.ended - began < BATCH_TIME {
                batch + batch / 4 + 1
            } else {
                (batch - batch / 4).saturating_sub(1).max(1)
            };
        }
    }
}

/// Out of line, so that each contender's loop is compiled, and shows in a profile, by itself.
#[inline(never)]
fn run_batch<'a, C: Contender>(contender: &'a C, worker: &mut C::Worker<'a>, operations: u64) {
    for _ in 0..operations {
        contender.step(worker);
    }
}

impl Default for Latencies {
    fn default() -> Self {
        const MINUTE_NS: u64 = 60_000_000_000;
        // Fixed bounds, so that recording never allocates.
        Self(Histogram::new_with_max(MINUTE_NS, 2).expect("the bounds are valid"))
    }
}

impl Latencies {
    /// A sample stands for its whole batch, or slow spells, whose batches are short, would count
    /// too often.
    fn record(&mut self, latency: Duration, batch: u64) {
        self.0.saturating_record_n(latency.as_nanos() as u64, batch);
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.0.add(&other.0).expect("all have the same bounds");
    }

    pub(super) fn quantile_ns(&self, quantile: f64) -> u64 {
        self.0.value_at_quantile(quantile)
    }
}
