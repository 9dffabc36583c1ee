//! Runs made-up contenders as the command line would, and helps to make wrong ones.

use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use clap::Parser;
use serde_json::Value;

use crate::cli::Cli;
use crate::commands::plan::Planned;
use crate::commands::run::run;
use crate::contender::{Contender, Role};
use crate::experiment::{Case, Lineup};

/// What the command prints for `case`, and its exit code.
pub fn command(case: Case, arguments: &str) -> (String, ExitCode) {
    let arguments = format!("bench-harness --duration 5ms {arguments}");
    let plan = Planned {
        suite: "test",
        experiment: "test",
        cases: vec![case],
        sized_by: String::new(),
        threads: None,
    };
    let (options, mut out) = (Cli::parse_from(arguments.split(' ')).options, Vec::new());
    let code = run(vec![plan], &options, &[], &mut out)
        .map_or_else(|it| it.exit_code(), |()| ExitCode::SUCCESS);
    (String::from_utf8(out).unwrap(), code)
}

pub fn records(json_lines: &str) -> Vec<Value> {
    Vec::from_iter(
        json_lines
            .lines()
            .map(|line| serde_json::from_str(line).unwrap()),
    )
}

fn brief_run<C: Contender<Variant = ()>>(
    lineup: Lineup<C::Inputs>,
    threads: &str,
) -> (Vec<Value>, ExitCode) {
    let case = lineup.with::<C>("tested", Role::Peer).case();
    let (out, code) = command(
        case,
        &format!("--format json --repeats 4 --threads {threads}"),
    );
    (records(&out), code)
}

#[track_caller]
pub fn assert_verifies<C: Contender<Variant = ()>>(lineup: Lineup<C::Inputs>) {
    let (records, code) = brief_run::<C>(lineup, "1,2");
    assert!(
        records.len() == 2 && records.iter().all(|it| it["verified"] == true),
        "{records:?}"
    );
    assert_eq!(code, ExitCode::SUCCESS);
}

/// On two threads it ends in `verified: false` and exit code 1, for one of the `causes`.
#[track_caller]
pub fn assert_caught<C: Contender<Variant = ()>>(lineup: Lineup<C::Inputs>, causes: &[&str]) {
    let (records, code) = brief_run::<C>(lineup, "2");
    assert_eq!(
        (&records[0]["verified"], code),
        (&false.into(), ExitCode::from(1))
    );
    let fault = records[0]["fault"].as_str().unwrap();
    assert!(causes.iter().any(|cause| fault.contains(cause)), "{fault}");
}

/// Says when a wrong contender misbehaves: once in a few calls, so that even a run on a loaded
/// machine meets the fault.
#[derive(Default)]
pub struct Sometimes(AtomicU64);

impl Sometimes {
    pub fn now(&self) -> bool {
        self.0.fetch_add(1, Relaxed) % 7 == 6
    }
}
