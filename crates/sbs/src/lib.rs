#![doc = include_str!("../README.md")]

mod map;
mod options;
pub mod raw;
mod slots;
mod stats;
mod tree;

pub use map::TreeMap;
pub use options::Options;
pub use stats::{Stats, thread_stats};
pub use sync_core::Topology;
pub use tree::{Cursor, Link, ReadCursor, ReadLink, Subtree, Tree};
