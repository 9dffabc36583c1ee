//! The pool of queue nodes. It grows to the most requests that have waited at once.

use std::cell::RefCell;

use sync_core::Segmented;
use sync_core::shim::{self, Mutex};

use super::node::{Node, NodeId};
use super::word::MOST_WAITERS;

/// A thread keeps this many, so that it seldom meets another here.
const MOST_CACHED: usize = 32;

struct Pool {
    nodes: Segmented<Node>,
    stock: Mutex<Stock>,
}

struct Stock {
    free: Vec<NodeId>,
    made: u32,
}

struct Cache {
    pool: &'static Pool,
    free: RefCell<Vec<NodeId>>,
}

sync_core::global! {
    fn pool() -> Pool = Pool { nodes: Segmented::new(), stock: Mutex::new(Stock { free: Vec::new(), made: 0 }) };
}

shim::runtime::thread_local! {
    static CACHE: Cache = Cache { pool: pool(), free: RefCell::default() };
}

impl NodeId {
    #[inline]
    pub(super) fn node(self) -> &'static Node {
        pool().nodes.get(self.index())
    }

    /// # Panics
    ///
    /// If every number is taken.
    pub(super) fn take() -> Self {
        let cached = CACHE.try_with(|cache| cache.free.borrow_mut().pop());
        cached.ok().flatten().unwrap_or_else(|| {
            let mut stock = shim::lock(&pool().stock);
            let id = stock.take();
            // Made under the mutex, which is how the node's next user comes to see it.
            id.node();
            id
        })
    }

    /// The node is in no queue, and its request is over.
    pub(super) fn give_back(self) {
        let is_cached = CACHE.try_with(|cache| {
            let mut free = cache.free.borrow_mut();
            let has_room = free.len() < MOST_CACHED;
            free.extend(has_room.then_some(self));
            has_room
        });
        if !matches!(is_cached, Ok(true)) {
            shim::lock(&pool().stock).free.push(self);
        }
    }
}

impl Stock {
    fn take(&mut self) -> NodeId {
        self.free.pop().unwrap_or_else(|| {
            assert!(
                self.made < MOST_WAITERS,
                "more than {MOST_WAITERS} lock requests are waiting"
            );
            self.made += 1;
            NodeId::new(self.made).expect("it has just been incremented")
        })
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        if !self.free.get_mut().is_empty() {
            shim::lock(&self.pool.stock)
                .free
                .append(self.free.get_mut());
        }
    }
}

#[cfg(all(test, not(any(loom, shuttle))))]
mod tests {
    use super::*;

    #[test]
    #[should_panic = "more than 4194303 lock requests"]
    fn the_last_number_is_followed_by_an_error() {
        let mut stock = Stock {
            free: Vec::new(),
            made: MOST_WAITERS - 1,
        };
        assert_eq!(Some(stock.take()), NodeId::new(MOST_WAITERS));
        stock.take();
    }
}
