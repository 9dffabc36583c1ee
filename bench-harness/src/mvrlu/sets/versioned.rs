//! The structures on MV-RLU.

use std::ops::Deref;

use mvrlu::{Conflict, Obj, Section, WriteSection};

use super::linked::{self, Edge, Links, Reader, Writer};
use super::{Caller, Key, Set, Update};
use crate::mvrlu::variants::Variant;

pub struct Versioned<const N: usize>(Vec<Obj<Node<N>>>, Variant);

#[derive(Clone)]
pub struct Node<const N: usize> {
    key: Key,
    links: Links<Obj<Self>, N>,
}

/// Either kind of section.
trait Snapshot {
    fn section(&self) -> &Section;
}

impl Snapshot for Section {
    #[inline(always)]
    fn section(&self) -> &Section {
        self
    }
}

impl Snapshot for WriteSection {
    #[inline(always)]
    fn section(&self) -> &Section {
        self.deref()
    }
}

impl<'a, S: Snapshot, const N: usize> Reader<'a, N> for &'a S {
    type Node = &'a Obj<Node<N>>;
    type View = &'a Node<N>;

    #[inline(always)]
    fn view(self, node: Self::Node) -> Self::View {
        self.section().get(node)
    }

    #[inline(always)]
    fn key(view: Self::View) -> Key {
        view.key
    }

    #[inline(always)]
    fn link(view: Self::View, side: usize) -> Option<Self::Node> {
        view.links[side].as_ref()
    }
}

impl<'a, const N: usize> Writer<'a, N> for &'a WriteSection {
    type Conflict = Conflict;

    #[inline(always)]
    fn set(
        self,
        Edge(node, side): Edge<Self::Node>,
        to: Option<Self::Node>,
    ) -> Result<(), Conflict> {
        self.lock(node)?.links[side] = to.cloned();
        Ok(())
    }

    #[inline(always)]
    fn attach(
        self,
        Edge(node, side): Edge<Self::Node>,
        key: Key,
        links: Links<Self::Node, N>,
    ) -> Result<(), Conflict> {
        let mut node = self.lock(node)?;
        let links = match N {
            1 => std::mem::replace(&mut node.links, [const { None }; N]),
            _ => links.map(Option::<&_>::cloned),
        };
        node.links[side] = Some(Obj::new(Node { key, links }));
        Ok(())
    }

    #[inline(always)]
    fn discard(self, node: Self::Node) -> Result<(), Conflict> {
        self.lock_const(node).map(drop)
    }
}

impl<const N: usize> Set for Versioned<N> {
    type Variant = Variant;

    const ABORTS: bool = true;
    const IS_LIST: bool = N == 1;

    fn unsupported(_: usize, variant: Variant) -> Option<&'static str> {
        variant.unsupported()
    }

    fn new(buckets: usize, _: usize, variant: Variant) -> Self {
        variant.install();
        let sentinel = |_| {
            Obj::new(Node {
                key: 0,
                links: [const { None }; N],
            })
        };
        Self((0..buckets).map(sentinel).collect(), variant)
    }

    fn prepare(&self) {
        self.1.install();
    }

    #[inline(always)]
    fn contains(&self, _: &mut Caller, bucket: usize, key: Key) -> bool {
        mvrlu::read(|s| linked::contains(s, &self.0[bucket], key))
    }

    #[inline(always)]
    fn update(&self, caller: &mut Caller, bucket: usize, update: Update, key: Key) -> bool {
        mvrlu::write(|s| {
            linked::update(s, &self.0[bucket], update, key).inspect_err(|_| caller.aborts += 1)
        })
    }

    fn keys(&mut self, bucket: usize) -> Vec<Key> {
        mvrlu::read(|s| linked::keys(s, &self.0[bucket]))
    }
}
