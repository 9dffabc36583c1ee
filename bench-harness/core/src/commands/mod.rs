//! What each command does.

pub mod plan;
pub mod run;

use std::io::{self, Write};

use sync_core::{Clock, Topology};

use crate::cli::{Cli, Command, Options};
use crate::experiment::{Billing, Suites};
use crate::failure::Failure;
use crate::families::ycsb::Workload;
use crate::machine::{Machine, gibibytes};
use crate::runner::{median, parallelism};

pub fn execute(
    Cli {
        command,
        mut options,
    }: Cli,
    suites: Suites,
) -> Result<(), Failure> {
    let (name, selection) = match command {
        None => {
            return run::run(
                plan::tour(suites, &options),
                &options,
                suites,
                &mut io::stdout(),
            );
        }
        Some(
            Command::List
            | Command::Machine
            | Command::Workload { .. }
            | Command::Report { .. }
            | Command::Compare { .. },
        ) if options.html.is_some() => {
            return Err(Failure::BadInput(
                "--html is for a command that runs experiments".into(),
            ));
        }
        Some(Command::Report { files, out }) => {
            return crate::report::from_files(&files, &out, suites);
        }
        Some(Command::Compare { old, new }) => {
            return crate::report::compare(&old, &new, options.format);
        }
        Some(Command::List) => return Ok(list(suites)?),
        Some(Command::Machine) => return describe_machine(&options),
        Some(Command::Workload { file, overrides }) => {
            let workload = Workload::load(&file, &overrides.properties)?;
            return Ok(write!(io::stdout(), "{workload}")?);
        }
        Some(Command::Epvs(selection)) => ("epvs", selection),
        Some(Command::Mvrlu(selection)) => ("mvrlu", selection),
        Some(Command::MoccMql(selection)) => ("mocc-mql", selection),
        Some(Command::Sbs(selection)) => ("sbs", selection),
        Some(Command::Versionlock(selection)) => ("versionlock", selection),
    };
    let suite = suites.iter().find(|suite| suite.name == name);
    let suite = suite.expect("each crate has a suite");
    options.all_contenders |= selection.all;
    run::run(
        plan::selected(suite, &selection, &options)?,
        &options,
        suites,
        &mut io::stdout(),
    )
}

fn list(suites: Suites) -> io::Result<()> {
    let out = &mut io::stdout().lock();
    for suite in suites {
        for experiment in suite.experiments {
            let billing = match experiment.billing {
                Billing::Headline => "headline",
                Billing::OnRequest => "",
            };
            let (name, repeats) = (experiment.name, experiment.repeats.unwrap_or("-"));
            let (suite, summary) = (suite.name, experiment.summary);
            writeln!(
                out,
                "{suite:<12} {name:<13} {billing:<9} {repeats:<14} {summary}"
            )?;
        }
    }
    Ok(())
}

fn describe_machine(options: &Options) -> Result<(), Failure> {
    let (machine, placement) = (Machine::detect(), run::placement(options)?);
    let out = &mut io::stdout().lock();
    writeln!(out, "cpu: {}", machine.cpu)?;
    writeln!(out, "system: {}, {}", machine.os, machine.arch)?;
    let memory = machine.memory_bytes.map_or("unknown".into(), gibibytes);
    writeln!(out, "memory: {memory}")?;
    writeln!(out, "cpus: {}", machine.cpus)?;
    writeln!(out, "numa nodes: {}", machine.numa_nodes)?;
    for node in Topology::system().nodes() {
        let cpus = Vec::from_iter(node.cpus().iter().map(ToString::to_string));
        writeln!(out, "node {}: cpus [{}]", node.id(), cpus.join(", "))?;
    }
    writeln!(out, "clock source: {}", Clock::auto().source())?;
    match Clock::hardware() {
        Ok(clock) => writeln!(out, "ordo boundary: {} ticks", clock.boundary())?,
        Err(why) => writeln!(out, "ordo boundary: none, because {why}")?,
    }
    for threads in run::thread_counts(options, None, placement)? {
        let samples = (0..options.repeats).map(|_| parallelism(threads, placement));
        let speed_up = median(samples.collect::<Result<_, _>>()?);
        writeln!(out, "parallelism at {threads} thread(s): {speed_up:.2}")?;
    }
    Ok(())
}
