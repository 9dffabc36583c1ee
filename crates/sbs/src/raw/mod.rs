//! The protocol alone, for a pointer structure that exists already.
//!
//! | Hand-over-hand | Here |
//! |---|---|
//! | Lock the head | [`Domain::move_to_head`] |
//! | Lock the next node | [`Traversal::wait_for_location`] |
//! | Unlock the previous one | [`Traversal::move_to_location`] |
//!
//! # The rules
//!
//! A location is the address of a link. The structure is a tree: one link leads to each node, from
//! the head link that the domain stands for.
//!
//! - A traversal has *cleared* the link that it holds, and each link that it has waited for since.
//!   It may use those links, and the nodes that they lead to, but not those nodes' own links.
//! - It waits only for a link of a node that it may use, and moves only to such a link that it has
//!   cleared, never to the head link. Moving gives up everything but the new link.
//! - It frees a node, or moves it in memory, only after clearing all of the node's links. Until then
//!   it makes no `&mut` to the whole node, and moves no `Box` of it: links are raw pointers.
//! - A reading traversal changes nothing.
//!
//! A traversal that keeps to them, among others that do, has what it may use to itself, or shares it
//! only with readers. It sees all that earlier traversals wrote there.
//!
//! ```
//! use std::cell::UnsafeCell;
//! use sbs::raw::Domain;
//!
//! struct Node { count: u32, next: *mut Node }
//! let mut node = Node { count: 0, next: std::ptr::null_mut() };
//! let (domain, head) = (Domain::new(), UnsafeCell::new(&raw mut node));
//!
//! let (mut traversal, mut link) = (domain.move_to_head(), head.get());
//! // SAFETY: `link` is always the link that the traversal holds.
//! unsafe {
//!     while !(*link).is_null() {
//!         (**link).count += 1;
//!         link = &raw mut (**link).next;
//!         traversal.wait_for_location(link);
//!         traversal.move_to_location(link);
//!     }
//! }
//! assert_eq!(node.count, 1);
//! ```

mod door;
mod gate;
mod roster;
#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod scripted;
mod slot;
mod snapshot;
mod traversal;

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::Options;
use door::Door;
use gate::Gate;
use roster::Roster;
use slot::{Access, DomainId};
pub use traversal::Traversal;

/// Keeps the traversals of one structure in order.
pub struct Domain {
    id: DomainId,
    options: Options,
    door: Door,
    gate: Gate,
    roster: Roster,
}

impl Domain {
    /// A domain with the default [`Options`].
    pub fn new() -> Self {
        Self::with_options(Options::default())
    }

    /// A domain with these optimizations.
    pub fn with_options(options: Options) -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        Self {
            // Relaxed: only uniqueness matters.
            id: DomainId(MADE.fetch_add(1, Relaxed) + 1),
            options,
            door: Door::default(),
            gate: Gate::new(options.chains),
            roster: Roster::default(),
        }
    }

    /// Waits for the head link, and begins a traversal that holds it.
    ///
    /// # Panics
    ///
    /// If this thread has a traversal of this domain already, which it could come to wait for.
    #[inline]
    #[doc(alias = "moveToHead")]
    pub fn move_to_head(&self) -> Traversal<'_> {
        Traversal::begin(self, Access::Exclusive)
    }

    /// As [`move_to_head`](Self::move_to_head), for a traversal that only reads.
    #[inline]
    pub fn move_to_head_to_read(&self) -> Traversal<'_> {
        Traversal::begin(
            self,
            if self.options.passing_readers {
                Access::Shared
            } else {
                Access::Exclusive
            },
        )
    }
}

impl Default for Domain {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Domain")
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
