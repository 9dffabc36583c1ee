#![doc = include_str!("../README.md")]

mod cell;
mod lock;
pub mod map;
mod racy;
#[cfg(feature = "serde")]
mod serialize;
pub mod set;
mod stored;
mod table;
mod turn;

pub use bytemuck::NoUninit;
pub use cell::{CellGroup, CellGuard, VersionCell, read_all, write_all};
pub use lock::{Version, VersionLock, WriteGuard};
pub use map::{HashMap, InlineMap};
pub use set::HashSet;
