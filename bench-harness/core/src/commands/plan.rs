//! Turns the command line into cases, and rejects what is wrong before anything runs.

use std::path::Path;

use crate::cli::{Options, Selection};
use crate::experiment::{Billing, Case, Experiment, Sizing, Suite, Suites};
use crate::failure::{Failure, unknown};
use crate::families::ycsb::Workload;
use crate::machine::gibibytes;
use crate::output::notice;

/// An experiment with the cases to run.
pub struct Planned {
    pub suite: &'static str,
    pub experiment: &'static str,
    pub cases: Vec<Case>,
    /// What to blame if the cases do not fit in memory.
    pub sized_by: String,
    /// The thread count to use when the options give none.
    pub threads: Option<u64>,
}

pub(super) fn tour(suites: Suites, options: &Options) -> Vec<Planned> {
    let stop = |suite: &&Suite| {
        let mut planned = plan(suite, &suite.experiments[0], options)?;
        if options.cases.is_empty() {
            planned
                .cases
                .retain(|case| suite.tour.contains(&case.name.as_str()));
        }
        Some(planned)
    };
    suites.iter().filter_map(stop).collect()
}

pub(super) fn selected(
    suite: &Suite,
    selection: &Selection,
    options: &Options,
) -> Result<Vec<Planned>, Failure> {
    let overrides = &selection.overrides.properties;
    if let Some(file) = &selection.workload {
        return Ok(vec![workload(suite, file, overrides, options)?]);
    }
    if !overrides.is_empty() {
        return Err(Failure::BadInput("-p needs --workload FILE".into()));
    }
    let names = Vec::from_iter(suite.experiments.iter().map(|experiment| experiment.name));
    check_names("experiment", &selection.experiments, names)?;
    let is_chosen = |experiment: &&Experiment| match selection.experiments.as_slice() {
        [] => selection.all || experiment.billing == Billing::Headline,
        chosen => chosen.iter().any(|name| name == experiment.name),
    };
    let chosen = suite.experiments.iter().filter(is_chosen);
    Ok(chosen
        .filter_map(|experiment| plan(suite, experiment, options))
        .collect())
}

/// Keeps the cases and contenders that the options name.
pub(super) fn narrow(plans: &mut Vec<Planned>, options: &Options) -> Result<(), Failure> {
    if plans.is_empty() {
        return Ok(());
    }
    let is_named =
        |names: &[String], name: &str| names.is_empty() || names.iter().any(|n| n == name);
    let names = cases(plans).map(|case| case.name.as_str());
    check_names("case", &options.cases, names.collect())?;
    for plan in plans.iter_mut() {
        plan.cases
            .retain(|case| is_named(&options.cases, &case.name));
    }
    let names = cases(plans)
        .flat_map(|case| &case.entrants)
        .map(|entrant| entrant.name);
    check_names("contender", &options.contenders, names.collect())?;
    for plan in plans.iter_mut() {
        for case in &mut plan.cases {
            case.entrants
                .retain(|entrant| match options.contenders.as_slice() {
                    [] => options.all_contenders || !entrant.is_on_request,
                    named => is_named(named, entrant.name),
                });
        }
        plan.cases.retain(|case| !case.entrants.is_empty());
    }
    plans.retain(|plan| !plan.cases.is_empty());
    Ok(())
}

pub(super) fn check_memory(plans: &[Planned], available: u64) -> Result<(), Failure> {
    for plan in plans {
        if let Some(case) = plan.cases.iter().find(|case| case.bytes > available) {
            let (needed, available) = (gibibytes(case.bytes), gibibytes(available));
            return Err(Failure::BadInput(format!(
                "{} needs about {needed} of memory, and this machine has {available} available",
                plan.sized_by
            )));
        }
    }
    Ok(())
}

fn plan(suite: &Suite, experiment: &Experiment, options: &Options) -> Option<Planned> {
    let title = format!("{} {}", suite.name, experiment.name);
    let (sizing, sized_by) = match (options.size, options.full) {
        (Some(size), _) => (Sizing::Exactly(size), format!("{title} with --size {size}")),
        (None, true) => (Sizing::Full, format!("{title} with --full")),
        (None, false) => (Sizing::Usual, format!("{title} without a smaller --size")),
    };
    let cases = (experiment.cases)(sizing)
        .inspect_err(|reason| notice(format_args!("skipped {title}: {reason}")));
    Some(Planned {
        suite: suite.name,
        experiment: experiment.name,
        cases: cases.ok()?,
        sized_by,
        threads: None,
    })
}

fn workload(
    suite: &Suite,
    file: &Path,
    overrides: &[(String, String)],
    options: &Options,
) -> Result<Planned, Failure> {
    if options.full || options.size.is_some() {
        let advice =
            "a workload file sets its own size: use -p recordcount=N, not --full or --size";
        return Err(Failure::BadInput(advice.into()));
    }
    let workload = Workload::load(file, overrides)?;
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let file = file.display();
    let case = (suite.workload)(&name, &workload)
        .map_err(|cause| Failure::BadInput(format!("{file}: {cause}")))?;
    Ok(Planned {
        suite: suite.name,
        experiment: "workload",
        cases: vec![case],
        sized_by: format!(
            "{file}: recordcount={} with fieldcount={} and fieldlength={}",
            workload.records,
            workload.field_count,
            workload.field_lengths.range().end()
        ),
        threads: workload.threads,
    })
}

fn cases(plans: &[Planned]) -> impl Iterator<Item = &Case> {
    plans.iter().flat_map(|plan| &plan.cases)
}

fn check_names(what: &str, given: &[String], mut known: Vec<&str>) -> Result<(), Failure> {
    known.sort_unstable();
    known.dedup();
    match given.iter().find(|name| !known.contains(&name.as_str())) {
        Some(name) => Err(unknown(what, name, &known)),
        None => Ok(()),
    }
}
