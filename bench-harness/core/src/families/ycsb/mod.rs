//! The core workloads of "Benchmarking Cloud Serving Systems with YCSB" (Cooper, Silberstein, Tam,
//! Ramakrishnan and Sears), for any key-value store.

mod check;
mod distribution;
mod driver;
mod lengths;
mod peers;
mod properties;
mod records;
mod script;
mod stamp;
mod store;
#[cfg(test)]
mod tests;
mod workload;

pub use distribution::{Distribution, Zipf, scramble};
pub use driver::{Batched, Ycsb};
pub use lengths::Lengths;
pub use records::{Numbers, OwnedKey, OwnedValue, Records, Strings};
pub use script::{Script, batched_lineup, lineup};
pub use store::{BATCH, BatchStore, Store};
pub use workload::{Mix, Workload};
