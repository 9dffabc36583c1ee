//! The experiments of each crate, with their peers and baselines.

pub mod epvs;
mod ledger;
pub mod mvrlu;
mod ordered;
pub mod versionlock;

use crate::experiment::Suite;

pub const ALL: &[&Suite] = &[&versionlock::SUITE, &epvs::SUITE, &mvrlu::SUITE];

/// Every hash table gets this hasher, and so the same hashes.
pub type Hasher = foldhash::fast::FixedState;
