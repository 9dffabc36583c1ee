//! One thread's part in a timed run: the size of its batches, and what it measures.

use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::crew::Starter;
use super::watchdog::Pulse;
use crate::experiment::Life;
use crate::heap;

/// Batches are sized to about this, which makes reading the clock cheap and stopping prompt.
const BATCH_TIME: Duration = Duration::from_micros(20);

/// The part of a run that counts, from the common start.
#[derive(Clone, Copy)]
pub(super) struct Window {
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

    /// How long it had been open at `ended`; never zero.
    pub(super) fn open_until(self, ended: Duration) -> Duration {
        ended
            .saturating_sub(self.opens)
            .max(Duration::from_nanos(1))
    }
}

pub struct Shift<'a> {
    pub(super) thread: usize,
    pub(super) pulse: Pulse<'a>,
    pub(super) totals: Totals,
    starter: Option<Starter<'a>>,
    start: Instant,
    window: Window,
    wanted: u64,
    heap_before: isize,
}

#[derive(Default)]
pub(super) struct Totals {
    pub(super) steps: u64,
    pub(super) ended: Duration,
    pub(super) latencies: Latencies,
    pub(super) heap_bytes: isize,
}

impl<'a> Shift<'a> {
    pub(super) fn new(
        thread: usize,
        starter: Starter<'a>,
        window: Window,
        pulse: Pulse<'a>,
    ) -> Self {
        Self {
            thread,
            pulse,
            totals: Totals::default(),
            starter: Some(starter),
            start: Instant::now(),
            window,
            wanted: 1,
            heap_before: heap::net_bytes(),
        }
    }

    /// Waits for the other threads.
    #[inline(never)]
    pub(super) fn start(&mut self) {
        self.pulse.answer();
        self.start = self.starter.take().expect("a shift starts once").wait();
        self.totals.ended = self.elapsed();
    }

    #[inline(never)]
    pub(super) fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }

    /// How many steps to run next, until the window closes.
    #[inline(never)]
    pub(super) fn next_batch(&self) -> Option<u64> {
        // A thread that starts very late still does one batch, so that no run is empty.
        (self.totals.ended < self.window.closes || self.totals.steps == 0).then_some(self.wanted)
    }

    #[inline(never)]
    pub(super) fn end_batch(&mut self, steps: u64, before_last: Duration) {
        let (began, ended) = (self.totals.ended, self.elapsed());
        self.totals.ended = ended;
        if began >= self.window.opens {
            self.totals.steps += steps;
            self.totals.latencies.record(ended - before_last, steps);
        }
        self.wanted = if ended - began < BATCH_TIME {
            steps + steps / 4 + 1
        } else {
            (steps - steps / 4).saturating_sub(1).max(1)
        };
        self.pulse.answer();
    }

    #[inline(never)]
    pub(super) fn end(&mut self) {
        self.totals.heap_bytes = heap::net_bytes().wrapping_sub(self.heap_before);
    }
}

pub(super) struct Latencies(Histogram<u64>);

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
