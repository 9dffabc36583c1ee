//! The experiments of each crate, with their peers and baselines.
//!
//! This library is the inside of the `bench-harness` program, and has no stable interface. It is
//! apart from the program's `main` so that Cargo compiles it beside `bench-harness-core`.

mod epvs;
mod mocc;
mod mvrlu;
mod sbs;
mod versionlock;

use harness_core::experiment::Suite;

#[doc(hidden)]
pub const SUITES: &[&Suite] = &[
    &versionlock::SUITE,
    &epvs::SUITE,
    &mvrlu::SUITE,
    &mocc::SUITE,
    &sbs::SUITE,
];
