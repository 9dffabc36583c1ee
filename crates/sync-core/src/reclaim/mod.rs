//! Freeing what other threads may be reading, for each structure on its own.
//!
//! A reader announces what it is about to use in a [`Hazard`], calls [`publish`], and checks that it
//! is still linked (*Hazard Pointers*, Michael). Whoever unlinks an object has the *duty* to free
//! it. If a hazard names the object, the duty passes to that hazard's holder, and from it to the
//! next (*Pass the Buck*, Herlihy, Luchangco, Martin and Moir). So the last thread to let go frees
//! an object at once, as with a reference count, but readers share no cache line.
//!
//! An announcement names a [`Domain`] too. Each structure has its own, so that it never waits for
//! the readers of another. [`Garbage`] announces an epoch in place of an address, for readers that
//! touch too many objects to name each.
//!
//! Two pairs of orderings carry the protocol:
//!
//! - *Announce.* The `SeqCst` fence in [`publish`] pairs with the one before a scan. Either the
//!   scan sees the announcement, or the reader sees that the object is no longer linked.
//! - *Let go.* Every write by a record's thread is a release, and every read by a scan an acquire.
//!   A scan that finds a hazard gone comes after all that was read under it.

mod domain;
mod garbage;
mod hazard;
mod nesting;
mod record;
mod registry;
mod spill;
#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests;

pub use domain::{Address, Domain, Unlinked, hand_over_all};
pub use garbage::{Backlog, Epoch, Garbage, Pin, Urgency};
pub use hazard::{Hazard, publish};
pub use registry::Readers;
