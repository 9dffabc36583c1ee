#![doc = include_str!("../README.md")]
#![allow(
    missing_docs,
    missing_debug_implementations,
    reason = "only the harness uses it"
)]

pub mod check;
mod cli;
mod commands;
pub mod contender;
pub mod experiment;
mod failure;
pub mod families;
mod heap;
mod machine;
mod output;
mod ratio;
mod record;
mod report;
pub mod ring;
mod runner;
#[cfg(any(test, feature = "testing"))]
pub mod testing;
mod text;

use std::io::ErrorKind;
use std::process::ExitCode;

use clap::Parser;

pub use cli::MOST_THREADS;
use experiment::Suites;
use failure::Failure;
pub use output::notice;
pub use runner::Placement;

/// Runs the command line on these suites.
pub fn main(suites: Suites) -> ExitCode {
    match commands::execute(cli::Cli::parse(), suites) {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has all that it wants.
        Err(Failure::Output(error)) if error.kind() == ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(failure) => {
            notice(format_args!("error: {failure}"));
            failure.exit_code()
        }
    }
}
