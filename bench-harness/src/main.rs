//! Benchmarks the manycore crates beside the crates that people use today.

mod check;
mod cli;
mod commands;
mod contender;
mod experiment;
mod failure;
mod heap;
mod machine;
mod output;
mod ratio;
mod record;
mod report;
mod ring;
mod runner;
mod suites;
#[cfg(test)]
mod testing;
mod text;
mod ycsb;

use std::io::ErrorKind;
use std::process::ExitCode;

use clap::Parser;

use failure::Failure;

fn main() -> ExitCode {
    match commands::execute(cli::Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has all that it wants.
        Err(Failure::Output(error)) if error.kind() == ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(failure) => {
            output::notice(format_args!("error: {failure}"));
            failure.exit_code()
        }
    }
}
