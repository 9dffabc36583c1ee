//! The experiments of each crate, with their peers and baselines.

mod churn;
pub mod epvs;
mod ledger;
pub mod mocc;
pub mod mvrlu;
mod ordered;
pub mod sbs;
pub mod versionlock;

use crate::experiment::Suite;

pub const ALL: &[&Suite] = &[
    &versionlock::SUITE,
    &epvs::SUITE,
    &mvrlu::SUITE,
    &mocc::SUITE,
    &sbs::SUITE,
];

/// Every hash table gets this hasher, and so the same hashes.
pub type Hasher = foldhash::fast::FixedState;
