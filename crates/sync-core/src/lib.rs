#![doc = include_str!("../README.md")]

mod abort;
mod backoff;
mod clock;
mod error;
#[cfg(feature = "epoch")]
mod garbage;
mod memory;
#[cfg(any(loom, shuttle))]
#[doc(hidden)]
pub mod model;
mod panic;
mod pinning;
mod prefetch;
#[doc(hidden)]
pub mod shim;
mod slots;
mod stripes;
mod thread_tag;
mod topology;

pub use abort::Abort;
pub use backoff::Backoff;
#[doc(hidden)]
pub use backoff::QueueBackoff;
pub use clock::{Clock, ClockError, ClockSource, TimeOrder, Timestamp};
pub use crossbeam_utils::CachePadded;
pub use error::PlacementError;
#[cfg(feature = "epoch")]
#[doc(hidden)]
pub use garbage::Garbage;
pub use memory::{MemoryBinding, bind_memory};
#[doc(hidden)]
pub use panic::{assert_panics, contain_panic};
pub use pinning::{CpuId, allowed_cpus, pin_current_thread};
#[doc(hidden)]
pub use prefetch::prefetch;
#[doc(hidden)]
pub use slots::{Segmented, SlotIndex, SlotTable};
#[doc(hidden)]
pub use stripes::Stripes;
pub use thread_tag::ThreadTag;
pub use topology::{Node, NodeId, Topology};
