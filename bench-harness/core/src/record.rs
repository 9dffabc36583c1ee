//! One result, as it is saved.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::time::{SystemTime, UNIX_EPOCH};

use serde::Serialize;

use crate::contender::{Metric, Moment, Role};
use crate::machine::Machine;

/// Raised only when a field changes its meaning or goes away.
pub const FORMAT: u32 = 1;

/// A contender in one case at one thread count.
#[derive(Clone, Debug, Serialize)]
pub struct Record {
    pub format: u32,
    #[serde(rename = "crate")]
    pub suite: &'static str,
    pub experiment: &'static str,
    pub case: String,
    pub contender: &'static str,
    pub role: Role,
    pub threads: usize,
    #[serde(flatten)]
    pub figures: Figures,
    pub parallelism: f64,
    pub seed: u64,
    pub repeats: u64,
    pub duration_ms: f64,
    /// The `--size` option.
    pub size: Option<u64>,
    pub full: bool,
    pub cpu_node: Option<usize>,
    pub memory_node: Option<usize>,
    pub machine: Machine,
    pub busy: u64,
    pub run: RunId,
    /// How its guarantee is weaker than ours.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub caveat: Option<&'static str>,
    /// The first check that failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fault: Option<String>,
}

/// Shared by the results of one invocation, and by no others: its start, and a random number.
#[derive(Clone, Debug, Serialize)]
pub struct RunId(String);

impl RunId {
    pub fn fresh() -> Self {
        let start = humantime::format_rfc3339_seconds(SystemTime::now().max(UNIX_EPOCH));
        let random = RandomState::new().hash_one(std::process::id()) as u32;
        Self(format!("{start}-{random:08x}"))
    }
}

/// What the repeats measured.
#[derive(Clone, Debug, Serialize)]
pub struct Figures {
    /// The median.
    pub ops_per_sec: f64,
    pub min: f64,
    pub max: f64,
    pub verified: bool,
    /// It made no progress, and was given up.
    pub stalled: bool,
    pub p50_ns: u64,
    pub p99_ns: u64,
    /// Of the median repeat.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub series: Vec<Moment>,
    #[serde(flatten)]
    pub metrics: BTreeMap<Metric, f64>,
}
