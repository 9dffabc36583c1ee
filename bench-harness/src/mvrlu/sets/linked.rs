//! The sorted list (one link) and the unbalanced search tree (two), written once for every scheme.

use super::{Key, Update};

/// How a scheme reads nodes with `N` links, during `'a`.
pub trait Reader<'a, const N: usize>: Copy {
    type Node: Copy;
    /// The version of a node that this reader sees.
    type View: Copy;

    fn view(self, node: Self::Node) -> Self::View;
    fn key(view: Self::View) -> Key;
    fn link(view: Self::View, side: usize) -> Option<Self::Node>;
}

pub type Links<R, const N: usize> = [Option<R>; N];

/// A link, by the node that holds it.
#[derive(Clone, Copy)]
pub struct Edge<Node>(pub Node, pub usize);

pub trait Writer<'a, const N: usize>: Reader<'a, N> {
    type Conflict;

    fn set(self, edge: Edge<Self::Node>, to: Option<Self::Node>) -> Result<(), Self::Conflict>;
    fn attach(
        self,
        edge: Edge<Self::Node>,
        key: Key,
        links: Links<Self::Node, N>,
    ) -> Result<(), Self::Conflict>;
    /// Says that the node is being unlinked, and is not used afterwards.
    fn discard(self, node: Self::Node) -> Result<(), Self::Conflict>;

    /// Replaces a node that has two children with its successor.
    fn promote_successor(
        self,
        edge: Edge<Self::Node>,
        node: Self::Node,
    ) -> Result<(), Self::Conflict> {
        relink_successor(self, edge, node)
    }
}

pub fn relink_successor<'a, W: Writer<'a, N>, const N: usize>(
    writer: W,
    edge: Edge<W::Node>,
    node: W::Node,
) -> Result<(), W::Conflict> {
    let [left, right] = [0, 1].map(|side| W::link(writer.view(node), side));
    let (mut above, mut successor) = (None, right.expect("there are two children"));
    while let Some(lower) = W::link(writer.view(successor), 0) {
        (above, successor) = (Some(successor), lower);
    }
    if let Some(above) = above {
        writer.set(Edge(above, 0), W::link(writer.view(successor), 1))?;
        writer.set(Edge(successor, 1), right)?;
    }
    writer.set(Edge(successor, 0), left)?;
    writer.set(edge, Some(successor))?;
    writer.discard(node)
}

/// The link at which a key is or would be, and the node there.
struct Spot<Node, View> {
    edge: Edge<Node>,
    here: Option<(Node, View)>,
}

#[inline(always)]
fn find<'a, R: Reader<'a, N>, const N: usize>(
    reader: R,
    sentinel: R::Node,
    key: Key,
) -> Spot<R::Node, R::View> {
    let (mut edge, mut view) = (Edge(sentinel, N - 1), reader.view(sentinel));
    while let Some(node) = R::link(view, edge.1) {
        view = reader.view(node);
        let here = R::key(view);
        if here == key || (N == 1 && here > key) {
            return Spot {
                edge,
                here: Some((node, view)),
            };
        }
        edge = Edge(node, usize::from(N == 2 && key > here));
    }
    Spot { edge, here: None }
}

#[inline(always)]
pub fn contains<'a, R: Reader<'a, N>, const N: usize>(
    reader: R,
    sentinel: R::Node,
    key: Key,
) -> bool {
    find(reader, sentinel, key)
        .here
        .is_some_and(|(_, view)| R::key(view) == key)
}

#[inline(always)]
pub fn update<'a, W: Writer<'a, N>, const N: usize>(
    writer: W,
    sentinel: W::Node,
    update: Update,
    key: Key,
) -> Result<bool, W::Conflict> {
    let Spot { edge, here } = find(writer, sentinel, key);
    match (update, here.filter(|&(_, view)| W::key(view) == key)) {
        (Update::Insert, None) => writer.attach(edge, key, [here.map(|(next, _)| next); N])?,
        (Update::Remove, Some((node, view))) => {
            let (first, last) = (W::link(view, 0), W::link(view, N - 1));
            if N == 2 && first.is_some() && last.is_some() {
                writer.promote_successor(edge, node)?;
            } else {
                writer.set(edge, first.or(last))?;
                writer.discard(node)?;
            }
        }
        _ => return Ok(false),
    }
    Ok(true)
}

/// Every node after the sentinel, with its key, in the order of the structure.
pub fn nodes<'a, R: Reader<'a, N>, const N: usize>(
    reader: R,
    sentinel: R::Node,
) -> Vec<(R::Node, Key)> {
    harness_core::families::churn::in_order(R::link(reader.view(sentinel), N - 1), |link| {
        let view = reader.view(link?);
        Some((
            (link?, R::key(view)),
            [R::link(view, 0).filter(|_| N == 2), R::link(view, N - 1)],
        ))
    })
}

pub fn keys<'a, R: Reader<'a, N>, const N: usize>(reader: R, sentinel: R::Node) -> Vec<Key> {
    nodes(reader, sentinel)
        .into_iter()
        .map(|(_, key)| key)
        .collect()
}
