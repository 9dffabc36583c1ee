//! Measures one case at one thread count: every contender, with their repeats interleaved.

mod busy;
mod control;
mod crew;
mod placement;
mod shift;
#[cfg(test)]
mod tests;
mod timed;
mod watchdog;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use busy::BusyThreads;
pub use control::parallelism;
pub use placement::Placement;
use shift::{Latencies, Window};
pub use timed::Instance;
use timed::{Built, Sample};
use watchdog::{Patience, Stall, Watch};

use crate::experiment::{Case, Life, Shape};
use crate::failure::Failure;
use crate::heap;
use crate::record::Figures;

/// How to measure.
#[derive(Clone, Copy)]
pub struct Method {
    pub duration: Duration,
    pub repeats: u64,
    pub placement: Placement,
    pub available_bytes: Option<u64>,
    pub busy_threads: usize,
    /// A contender with little data has stalled if it finishes no operation for this long.
    pub patience: Duration,
}

pub struct Row {
    /// One for each entrant of the case.
    pub outcomes: Vec<Outcome>,
    pub parallelism: f64,
}

#[derive(Clone)]
pub enum Outcome {
    Skipped(&'static str),
    /// With the first failed check, if any.
    Measured(Figures, Option<String>),
}

/// One contender's progress through a row.
struct Lane {
    /// Known in advance for one that does not run.
    outcome: Option<Outcome>,
    built: Option<Built>,
    samples: Vec<Sample>,
}

/// After a stall the row starts again without that contender, so that the others stay interleaved.
pub fn run_row(case: &Arc<Case>, shape: Shape, mut method: Method) -> Result<Row, Failure> {
    method.placement = case.placement.unwrap_or(method.placement);
    let _busy = BusyThreads::start(method.busy_threads, shape.threads, method.placement)?;
    let patience = Patience::new(method.patience, case.bytes);
    let mut settled = vec![None; case.entrants.len()];
    loop {
        let (case, known) = (Arc::clone(case), settled.clone());
        let attempt = move |watch: &Watch| interleave(&case, shape, method, known, watch);
        match watchdog::supervise(patience, attempt)? {
            Ok(row) => return row,
            Err(stall) => settled[stall.entrant] = Some(stalled(stall)),
        }
    }
}

fn interleave(
    case: &Case,
    shape: Shape,
    method: Method,
    settled: Vec<Option<Outcome>>,
    watch: &Watch,
) -> Result<Row, Failure> {
    let placement = method.placement;
    let _binding = placement.bind_memory()?;
    let inputs = (case.draw)(shape);
    let mut lanes = Vec::new();
    for (entrant, outcome) in case.entrants.iter().zip(settled) {
        lanes.push(Lane {
            outcome: outcome.or(entrant.recipe.unsupported(&inputs).map(Outcome::Skipped)),
            built: None,
            samples: Vec::new(),
        });
    }
    let all_fit = method
        .available_bytes
        .is_none_or(|available| case.bytes.saturating_mul(lanes.len() as u64) <= available);
    let window = Window::new(case.life, method.duration);

    let mut controls = Vec::new();
    for repeat in 0..method.repeats as usize {
        watch.attend(None);
        controls.push(parallelism(shape.threads, placement)?);
        // Taking turns to go first spreads any effect of the order.
        for place in (0..lanes.len()).map(|turn| (turn + repeat) % case.entrants.len()) {
            let lane = &mut lanes[place];
            if lane.outcome.is_some() {
                continue;
            }
            watch.attend(Some(place));
            let mut built = lane.built.take().unwrap_or_else(|| {
                let before = heap::net_bytes();
                Built {
                    contender: case.entrants[place].recipe.build(&inputs),
                    heap_bytes: heap::net_bytes().wrapping_sub(before),
                }
            });
            lane.samples
                .push(built.run(shape.threads, window, placement, watch)?);
            lane.built = Some(built).filter(|_| case.life == Life::Steady && all_fit);
            if watch.is_abandoned() {
                return Err(Failure::Unverified(1));
            }
        }
    }
    let mut outcomes = Vec::new();
    for (place, lane) in lanes.into_iter().enumerate() {
        watch.attend(Some(place));
        drop(lane.built);
        outcomes.push(lane.outcome.unwrap_or_else(|| summarise(lane.samples)));
    }
    watch.attend(None);
    Ok(Row {
        outcomes,
        parallelism: median(controls),
    })
}

/// Its rate is the most that it can have had, so that it still counts in a geometric mean.
fn stalled(Stall { waited, .. }: Stall) -> Outcome {
    let rate = waited.as_secs_f64().recip();
    let figures = Figures {
        ops_per_sec: rate,
        min: rate,
        max: rate,
        verified: false,
        stalled: true,
        p50_ns: waited.as_nanos() as u64,
        p99_ns: waited.as_nanos() as u64,
        series: Vec::new(),
        metrics: BTreeMap::new(),
    };
    let fault = format!(
        "it made no progress for {waited:?}; its threads are left behind, and may disturb later rows"
    );
    Outcome::Measured(figures, Some(fault))
}

fn summarise(mut samples: Vec<Sample>) -> Outcome {
    let fault = samples
        .iter()
        .find_map(|sample| sample.verdict.clone().err());
    samples.sort_by(|a, b| a.ops_per_sec.total_cmp(&b.ops_per_sec));
    let series = samples[samples.len() / 2].series.clone();
    let rates: Vec<_> = samples.iter().map(|sample| sample.ops_per_sec).collect();
    let mut latencies = Latencies::default();
    let mut metrics = BTreeMap::<_, Vec<_>>::new();
    for sample in samples {
        latencies.merge(&sample.latencies);
        for (metric, value) in sample.verdict.unwrap_or_default() {
            metrics.entry(metric).or_default().push(value);
        }
    }
    let medians = metrics
        .into_iter()
        .map(|(metric, values)| (metric, median(values)));
    let figures = Figures {
        min: rates.iter().copied().fold(f64::INFINITY, f64::min),
        max: rates.iter().copied().fold(0.0, f64::max),
        ops_per_sec: median(rates),
        verified: fault.is_none(),
        stalled: false,
        p50_ns: latencies.quantile_ns(0.5),
        p99_ns: latencies.quantile_ns(0.99),
        metrics: medians.collect(),
        series,
    };
    Outcome::Measured(figures, fault)
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}
