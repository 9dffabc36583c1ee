//! Measures one case at one thread count: every contender, with their repeats interleaved.

mod control;
mod crew;
mod placement;
mod timed;

use std::collections::BTreeMap;
use std::time::Duration;

pub use control::parallelism;
pub use placement::Placement;
pub use timed::{Built, Instance};
use timed::{Latencies, Sample, Window};

use crate::experiment::{Case, Entrant, Life, Shape};
use crate::failure::Failure;
use crate::record::Figures;

/// How to measure.
#[derive(Clone, Copy)]
pub struct Method {
    pub duration: Duration,
    pub repeats: u64,
    pub placement: Placement,
    pub available_bytes: Option<u64>,
}

pub struct Row<'c> {
    pub outcomes: Vec<(&'c Entrant, Outcome)>,
    pub parallelism: f64,
}

pub enum Outcome {
    Skipped(&'static str),
    /// With the first failed check, if any.
    Measured(Figures, Option<String>),
}

/// One contender's progress through a row.
struct Lane<'c> {
    entrant: &'c Entrant,
    unsupported: Option<&'static str>,
    instance: Option<Box<dyn Instance>>,
    samples: Vec<Sample>,
}

pub fn run_row<'c>(case: &'c Case, shape: Shape, method: Method) -> Result<Row<'c>, Failure> {
    let placement = case.placement.unwrap_or(method.placement);
    let _binding = placement.bind_memory()?;
    let inputs = (case.draw)(shape);
    let lane = |entrant: &'c Entrant| Lane {
        entrant,
        unsupported: (entrant.unsupported)(&inputs),
        instance: None,
        samples: Vec::new(),
    };
    let mut lanes: Vec<_> = case.entrants.iter().map(lane).collect();
    let all_fit = method
        .available_bytes
        .is_none_or(|available| case.bytes.saturating_mul(lanes.len() as u64) <= available);
    let window = Window::new(case.life, method.duration);

    let mut controls = Vec::new();
    for repeat in 0..method.repeats as usize {
        controls.push(parallelism(shape.threads, placement)?);
        // Taking turns to go first spreads any effect of the order.
        for turn in 0..lanes.len() {
            let lane = &mut lanes[(turn + repeat) % case.entrants.len()];
            if lane.unsupported.is_some() {
                continue;
            }
            let build = || (lane.entrant.build)(&inputs);
            let mut instance = lane.instance.take().unwrap_or_else(build);
            lane.samples
                .push(instance.run(shape.threads, window, placement)?);
            lane.instance = Some(instance).filter(|_| case.life == Life::Steady && all_fit);
        }
    }
    let outcome = |lane: Lane<'c>| match lane.unsupported {
        Some(reason) => (lane.entrant, Outcome::Skipped(reason)),
        None => (lane.entrant, summarise(lane.samples)),
    };
    Ok(Row {
        outcomes: lanes.into_iter().map(outcome).collect(),
        parallelism: median(controls),
    })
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

#[cfg(test)]
pub mod tests {
    use super::*;

    /// What is wrong with each contender of `case` after a brief run on two threads.
    pub fn faults(case: &Case) -> Vec<Option<String>> {
        let method = Method {
            duration: Duration::from_millis(5),
            repeats: 2,
            placement: Placement::default(),
            available_bytes: None,
        };
        let row = run_row(
            case,
            Shape {
                threads: 2,
                seed: 1,
                duration: method.duration,
            },
            method,
        )
        .unwrap();
        let fault = |(_, outcome)| match outcome {
            Outcome::Measured(figures, fault) => {
                assert_eq!(figures.verified, fault.is_none());
                fault
            }
            Outcome::Skipped(reason) => Some(reason.to_owned()),
        };
        row.outcomes.into_iter().map(fault).collect()
    }

    #[test]
    fn medians_of_odd_and_even_counts() {
        assert_eq!(median(vec![9.0, 1.0, 2.0]), 2.0);
        assert_eq!(median(vec![9.0, 1.0, 2.0, 4.0]), 3.0);
    }
}
