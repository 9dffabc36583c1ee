#![doc = include_str!("../README.md")]

mod erased;
mod index;
mod mocc;
pub mod mql;
mod row;

pub use mocc::{Abort, Conflict, Database, HashTable, Snapshot, Stats, Table, Transaction};
pub use mocc::{comparison, kind};
pub use mql::{BypassRwLock, RwLock};
