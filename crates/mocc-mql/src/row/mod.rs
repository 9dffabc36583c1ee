//! One row of a table: its record, where its values live, and the versions that snapshots still see.

mod record;
mod state;
pub(crate) mod temperature;
mod values;
mod versions;

pub(crate) use record::{Record, Reservation, Row};
pub(crate) use state::State;
pub(crate) use values::{ValueKind, prefetch_rooms, value_in};
pub(crate) use versions::{Commit, Kept, Leftovers, SnapshotId, Unlinker};
