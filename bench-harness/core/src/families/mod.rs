//! The families of workloads that several crates run. Each has one driver, one check, and the peers
//! that need none of our crates.

pub mod churn;
pub mod ledger;
pub mod locks;
pub mod ycsb;

/// Every hash table gets this hasher, and so the same hashes.
pub type Hasher = foldhash::fast::FixedState;
