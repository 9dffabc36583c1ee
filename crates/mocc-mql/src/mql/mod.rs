//! MQL: a fair reader-writer queue lock whose requests can be cancelled.
//!
//! [`RwLock`] owns its data. [`RawRwLock`] is the eight-byte lock alone, to embed in records.
//!
//! | Mode | Read | Write |
//! |---|---|---|
//! | Wait | `read` | `write` |
//! | Give up at once | `try_read` | `try_write` |
//! | Give up after a time | `try_read_for`, `try_read_until` | `try_write_for`, `try_write_until` |
//! | Take a place in the queue, and come back later | `request_read` | `request_write` |
//!
//! Requests are served first come, first served, and neighbouring readers together. A waiter spins
//! on a node of its own, and soon sleeps. Guards and requests may move between threads, so the lock
//! cannot tell when a thread waits for itself: one that holds it must not wait for it again, not even
//! to read twice, since a writer may have come in between.
//!
//! A lock has at most [`MOST_READERS`] readers, and the process at most [`MOST_WAITERS`] waiting
//! requests. One more is a panic that says so. Held locks take no memory beyond their word.

mod node;
mod pool;
mod queue;
#[cfg(all(test, not(any(loom, shuttle))))]
mod races;
mod raw;
mod rwlock;
mod word;

pub use raw::{Mode, RawGuard, RawRequest, RawRwLock};
pub use rwlock::{ReadGuard, ReadRequest, RwLock, WriteGuard, WriteRequest};
pub use word::{MOST_READERS, MOST_WAITERS};
