//! One shard's slots, with linear probing.
//!
//! A node stays in its slot until it is removed, and a slot that has been used is never empty again.
//! So a probe finds every node that stays linked while it runs.

use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use sync_core::prefetch;
use sync_core::shim::atomic::AtomicPtr;
use sync_core::shim::atomic::Ordering::{Acquire, Release};

use super::node::Node;

const FEWEST: usize = 4;
/// The low bits of a slot repeat those of its node's code, which spares most reads of other nodes.
const TAG: usize = 0b1111;
const CLEARED: *mut () = ptr::without_provenance_mut(1);

/// The part of a hash that counts within a shard.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Code(pub(super) u32);

/// A power-of-two number of slots, of which one at least is empty. They do not own their nodes.
///
/// The holder of the latch releases and probes acquire, which publishes a node. Whoever has a
/// reference to them has held its pin since they were linked, which keeps those nodes too.
pub(super) struct Slots<K>(Box<[AtomicPtr<()>]>, PhantomData<fn() -> K>);

/// It lives in the shard's latch.
#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    nodes: usize,
    /// The slots that are not empty.
    used: usize,
}

impl Code {
    #[inline(always)]
    fn tag(self) -> usize {
        self.0 as usize & TAG
    }
}

impl<K> Slots<K> {
    /// Empty ones, which these nodes fill to a half at most.
    pub(super) fn for_entries(usage: Usage) -> Self {
        let len = (2 * usage.nodes).next_power_of_two().max(FEWEST);
        Self(
            (0..len).map(|_| AtomicPtr::default()).collect(),
            PhantomData,
        )
    }

    pub(super) fn has_room(&self, usage: Usage) -> bool {
        usage.used < self.0.len() / 4 * 3
    }

    pub(super) fn is_too_empty(&self, usage: Usage) -> bool {
        usage.nodes < self.0.len() / 16
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, code: Code) {
        prefetch(self.0.as_ptr().wrapping_add(self.start(code)));
    }

    /// The nodes that may have this code.
    #[inline(always)]
    pub(super) fn candidates(&self, code: Code) -> impl Iterator<Item = Node<'_, K>> {
        let words = self.probe(code).map(|slot| slot.load(Acquire));
        let used = words.take_while(|word| !word.is_null());
        (used.filter(move |word| word.addr() & TAG == code.tag())).filter_map(|it| self.node(it))
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = Node<'_, K>> {
        (self.0.iter()).filter_map(|slot| self.node(slot.load(Acquire)))
    }

    pub(super) fn lists(&self, node: Node<'_, K>) -> bool {
        self.slot_of(node).is_some()
    }

    /// The caller has the latch, and has seen that there is room.
    pub(super) fn insert(&self, node: Node<'_, K>, usage: &mut Usage) {
        let is_free = |slot: &&AtomicPtr<()>| self.node(slot.load(Acquire)).is_none();
        let slot = self.probe(node.home().code).find(is_free);
        let slot = slot.expect("one is empty");
        usage.nodes += 1;
        usage.used += usize::from(slot.load(Acquire).is_null());
        slot.store(Self::word(node), Release);
    }

    /// The caller has the latch.
    pub(super) fn remove(&self, node: Node<'_, K>, usage: &mut Usage) {
        self.slot_of(node)
            .expect("it is listed")
            .store(CLEARED, Release);
        usage.nodes -= 1;
    }

    fn slot_of(&self, node: Node<'_, K>) -> Option<&AtomicPtr<()>> {
        let words = self
            .probe(node.home().code)
            .map(|it| (it, it.load(Acquire)));
        let mut used = words.take_while(|(_, word)| !word.is_null());
        Some(used.find(|&(_, word)| word == Self::word(node))?.0)
    }

    /// It never ends.
    #[inline(always)]
    fn probe(&self, code: Code) -> impl Iterator<Item = &AtomicPtr<()>> {
        (self.start(code)..).map(|index| &self.0[index & (self.0.len() - 1)])
    }

    #[inline(always)]
    fn start(&self, code: Code) -> usize {
        code.0.rotate_right(TAG.count_ones()) as usize & (self.0.len() - 1)
    }

    fn word(node: Node<'_, K>) -> *mut () {
        (node.pointer().as_ptr()).map_addr(|address| address | node.home().code.tag())
    }

    #[inline(always)]
    fn node(&self, word: *mut ()) -> Option<Node<'_, K>> {
        // SAFETY: it was in a slot, so the pin that keeps the slots keeps it.
        NonNull::new(word.map_addr(|address| address & !TAG)).map(|it| unsafe { Node::at(it) })
    }
}
