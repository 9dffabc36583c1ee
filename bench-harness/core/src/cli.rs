//! The command line.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};
use sync_core::NodeId;

pub const MOST_THREADS: u64 = 4096;
const DURATIONS: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(3600);

/// Benchmarks the manycore crates beside the crates that people use today.
///
/// With no command, it gives a short tour of every crate.
#[derive(Debug, Parser)]
#[command(name = "bench-harness", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub options: Options,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Version locks, the versioned cell and the hash map
    Versionlock(Selection),
    /// Epoch-protected version schemes and the resizable array
    Epvs(Selection),
    /// Multi-version read-log-update and its collections
    Mvrlu(Selection),
    /// Serializable transactions and the fair queue lock
    MoccMql(Selection),
    /// Snapshot-based synchronization and its ordered map
    Sbs(Selection),
    /// Print a YCSB workload file's resolved properties, and run nothing
    Workload {
        file: PathBuf,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// List every experiment
    List,
    /// Describe this machine
    Machine,
    /// Make one HTML page from results saved with --format json
    Report {
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        /// The page; a name that ends in .svg gets its overview chart alone
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Show how our ratio to the best peer moved between two files saved with --format json
    Compare { old: PathBuf, new: PathBuf },
}

#[derive(Debug, Args)]
pub struct Selection {
    /// Experiments to run [default: the headline ones]
    pub experiments: Vec<String>,
    /// Run every experiment, and every contender
    #[arg(long, conflicts_with = "experiments")]
    pub all: bool,
    /// Run a YCSB workload file instead
    #[arg(long, value_name = "FILE", conflicts_with_all = ["experiments", "all"])]
    pub workload: Option<PathBuf>,
    #[command(flatten)]
    pub overrides: Overrides,
}

#[derive(Debug, Args)]
pub struct Overrides {
    /// Override a property of the workload file
    #[arg(short = 'p', value_name = "KEY=VALUE", value_parser = parse_override)]
    pub properties: Vec<(String, String)>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Options for every run")]
pub struct Options {
    /// Thread counts [default: a workload file's threadcount, or powers of two up to the CPUs available]
    #[arg(long, global = true, value_delimiter = ',', value_name = "N,..", value_parser = count(MOST_THREADS))]
    pub threads: Vec<u64>,
    /// Length of each timed run
    #[arg(long, global = true, default_value = "50ms", value_parser = parse_duration)]
    pub duration: Duration,
    /// Timed runs of each contender; the median is reported
    #[arg(long, global = true, default_value = "5", value_name = "N", value_parser = count(10_000))]
    pub repeats: u64,
    /// Unrelated threads that burn CPU on the workers' CPUs
    #[arg(long, global = true, default_value = "0", value_name = "N", value_parser = count_from(0, MOST_THREADS))]
    pub busy: u64,
    /// How long a contender may finish no operation before it is given up
    #[arg(long, global = true, default_value = "10s", value_name = "DURATION", value_parser = parse_duration)]
    pub patience: Duration,
    /// Seed for keys and operations
    #[arg(long, global = true, default_value = "1", value_name = "N")]
    pub seed: u64,
    /// Run only these contenders
    #[arg(long, global = true, value_delimiter = ',', value_name = "NAME,..", value_parser = parse_name)]
    pub contenders: Vec<String>,
    /// Also run the contenders that are left out by default
    #[arg(long, global = true, conflicts_with = "contenders")]
    pub all_contenders: bool,
    /// Run only these cases
    #[arg(long, global = true, value_delimiter = ',', value_name = "NAME,..", value_parser = parse_name)]
    pub cases: Vec<String>,
    /// Use the papers' data sizes
    #[arg(long, global = true)]
    pub full: bool,
    /// Use this many keys or items in place of each experiment's own size
    #[arg(long, global = true, conflicts_with = "full", value_name = "N", value_parser = count(1 << 31))]
    pub size: Option<u64>,
    /// How to print results
    #[arg(long, global = true, value_enum, default_value_t, ignore_case = true)]
    pub format: Format,
    /// Also write the results as a page of charts
    #[arg(long, global = true, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// Keep threads on this NUMA node
    #[arg(long, global = true, value_name = "NODE", value_parser = parse_node)]
    pub cpu_node: Option<NodeId>,
    /// Take memory from this NUMA node (needs the `hwloc` feature)
    #[arg(long, global = true, value_name = "NODE", value_parser = parse_node)]
    pub memory_node: Option<NodeId>,
}

#[derive(Clone, Copy, Debug, Default, ValueEnum)]
pub enum Format {
    #[default]
    Table,
    /// JSON Lines
    Json,
    Csv,
}

fn count(most: u64) -> impl Fn(&str) -> Result<u64, String> + Clone {
    count_from(1, most)
}

fn count_from(least: u64, most: u64) -> impl Fn(&str) -> Result<u64, String> + Clone {
    move |text| {
        let count = text.trim().parse().ok();
        count
            .filter(|count| (least..=most).contains(count))
            .ok_or_else(|| format!("expected a whole number from {least} to {most}"))
    }
}

fn parse_duration(text: &str) -> Result<Duration, String> {
    let duration = humantime::parse_duration(text).map_err(|error| error.to_string())?;
    Some(duration)
        .filter(|duration| DURATIONS.contains(duration))
        .ok_or_else(|| "expected a time from 1ms to 1h".into())
}

fn parse_name(text: &str) -> Result<String, &'static str> {
    Some(text.trim().to_owned())
        .filter(|name| !name.is_empty())
        .ok_or("expected a name")
}

fn parse_node(text: &str) -> Result<NodeId, &'static str> {
    let number = text.trim().parse().map_err(|_| "expected a node number")?;
    Ok(NodeId(number))
}

fn parse_override(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    Ok((parse_name(key)?, value.to_owned()))
}
