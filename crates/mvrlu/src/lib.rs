#![doc = include_str!("../README.md")]

mod background;
mod block;
mod chain;
pub mod collections;
mod collector;
mod garbage;
mod grace;
#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod history;
mod log;
mod master;
mod notes;
mod object;
mod packed;
mod pool;
mod retry;
mod section;
mod serializable;
mod slot;
mod stamp;
mod stats;
mod teardown;
mod timeline;
mod tuning;
mod turn;
mod version;
mod watermarks;
mod write;

pub use collector::reclaim;
pub use object::Obj;
pub use retry::{Abort, read, try_write, try_write_serializable, write, write_serializable};
pub use section::Section;
pub use serializable::SerializableSection;
pub use stats::{Stats, stats};
pub use sync_core::{Clock, ClockError, ClockSource};
pub use timeline::{clock_source, set_clock};
pub use tuning::{Reclaimer, Tuning, set_tuning, tuning};
pub use write::{Conflict, Locked, WriteSection};
