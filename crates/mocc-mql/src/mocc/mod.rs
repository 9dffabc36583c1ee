//! MOCC: optimistic transactions that take locks where they would otherwise keep aborting.
//!
//! Serializability comes from commit: lock and claim the write set, fence, and check that every record
//! and gap that was read is unchanged, and not claimed by another commit. Locks taken earlier only
//! make that check likelier to pass, so they can be skipped or given up at any time. A transaction
//! that keeps failing it gets priority.

mod commit;
pub mod comparison;
mod conflict;
mod contents;
mod database;
mod dropping;
mod footprint;
#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod history;
pub mod kind;
mod lock_list;
mod locking;
mod operations;
mod priority;
mod reclaimer;
mod retry;
mod scan;
mod snapshot;
mod stats;
mod sweeper;
mod table;
#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests;
mod transaction;
mod validation;
mod write_set;

pub use conflict::{Abort, Conflict};
pub use database::Database;
pub use snapshot::Snapshot;
pub use stats::Stats;
pub use table::{HashTable, Table};
pub use transaction::Transaction;
