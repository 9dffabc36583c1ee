//! The pool of queue nodes. It grows to the most requests that have waited at once.
//!
//! Nothing here calls the global allocator, which may itself be waiting for one of these locks.

use std::alloc::{GlobalAlloc, Layout, System, handle_alloc_error};
use std::cell::RefCell;
use std::sync::OnceLock;

use arrayvec::ArrayVec;
use sync_core::shim::{self, Mutex};

use super::node::{Node, NodeId};
use super::word::MOST_WAITERS;

/// A thread keeps this many, so that it seldom meets another here.
const MOST_CACHED: usize = 32;
/// Segment `n` has 2^`n` nodes.
const SEGMENTS: usize = MOST_WAITERS.ilog2() as usize + 1;

struct Pool {
    segments: [OnceLock<&'static [Node]>; SEGMENTS],
    stock: Mutex<Stock>,
}

struct Stock {
    /// Free nodes are chained by their `next` links, which mean nothing outside a queue.
    free: Option<NodeId>,
    made: u32,
}

struct Cache {
    pool: &'static Pool,
    free: RefCell<ArrayVec<NodeId, MOST_CACHED>>,
}

sync_core::global! {
    fn pool() -> Pool = Pool {
        segments: [const { OnceLock::new() }; SEGMENTS],
        stock: Mutex::new(Stock { free: None, made: 0 }),
    };
}

shim::runtime::thread_local! {
    static CACHE: Cache = Cache { pool: pool(), free: RefCell::default() };
}

impl NodeId {
    #[inline(always)]
    pub(super) fn node(self) -> &'static Node {
        pool().node(self)
    }

    /// # Panics
    ///
    /// If every number is taken.
    pub(super) fn take() -> Self {
        let cached = CACHE.try_with(|cache| cache.free.borrow_mut().pop());
        cached.ok().flatten().unwrap_or_else(|| {
            // The mutex is free again before the panic, whose hook may allocate.
            let id = pool().take();
            id.unwrap_or_else(|| panic!("more than {MOST_WAITERS} lock requests are waiting"))
        })
    }

    /// The node is in no queue, and its request is over.
    pub(super) fn give_back(self) {
        self.node().signal.forget_task();
        let is_cached = CACHE.try_with(|cache| cache.free.borrow_mut().try_push(self).is_ok());
        if !matches!(is_cached, Ok(true)) {
            pool().put(self);
        }
    }
}

impl Pool {
    #[inline(always)]
    fn node(&self, id: NodeId) -> &'static Node {
        let segment = (id.index() + 1).ilog2() as usize;
        &self.segments[segment].get_or_init(|| make_nodes(1 << segment))
            [id.index() + 1 - (1 << segment)]
    }

    fn take(&self) -> Option<NodeId> {
        let mut stock = shim::lock(&self.stock);
        let id = stock.free.or_else(|| stock.next_number())?;
        // A new node is made under the mutex, which is how its next user comes to see it.
        stock.free = self.node(id).next();
        Some(id)
    }

    fn put(&self, id: NodeId) {
        let mut stock = shim::lock(&self.stock);
        self.node(id).set_next(stock.free.replace(id));
    }
}

impl Stock {
    fn next_number(&mut self) -> Option<NodeId> {
        self.made = Some(self.made + 1).filter(|&made| made <= MOST_WAITERS)?;
        NodeId::new(self.made)
    }
}

#[cold]
fn make_nodes(count: usize) -> &'static [Node] {
    let layout =
        Layout::array::<Node>(count).expect("a segment is a few hundred megabytes at most");
    // SAFETY: there is at least one node, so the size is not zero.
    let first = unsafe { System.alloc(layout) }.cast::<Node>();
    if first.is_null() {
        handle_alloc_error(layout);
    }
    // SAFETY: each place is inside the new block, which is aligned for nodes.
    (0..count).for_each(|place| unsafe { first.add(place).write(Node::default()) });
    // SAFETY: all of them are initialised, and the block is never freed.
    unsafe { std::slice::from_raw_parts(first, count) }
}

impl Drop for Cache {
    fn drop(&mut self) {
        self.free
            .get_mut()
            .drain(..)
            .for_each(|id| self.pool.put(id));
    }
}

#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn the_last_number_is_followed_by_none() {
        let mut stock = Stock {
            free: None,
            made: MOST_WAITERS - 1,
        };
        assert_eq!(stock.next_number(), NodeId::new(MOST_WAITERS));
        assert_eq!([(); 2].map(|()| stock.next_number()), [None; 2]);
    }
}
