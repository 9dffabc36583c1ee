#![doc = include_str!("../README.md")]

mod background;
pub mod collections;
mod collector;
mod grace;
#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod history;
mod log;
mod master;
mod object;
mod retry;
mod section;
mod segment;
mod slot;
mod stamp;
mod stats;
mod teardown;
mod timeline;
mod tuning;
mod version;
mod write;

pub use collector::reclaim;
pub use object::Obj;
pub use retry::{Abort, read, try_write, write};
pub use section::Section;
pub use stats::{Stats, stats};
pub use sync_core::{Clock, ClockError, ClockSource};
pub use timeline::{clock_source, set_clock};
pub use tuning::{Reclaimer, Tuning, set_tuning, tuning};
pub use write::{Conflict, Locked, WriteSection};
