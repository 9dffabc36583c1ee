//! One result, as it is saved.

use std::collections::BTreeMap;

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
}

/// What the repeats measured.
#[derive(Clone, Debug, Serialize)]
pub struct Figures {
    /// The median.
    pub ops_per_sec: f64,
    pub min: f64,
    pub max: f64,
    pub verified: bool,
    pub p50_ns: u64,
    pub p99_ns: u64,
    /// Of the median repeat.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub series: Vec<Moment>,
    #[serde(flatten)]
    pub metrics: BTreeMap<Metric, f64>,
}
