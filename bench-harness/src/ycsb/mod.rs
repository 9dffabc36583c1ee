//! The core workloads of "Benchmarking Cloud Serving Systems with YCSB" (Cooper, Silberstein, Tam,
//! Ramakrishnan and Sears), for any key-value store.

mod distribution;
mod driver;
mod properties;
mod records;
mod script;
mod store;
mod workload;

pub use distribution::{Zipf, scramble};
pub use driver::Ycsb;
pub use records::{Numbers, OwnedKey, OwnedValue, Records, Strings};
pub use script::{Script, lineup};
pub use store::Store;
pub use workload::{Distribution, Mix, Workload};
