//! Changes that reach beyond one leaf, and building a whole tree.
//!
//! Every new node is made, and every old one locked, before the first is replaced. So a conflict or a
//! panic finds nothing half done. Whatever changes the range of a node's keys locks that node.

use super::node::{Draft, Height, Link, Node};
use crate::collections::Value;
use crate::packed::Item;
use crate::{Conflict, Obj, WriteSection};

/// Branches from the root down, each with the child that was taken.
pub(super) type Path<'s, K, V> = Vec<(&'s Link<K, V>, usize)>;

/// Where in the whole tree a key has been added. Keys that come in order leave full nodes behind.
#[derive(Clone, Copy)]
pub(super) enum Place {
    First,
    Inside,
    Last,
}

impl Place {
    /// How much of a draft stays on the left.
    fn split<K: Value, V: Value>(self, draft: &Draft<K, V>) -> usize {
        let fewest = if draft.height == Height::LEAF { 1 } else { 2 };
        match self {
            Self::First => fewest,
            Self::Inside => draft.len() / 2,
            Self::Last => draft.len() - fewest,
        }
    }
}

/// Makes `draft` the contents of `object`, at the end of `path`, and splits or joins nodes as needed.
pub(super) fn replace<'s, K: Value, V: Value>(
    section: &'s WriteSection,
    mut path: Path<'s, K, V>,
    (mut object, mut draft): (&'s Link<K, V>, Draft<K, V>),
    place: Place,
) -> Result<(), Conflict> {
    // `None` for a node that leaves the tree.
    let mut changes = Vec::new();
    loop {
        let is_too_wide = draft.len() > draft.capacity();
        let is_too_narrow = draft.len() < Node::<K, V>::least(draft.height);
        let Some((above, at)) = path.pop().filter(|_| is_too_wide || is_too_narrow) else {
            break;
        };
        let (siblings, mut parent) = (section.get(above).children(), Draft::of(section.get(above)));
        if is_too_wide {
            let (separator, upper) = draft.split_off(place.split(&draft));
            parent.keys.insert(at, separator);
            parent.children.insert(at + 1, Obj::new(upper.into_node()));
            changes.push((object, Some(draft)));
        } else {
            let left = at.saturating_sub(1);
            let (mut lower, upper) = match left == at {
                true => (draft, Draft::of(section.get(&siblings[at + 1]))),
                false => (Draft::of(section.get(&siblings[left])), draft),
            };
            lower.append(parent.keys.remove(left), upper);
            let upper = (4 * lower.len() > 3 * lower.capacity()).then(|| {
                let (separator, upper) = lower.split_off(lower.len() / 2);
                parent.keys.insert(left, separator);
                upper
            });
            if upper.is_none() {
                parent.children.remove(left + 1);
            }
            changes.push((&siblings[left + 1], upper));
            if path.is_empty() && parent.children.len() == 1 {
                parent = lower;
                changes.push((&siblings[left], None));
            } else {
                changes.push((&siblings[left], Some(lower)));
            }
        }
        (object, draft) = (above, parent);
    }
    // The root stays the same object.
    if draft.len() > draft.capacity() {
        let (separator, upper) = draft.split_off(place.split(&draft));
        let mut root = Draft::empty(draft.height.above());
        root.keys.push(separator);
        (root.children).extend([draft, upper].map(|half| Obj::new(half.into_node())));
        draft = root;
    }
    changes.push((object, Some(draft)));
    for (object, _) in &changes {
        section.lock_const(object)?;
    }
    let mut drafts = (changes.into_iter()).filter_map(|(object, draft)| Some((object, draft?)));
    drafts.try_for_each(|(object, draft)| section.set(object, draft.into_node()))
}

/// The root of a tree of `entries`, whose keys ascend.
pub(super) fn build<K: Value, V: Value>(entries: Vec<(K, V)>) -> Link<K, V> {
    let mut level = group(Height::LEAF, entries, |leaf, (key, value)| {
        let key = Item::new(key);
        leaf.keys.push(key.clone());
        leaf.values.push(Item::new(value));
        key
    });
    let mut height = Height::LEAF;
    while level.len() > 1 {
        height = height.above();
        level = group(height, level, |branch, (lowest, child)| {
            if !branch.children.is_empty() {
                branch.keys.push(lowest.clone());
            }
            branch.children.push(child);
            lowest
        });
    }
    let root = level.pop().map(|(_, root)| root);
    root.unwrap_or_else(|| Obj::new(Draft::empty(height).into_node()))
}

/// Deals `parts` evenly to as few nodes as hold them, each with its lowest key. `add` returns the part's.
fn group<K: Value, V: Value, P>(
    height: Height,
    parts: Vec<P>,
    add: impl Fn(&mut Draft<K, V>, P) -> Item<K>,
) -> Vec<(Item<K>, Link<K, V>)> {
    let nodes = parts.len().div_ceil(Node::<K, V>::capacity(height));
    let mut parts = parts.into_iter();
    let node = |nodes_left: usize| {
        let (mut draft, share) = (Draft::empty(height), parts.len() / nodes_left);
        let keys = parts.by_ref().take(share).map(|it| add(&mut draft, it));
        let lowest = keys.reduce(|first, _| first).expect("each has a part");
        (lowest, Obj::new(draft.into_node()))
    };
    (1..=nodes).rev().map(node).collect()
}
