//! Random schedules of the shipped code, with more threads and steps than loom can take.
#![cfg(manycore_shuttle)]

mod common;

use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

use common::{CONFIGURATIONS, configuration};
use sbs::{Tree, TreeMap};
use shuttle::rand::{Rng, thread_rng};
use shuttle::thread;
use sync_core::model::explore;

const WRITER: i32 = 100;

struct Node {
    /// How many writers have passed. Each passes every node, so all nodes have to agree.
    passes: u32,
    /// Outlives the node, so that a thread that it is freed under can tell.
    occupancy: Arc<AtomicI32>,
}

impl Node {
    fn new(passes: u32) -> Self {
        Self {
            passes,
            occupancy: Arc::default(),
        }
    }

    fn linger(&self, weight: i32) {
        let occupancy = Arc::clone(&self.occupancy);
        assert!(
            occupancy.fetch_add(weight, Relaxed) < if weight == WRITER { 1 } else { WRITER },
            "a link is shared"
        );
        thread::yield_now();
        assert!(
            occupancy.fetch_sub(weight, Relaxed) < 2 * WRITER,
            "a node was freed under a thread"
        );
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.occupancy.fetch_add(2 * WRITER, Relaxed);
    }
}

fn read(list: &Tree<Node, 1>) {
    let mut at = list.read();
    let passes = at.get().unwrap().passes;
    while let Some(node) = at.get() {
        node.linger(1);
        assert_eq!(node.passes, passes, "somebody has overtaken");
        at.descend(0);
    }
}

fn write(list: &Tree<Node, 1>) {
    let mut at = list.enter();
    let passes = at.get().unwrap().passes;
    while let Some(node) = at.get_mut() {
        node.linger(WRITER);
        assert_eq!(node.passes, passes, "somebody has overtaken");
        node.passes += 1;
        at.descend(0);
    }
    at.insert(Node::new(passes + 1));
}

/// It leaves at once, which is what lets a follower miss it.
fn delete(list: &Tree<Node, 1>) {
    let mut at = list.enter();
    at.descend(0);
    if at.get().is_some() && thread_rng().gen_bool(0.5) {
        at.descend(0);
    }
    at.unlink();
}

#[test]
fn no_link_is_shared_nobody_overtakes_and_no_node_goes_too_soon() {
    explore(|| {
        let list = &Tree::with_options(configuration(thread_rng().gen_range(0..CONFIGURATIONS)));
        (0..5).for_each(|_| list.enter().insert(Node::new(0)));
        let visit = || [read, write, delete][thread_rng().gen_range(0..3)](list);
        thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(|| [(); 3].map(|()| visit())))));
        read(list);
    });
}

#[test]
fn splits_and_merges_lose_no_key() {
    explore(|| {
        let map = &TreeMap::with_options(configuration(thread_rng().gen_range(0..CONFIGURATIONS)));
        (0..6).for_each(|key| _ = map.insert(2 * key, ()));
        thread::scope(|scope| {
            for thread in 0..3 {
                scope.spawn(move || {
                    assert!(
                        map.insert(4 * thread + 1, ()).is_none()
                            && map.remove(&(4 * thread)).is_some()
                    );
                    assert!(map.contains_key(&(10 - 4 * thread)));
                });
            }
        });
        let mut keys = Vec::new();
        map.for_each(|&key, ()| keys.push(key));
        assert_eq!(keys, [1, 2, 5, 6, 9, 10]);
    });
}
