//! The one trait through which everything is measured.

use std::sync::Arc;

use serde::Serialize;

/// A structure under a workload.
pub trait Contender: Sync + Sized + 'static {
    /// What all contenders of a case share: sizes, and operations drawn in advance.
    type Inputs: Send + Sync + 'static;
    /// What tells apart contenders that run the same code. That code is then compiled once.
    type Variant: Copy + Send + Sync;
    /// One thread's state. It is made on that thread, and stays there.
    type Worker<'a>;
    /// What a worker did.
    type Tally: Send + 'static;

    /// Why it cannot run on these inputs, if so.
    fn unsupported(_inputs: &Self::Inputs, _: Self::Variant) -> Option<&'static str> {
        None
    }

    fn build(inputs: Arc<Self::Inputs>, variant: Self::Variant) -> Self;

    /// Makes settings that belong to the whole process, before each run.
    fn prepare(&self) {}

    fn worker(&self, thread: usize) -> Self::Worker<'_>;

    /// Housekeeping between operations, every few microseconds. Returns how many of `wanted`
    /// operations to run next; zero ends this worker's run.
    fn begin_batch<'a>(&'a self, _worker: &mut Self::Worker<'a>, wanted: u64) -> u64 {
        wanted
    }

    /// More than one where a step is a run of operations that cannot be split.
    fn operations_per_step(&self) -> u64 {
        1
    }

    /// Runs one operation.
    fn step<'a>(&'a self, worker: &mut Self::Worker<'a>);

    fn finish<'a>(&'a self, worker: Self::Worker<'a>) -> Self::Tally;

    /// Checks the structure against what the workers did. It may be run again afterwards.
    fn verify(&mut self, run: Finished<Self::Tally>) -> Verdict;

    /// How the run that has just been verified went over time, if that is of interest.
    fn series(&mut self) -> Vec<Moment> {
        Vec::new()
    }
}

/// A slice of a run.
#[derive(Clone, Copy, Debug, Serialize, serde::Deserialize)]
pub struct Moment {
    /// Its middle.
    pub at_ms: f64,
    pub ops_per_sec: f64,
    pub abort_ratio: f64,
}

/// What is known about a run that has ended.
pub struct Finished<T> {
    /// One for each thread, in order.
    pub tallies: Vec<T>,
    /// Heap bytes that building and running have added.
    pub heap_bytes: isize,
}

/// The run's own figures, or what was wrong with it.
pub type Verdict = Result<Vec<(Metric, f64)>, String>;

/// A figure that only some experiments have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(into = "&str")]
pub enum Metric {
    BytesPerEntry,
    /// The share of attempts that aborted.
    AbortRatio,
    /// The most operations of a thread, over the fewest.
    Spread,
    /// Links reached by trailing, for each operation.
    Trailed,
    /// Snapshots copied, for each operation.
    Copied,
    /// Snapshots gathered, for each operation.
    Gathered,
    /// Sums of a whole table, each second.
    SumsPerSec,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, serde::Deserialize)]
#[serde(into = "&str", rename_all = "lowercase")]
pub enum Role {
    Ours,
    /// What a user would pick instead: a published crate, or a lock around plain data.
    Peer,
    /// A scheme that the paper compares with, written here.
    Baseline,
    /// No synchronization.
    Limit,
}

impl Metric {
    pub const ALL: [Self; 7] = [
        Self::BytesPerEntry,
        Self::AbortRatio,
        Self::Spread,
        Self::Trailed,
        Self::Copied,
        Self::Gathered,
        Self::SumsPerSec,
    ];
}

impl From<Metric> for &'static str {
    fn from(metric: Metric) -> Self {
        match metric {
            Metric::BytesPerEntry => "bytes_per_entry",
            Metric::AbortRatio => "abort_ratio",
            Metric::Spread => "spread",
            Metric::Trailed => "trailed",
            Metric::Copied => "copied",
            Metric::Gathered => "gathered",
            Metric::SumsPerSec => "sums_per_sec",
        }
    }
}

impl From<Role> for &'static str {
    fn from(role: Role) -> Self {
        match role {
            Role::Ours => "ours",
            Role::Peer => "peer",
            Role::Baseline => "baseline",
            Role::Limit => "limit",
        }
    }
}

pub fn abort_ratio(attempts: u64, commits: u64) -> f64 {
    attempts.saturating_sub(commits) as f64 / attempts.max(1) as f64
}
