#![doc = include_str!("../README.md")]

mod backoff;
mod clock;
mod error;
mod memory;
#[cfg(any(loom, shuttle))]
#[doc(hidden)]
pub mod model;
mod panic;
mod pinning;
#[doc(hidden)]
pub mod shim;
mod slots;
mod thread_tag;
mod topology;

pub use backoff::Backoff;
pub use clock::{Clock, ClockError, ClockSource, TimeOrder, Timestamp};
pub use crossbeam_utils::CachePadded;
pub use error::PlacementError;
pub use memory::{MemoryBinding, bind_memory};
#[doc(hidden)]
pub use panic::contain_panic;
pub use pinning::{CpuId, allowed_cpus, pin_current_thread};
#[doc(hidden)]
pub use slots::{Segmented, SlotIndex, SlotTable};
pub use thread_tag::ThreadTag;
pub use topology::{Node, NodeId, Topology};
