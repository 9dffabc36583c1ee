//! The experiments of each crate, with their peers and baselines.

mod churn;
pub mod epvs;
mod ledger;
mod locks;
pub mod mocc;
pub mod mvrlu;
pub mod sbs;
mod stores;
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

const NO_ORDER: &str = "no key order, so no scans";
