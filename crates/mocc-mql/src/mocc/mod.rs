//! MOCC: optimistic transactions that take locks where they would otherwise keep aborting.
//!
//! Serializability comes from commit alone: lock the write set, fence, and check that every record
//! and leaf that was read is unchanged, and not locked by another writer. Locks taken earlier only
//! make that check likelier to pass, so they can be skipped or given up at any time.

mod commit;
pub mod comparison;
mod conflict;
mod database;
mod footprint;
#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod history;
mod lock_list;
mod locking;
pub(crate) mod record;
mod retry;
pub(crate) mod rooms;
mod scan;
mod stats;
mod table;
pub(crate) mod temperature;
#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests;
mod transaction;

pub use conflict::{Abort, Conflict};
pub use database::Database;
pub use stats::Stats;
pub use table::Table;
pub use transaction::Transaction;
