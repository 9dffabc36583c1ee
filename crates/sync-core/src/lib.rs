#![doc = include_str!("../README.md")]

mod abort;
mod backoff;
mod clock;
mod cpus;
mod error;
mod memory;
#[cfg(any(manycore_loom, manycore_shuttle))]
#[doc(hidden)]
pub mod model;
mod os_thread;
mod panic;
mod prefetch;
#[cfg(feature = "epoch")]
#[doc(hidden)]
pub mod reclaim;
#[doc(hidden)]
pub mod shim;
mod sleeper_check;
mod slots;
mod stripes;
mod thread_tag;
mod topology;
#[doc(hidden)]
pub mod wait;

pub use abort::Abort;
pub use backoff::Backoff;
pub use clock::{Clock, ClockError, ClockSource, TimeOrder, Timestamp};
pub use cpus::{CpuId, allowed_cpus, pin_current_thread, usable_cpus};
pub use crossbeam_utils::CachePadded;
pub use error::PlacementError;
pub use memory::{MemoryBinding, bind_memory};
#[doc(hidden)]
pub use os_thread::OsThread;
#[doc(hidden)]
pub use panic::{assert_panics, contain_panic};
#[doc(hidden)]
pub use prefetch::prefetch;
#[doc(hidden)]
pub use sleeper_check::assert_sleeps;
#[doc(hidden)]
pub use slots::{Segmented, SlotIndex, SlotTable};
#[doc(hidden)]
pub use stripes::Stripes;
pub use thread_tag::ThreadTag;
pub use topology::{Node, NodeId, Topology};
