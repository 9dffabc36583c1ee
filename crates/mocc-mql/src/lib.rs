#![doc = include_str!("../README.md")]

mod erased;
mod index;
mod mocc;
pub mod mql;

pub use mocc::comparison;
pub use mocc::{Abort, Conflict, Database, Stats, Table, Transaction};
pub use mql::{BypassRwLock, RwLock};
