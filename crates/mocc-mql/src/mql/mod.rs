//! MQL: reader-writer queue locks whose requests can be cancelled.
//!
//! | Order of service | Around data | The eight-byte lock alone |
//! |---|---|---|
//! | First come, first served | [`RwLock`] | [`RawRwLock`] |
//! | Running threads may pass the first waiter for [`BYPASS_LIMIT`] | [`BypassRwLock`] | [`RawBypassRwLock`] |
//!
//! Take [`BypassRwLock`] unless you need the strict order. A strict lock is handed to its next
//! waiter even while that one is not running, which is slow under contention.
//!
//! | Mode | Read | Write |
//! |---|---|---|
//! | Wait | `read` | `write` |
//! | Give up at once | `try_read` | `try_write` |
//! | Give up after a time | `try_read_for`, `try_read_until` | `try_write_for`, `try_write_until` |
//! | Take a place in the queue, and come back later | `request_read` | `request_write` |
//! | Wait in a task | `read_async` | `write_async` |
//!
//! The queue is served in order, and neighbouring readers together. A waiter spins briefly, and then
//! sleeps until it is woken. Threads and tasks can share one lock. Guards and requests may move
//! between threads, so the lock cannot tell when a thread waits for itself: one that holds it must
//! not wait for it again, not even to read twice, since a writer may have come in between.
//!
//! A lock has at most [`MOST_READERS`] readers. A `try_` method gives `None` to one more, and the
//! other methods panic. The process has at most [`MOST_WAITERS`] waiting requests, and one more is a
//! panic too. Held locks take no memory beyond their word. On Linux with glibc a wait never calls
//! the global allocator, so an allocator can use these locks. Elsewhere std may allocate for a
//! thread's first wait.
//!
//! With the feature `lock_api`, both raw locks implement that crate's `RawRwLock` and `RawMutex`,
//! with their timed and fair forms, and `RawRwLockDowngrade`. The queue allows no recursive or
//! upgradable reads.

mod guard;
#[cfg(all(feature = "lock_api", not(any(manycore_loom, manycore_shuttle))))]
mod lock_api;
mod node;
mod patience;
mod pool;
mod queue;
#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod races;
mod raw;
mod raw_bypass;
mod raw_future;
mod request;
mod rwlock;
mod word;

pub use guard::{MappedReadGuard, MappedWriteGuard, ReadGuard, WriteGuard};
pub use patience::BYPASS_LIMIT;
pub use raw::{Mode, RawGuard, RawRequest, RawRwLock};
pub use raw_bypass::RawBypassRwLock;
pub use raw_future::RawFuture;
pub use request::{ReadFuture, ReadRequest, WriteFuture, WriteRequest};
pub use rwlock::{BypassRwLock, RwLock};
pub use word::{MOST_READERS, MOST_WAITERS};
