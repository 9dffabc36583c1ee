//! The entrance: who gets the head link next.
//!
//! Each arrival learns its *leader*, the traversal just before it, and waits until that has left the
//! head. With chains, arrivals line up on their own NUMA node. The first of each line takes a turn at
//! the global gate, and closes its line only when it can enter, so lines grow when entry is slow.
//!
//! Swaps of a tail acquire and release, so an arrival sees its leader's slot filled in.

use sync_core::shim::atomic::AtomicU64;
use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use sync_core::wait::{self, Key};
use sync_core::{CachePadded, Topology};

use super::door::Door;
use super::slot::{Location, Ticket, Visitor};
use crate::stats::count;

pub(super) struct Gate {
    entrance: CachePadded<Entrance>,
    chains: Option<Box<Chains>>,
}

#[derive(Default)]
struct Entrance {
    tail: Tail,
    /// Relaxed: only the holder of the head link uses it.
    next_ticket: AtomicU64,
}

struct Chains {
    topology: &'static Topology,
    lines: Box<[CachePadded<Tail>]>,
    /// A ticket lock among the heads of lines. Passing the turn releases, and waiting acquires.
    turns_taken: CachePadded<AtomicU64>,
    turn: CachePadded<AtomicU64>,
}

#[derive(Default)]
struct Tail(AtomicU64);

impl Tail {
    #[inline]
    fn swap(&self, visitor: Option<Visitor>) -> Option<Visitor> {
        Visitor::from_word(self.0.swap(Visitor::word(visitor), AcqRel))
    }
}

impl Gate {
    pub(super) fn new(topology: Option<&'static Topology>) -> Self {
        let chains = topology.map(|topology| Chains {
            topology,
            lines: topology
                .nodes()
                .iter()
                .map(|_| CachePadded::default())
                .collect(),
            turns_taken: CachePadded::default(),
            turn: CachePadded::default(),
        });
        Self {
            entrance: CachePadded::default(),
            chains: chains.map(Box::new),
        }
    }

    /// Waits until `arrival` holds the head link. Returns its ticket and its leader.
    #[inline]
    pub(super) fn pass(&self, arrival: Visitor, door: &Door) -> (Ticket, Option<Visitor>) {
        let entrance @ Entrance { tail, next_ticket } = &*self.entrance;
        let leader = match &self.chains {
            None => follow(tail.swap(Some(arrival)), door),
            Some(chains) => chains.pass(entrance, arrival, door),
        };
        let ticket = next_ticket.load(Relaxed);
        next_ticket.store(ticket + 1, Relaxed);
        (Ticket(ticket), leader)
    }
}

impl Chains {
    fn pass(&self, entrance: &Entrance, arrival: Visitor, door: &Door) -> Option<Visitor> {
        let (nodes, here) = (self.topology.nodes(), self.topology.current_node().id());
        let line = &self.lines[nodes.partition_point(|node| node.id() < here)];
        if let Some(leader) = line.swap(Some(arrival)) {
            count(|stats| &mut stats.chained);
            return follow(Some(leader), door);
        }
        // Relaxed: only uniqueness matters.
        let turn = self.turns_taken.fetch_add(1, Relaxed);
        door.wait_inside(Key::of(&self.turn), || self.turn.load(Acquire) == turn);
        let leader = follow(entrance.tail.swap(None), door);
        entrance.tail.swap(line.swap(None));
        self.turn.store(turn + 1, Release);
        wait::wake(Key::of(&self.turn));
        leader
    }
}

#[inline]
fn follow(leader: Option<Visitor>, door: &Door) -> Option<Visitor> {
    leader.inspect(|leader| leader.wait_until_gone_from(Location::HEAD, door))
}
