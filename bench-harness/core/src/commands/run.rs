//! Runs a plan and prints its results.

use std::io::Write;
use std::sync::Arc;

use indicatif::{ProgressBar, ProgressStyle};

use super::plan::{self, Planned};
use crate::cli::Options;
use crate::experiment::{Case, Shape, Suites};
use crate::failure::Failure;
use crate::machine::Machine;
use crate::output::{Printer, notice};
use crate::record::{FORMAT, Record, RunId};
use crate::report::Destination;
use crate::runner::{Method, Outcome, Placement, Row, run_row};

pub fn run(
    mut plans: Vec<Planned>,
    options: &Options,
    suites: Suites,
    out: &mut dyn Write,
) -> Result<(), Failure> {
    let (machine, run) = (Machine::detect(), RunId::fresh());
    let method = Method {
        duration: options.duration,
        repeats: options.repeats,
        placement: placement(options)?,
        available_bytes: machine.available_bytes,
        busy_threads: options.busy as usize,
        patience: options.patience,
    };
    let from_file = plans.first().and_then(|plan| plan.threads);
    let thread_counts = thread_counts(options, from_file, method.placement)?;
    plan::narrow(&mut plans, options)?;
    plan::check_memory(&plans, machine.available_bytes.unwrap_or(u64::MAX))?;
    let page = options.html.as_deref().map(Destination::new).transpose()?;
    if cfg!(debug_assertions) {
        notice("warning: this is a debug build; measure with --release");
    }

    let cases: usize = plans.iter().map(|plan| plan.cases.len()).sum();
    let progress = progress_bar(cases * thread_counts.len());
    let mut printer = Printer::new(out, options.format);
    let mut results = Vec::new();
    for plan in &mut plans {
        progress.set_message(format!("{} {}", plan.suite, plan.experiment));
        for case in std::mem::take(&mut plan.cases).into_iter().map(Arc::new) {
            for &threads in &thread_counts {
                let shape = Shape {
                    threads,
                    seed: options.seed,
                    duration: options.duration,
                };
                let row = run_row(&case, shape, method)?;
                progress.inc(1);
                progress.suspend(|| {
                    let records = records(plan, &case, threads, row, options, &machine, &run);
                    results.extend_from_slice(&records);
                    printer.row(records)
                })?;
            }
        }
        progress.suspend(|| printer.end_experiment())?;
    }
    if let Some(page) = page {
        page.write_fresh(&results, suites)?;
    }
    match results
        .iter()
        .filter(|record| !record.figures.verified)
        .count()
    {
        0 => Ok(()),
        count => Err(Failure::Unverified(count)),
    }
}

/// The placement that the options ask for, once it is known to be possible.
pub(super) fn placement(options: &Options) -> Result<Placement, Failure> {
    let placement = Placement {
        cpu_node: options.cpu_node,
        memory_node: options.memory_node,
    };
    let blame = |option| move |error| Failure::BadInput(format!("{option}: {error}"));
    placement.cpus().map_err(blame("--cpu-node"))?;
    drop(placement.bind_memory().map_err(blame("--memory-node"))?);
    Ok(placement)
}

pub(super) fn thread_counts(
    options: &Options,
    default: Option<u64>,
    at: Placement,
) -> Result<Vec<usize>, Failure> {
    let mut counts = Vec::from_iter(options.threads.iter().map(|&count| count as usize));
    if counts.is_empty()
        && let Some(count) = default
    {
        counts.push(count as usize);
    } else if counts.is_empty() {
        // A container's CPU quota can be below the number of CPUs that it sees.
        let quota = sync_core::usable_cpus().get();
        counts.extend((0..=at.cpus()?.len().min(quota).ilog2()).map(|power| 1 << power));
    }
    counts.sort_unstable();
    counts.dedup();
    Ok(counts)
}

/// The row's results. Skips and failed checks are reported on the way.
fn records(
    plan: &Planned,
    case: &Case,
    threads: usize,
    row: Row,
    options: &Options,
    machine: &Machine,
    run: &RunId,
) -> Vec<Record> {
    let mut records = Vec::new();
    for (entrant, outcome) in case.entrants.iter().zip(row.outcomes) {
        let who = format!(
            "{} in {} {} at {threads} thread(s)",
            entrant.name, plan.experiment, case.name
        );
        let (figures, fault) = match outcome {
            Outcome::Skipped(reason) => {
                notice(format_args!("skipped {who}: {reason}"));
                continue;
            }
            Outcome::Measured(figures, fault) => {
                if let Some(fault) = &fault {
                    notice(format_args!("check failed for {who}: {fault}"));
                }
                (figures, fault)
            }
        };
        let (cpu_node, memory_node) = match case.placement {
            Some(placement) => (placement.cpu_node, placement.memory_node),
            None => (options.cpu_node, options.memory_node),
        };
        records.push(Record {
            format: FORMAT,
            suite: plan.suite,
            experiment: plan.experiment,
            case: case.name.clone(),
            contender: entrant.name,
            role: entrant.role,
            threads,
            figures,
            parallelism: row.parallelism,
            seed: options.seed,
            repeats: options.repeats,
            duration_ms: options.duration.as_secs_f64() * 1e3,
            size: options.size,
            full: options.full,
            cpu_node: cpu_node.map(|node| node.0),
            memory_node: memory_node.map(|node| node.0),
            machine: machine.clone(),
            busy: options.busy,
            run: run.clone(),
            caveat: entrant.caveat,
            fault,
        });
    }
    records
}

/// Drawn only on a terminal, and only between measurements.
fn progress_bar(rows: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len}");
    ProgressBar::new(rows as u64).with_style(style.expect("the template is valid"))
}
