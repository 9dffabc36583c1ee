//! Adding and removing entries.
//!
//! Latches are taken from the leaf upwards, so they cannot deadlock. Every latch is taken and every
//! key cloned before anything is changed, so a panic in `Clone` leaves the tree as it was.

use std::ptr::{self, NonNull};

use sync_core::reclaim::{Pin, Urgency};
use sync_core::shim::atomic::AtomicPtr;
use sync_core::shim::atomic::Ordering::{Acquire, Release};
use sync_core::shim::{self, MutexGuard};

use super::branch::{ABOVE_LEAVES, Branch, Height, MOST_CHILDREN, Standing};
use super::leaf::{Latched, Leaf, SLOTS};
use super::{Tree, until_current};
use crate::erased::Erased;
use crate::index::{Found, urgency_of};
use crate::row::{Leftovers, Reservation, Row};

/// A leaf that would be fuller than this is split, not rebuilt.
const FULLEST_REBUILT: usize = SLOTS * 3 / 4;

/// The branches of a descent, from the root down, each with the child that was taken.
type Path<'g, K> = Vec<(&'g Branch<K>, usize)>;

/// What takes a node's place.
enum Replacement<K> {
    Nothing,
    One(*mut ()),
    Two(*mut (), K, *mut ()),
}

/// Where in the whole tree a key goes.
#[derive(Clone, Copy)]
enum Place {
    First,
    Inside,
    Last,
}

/// A change that is being prepared. Dropping it undoes it.
struct Rebuild<'g, K> {
    path: Path<'g, K>,
    place: Place,
    replaced: Vec<MutexGuard<'g, Standing>>,
    built: Vec<Erased>,
}

impl<K: Ord + Clone + Send + Sync + 'static> Tree<K> {
    /// The living record for `key`, which is made if there is none.
    pub(crate) fn reserve<'g>(
        &'g self,
        key: K,
        pin: &'g Pin,
        left: &mut Leftovers,
    ) -> (Found<'g, K>, Reservation) {
        let mut key = Some(key);
        let reserved = until_current(|| {
            let wanted = (key.as_ref()).expect("it is taken by the attempt that succeeds");
            let mut leaf = self.leaf_for(wanted, pin).leaf.latch()?;
            let position = match leaf.view.search(wanted) {
                Ok(position) => {
                    let found = leaf.view.entry(position);
                    if let Some(reservation) = found.target.row.reserve() {
                        return Some((found, reservation));
                    }
                    self.remove_at(&mut leaf, position, left);
                    position
                }
                Err(position) => position,
            };
            let found = if leaf.has_room() {
                let record = self.kind.make_record().into_raw().cast();
                leaf.insert(position, (key.take()?, record));
                leaf.view.entry(position)
            } else {
                self.insert_into_full(leaf, position, wanted, pin, left)?
            };
            Some((found, Reservation::Held))
        });
        // The caller has to hear of its reservation.
        sync_core::contain_panic(|| drop(key));
        reserved
    }

    /// Takes a dead record out, unless another thread has.
    pub(super) fn remove(&self, key: &K, row: Row<'_>, pin: &Pin, left: &mut Leftovers) {
        let leaf = until_current(|| {
            let mut leaf = self.leaf_for(key, pin).leaf.latch()?;
            let position = leaf.view.entries().position(|it| it.target.row == row);
            if let Some(position) = position {
                self.remove_at(&mut leaf, position, left);
            }
            Some(leaf.view.leaf)
        });
        until_current(|| match leaf.latch() {
            Some(leaf) if leaf.view.len() == 0 => {
                let rebuild = self.begin_rebuild(key, pin)?;
                // The tree keeps its last leaf.
                if rebuild
                    .path
                    .iter()
                    .all(|(branch, _)| branch.separators().is_empty())
                {
                    return Some(());
                }
                self.replace(leaf, Replacement::Nothing, rebuild, left)
            }
            _ => Some(()),
        });
    }

    fn remove_at(&self, leaf: &mut Latched<'_, K>, position: usize, left: &mut Leftovers) {
        // SAFETY: it is of our kind, and only one thread can unlink it.
        left.discard(
            unsafe { self.kind.adopt_record(leaf.remove(position)) },
            Urgency::Low,
        );
    }

    fn insert_into_full<'g>(
        &'g self,
        leaf: Latched<'g, K>,
        position: usize,
        key: &K,
        pin: &'g Pin,
        left: &mut Leftovers,
    ) -> Option<Found<'g, K>> {
        let (old, mut rebuild) = (leaf.view, self.begin_rebuild(key, pin)?);
        let slot = |it: Found<'g, K>| (it.key, it.target.row.pointer());
        let mut entries = Vec::from_iter(old.entries().map(slot));
        let record = self.kind.make_record();
        entries.insert(position, (key, record.address().cast()));
        rebuild.built.push(record);
        rebuild.place = Place::of(&rebuild.path, position, old.len());
        let split = match entries.len() {
            len if len <= FULLEST_REBUILT => len,
            len => rebuild.place.split(len),
        };
        let [lower, upper] = [&entries[..split], &entries[split..]].map(|part| {
            let cloned = part.iter().map(|&(key, record)| (key.clone(), record));
            (!part.is_empty()).then(|| rebuild.keep(Leaf::succeeding(old.leaf, cloned)))
        });
        let replacement = match (lower?.as_ptr().cast(), upper) {
            (lower, Some(upper)) => {
                Replacement::Two(lower, entries[split].0.clone(), upper.as_ptr().cast())
            }
            (only, None) => Replacement::One(only),
        };
        // SAFETY: the views are used only if the leaves get linked, and then the pin keeps them.
        let views = [lower, upper].map(|leaf| unsafe { leaf?.as_ref() }.view());
        self.replace(leaf, replacement, rebuild, left)?;
        Some(match position.checked_sub(split) {
            Some(position) => views[1]?.entry(position),
            None => views[0]?.entry(position),
        })
    }

    fn begin_rebuild<'g>(&'g self, key: &K, pin: &'g Pin) -> Option<Rebuild<'g, K>> {
        let mut path = Path::new();
        self.descend(
            pin,
            |separator| separator <= key,
            |branch, position| path.push((branch, position)),
        )?;
        Some(Rebuild {
            path,
            place: Place::Inside,
            replaced: Vec::new(),
            built: Vec::new(),
        })
    }

    /// `None` if the path is out of date, in which case nothing has changed.
    fn replace<'g>(
        &'g self,
        leaf: Latched<'g, K>,
        mut replacement: Replacement<K>,
        mut rebuild: Rebuild<'g, K>,
        left: &mut Leftovers,
    ) -> Option<()> {
        let (mut old, mut height) = (ptr::from_ref(leaf.view.leaf).cast::<()>(), ABOVE_LEAVES);
        // The tree's own pointers to the old nodes, from the leaf up. References could not free them.
        let mut owners = Vec::new();
        let mut claim = |link: &AtomicPtr<()>, old| {
            let owner =
                NonNull::new(link.load(Acquire)).filter(|owner| ptr::eq(owner.as_ptr(), old))?;
            owners.push(owner);
            Some(())
        };
        let (_branch_latch, _root_latch);
        let (link, new) = loop {
            let Some((parent, position)) = rebuild.path.pop() else {
                _root_latch = shim::lock(&self.root_latch);
                claim(&self.root, old)?;
                break (&self.root, rebuild.root_for(replacement, height)?);
            };
            let latch = Some(shim::lock(&parent.latch))
                .filter(|standing| **standing == Standing::Linked)?;
            claim(parent.child(position), old)?;
            if let Replacement::One(new) = replacement {
                _branch_latch = latch;
                break (parent.child(position), new);
            }
            replacement = rebuild.branch_with(parent, position, replacement);
            rebuild.replaced.push(latch);
            (old, height) = (ptr::from_ref(parent).cast(), Height(parent.height.0 + 1));
        };

        // First, so that nobody validates against the old leaf after a key has gone into a new one.
        leaf.make_obsolete();
        link.store(new, Release);
        drop(leaf);
        rebuild
            .replaced
            .drain(..)
            .for_each(|mut standing| *standing = Standing::Obsolete);
        rebuild.built.drain(..).for_each(std::mem::forget);
        // SAFETY: the first is the leaf's box, which only the holder of its latch could unlink.
        left.discard(
            unsafe { Erased::from_box(owners[0].cast::<Leaf<K>>()) },
            urgency_of::<K>(),
        );
        for owner in &owners[1..] {
            // SAFETY: the others are those of the branches, likewise.
            left.discard(
                unsafe { Erased::from_box(owner.cast::<Branch<K>>()) },
                urgency_of::<K>(),
            );
        }
        Some(())
    }
}

impl<K: Clone + Send + Sync + 'static> Rebuild<'_, K> {
    /// The node is freed unless the change goes through.
    fn keep<T: 'static>(&mut self, node: Box<T>) -> NonNull<T> {
        let node = NonNull::from(Box::leak(node));
        // SAFETY: it is a box of ours, and it holds only keys, which are `Send`.
        self.built.push(unsafe { Erased::from_box(node) });
        node
    }

    fn branch(&mut self, height: Height, separators: Vec<K>, children: Vec<*mut ()>) -> *mut () {
        self.keep(Branch::new(height, separators, children))
            .as_ptr()
            .cast()
    }

    /// What replaces `old`, a latched branch, when its child at `position` is replaced.
    fn branch_with(
        &mut self,
        old: &Branch<K>,
        position: usize,
        child: Replacement<K>,
    ) -> Replacement<K> {
        let (mut separators, mut children) =
            (old.separators().to_vec(), Vec::from_iter(old.children()));
        match child {
            Replacement::Nothing if separators.is_empty() => return Replacement::Nothing,
            Replacement::Nothing => {
                separators.remove(position.saturating_sub(1));
                children.remove(position);
            }
            Replacement::One(only) => children[position] = only,
            Replacement::Two(left, separator, right) => {
                separators.insert(position, separator);
                children[position] = left;
                children.insert(position + 1, right);
            }
        }
        if children.len() <= MOST_CHILDREN {
            return Replacement::One(self.branch(old.height, separators, children));
        }
        let split = self.place.split(children.len());
        let right = self.branch(
            old.height,
            separators.split_off(split),
            children.split_off(split),
        );
        let middle = separators.pop().expect("the left half has a child");
        Replacement::Two(self.branch(old.height, separators, children), middle, right)
    }

    /// `height` is that of a new level. `None` if the leaf has become the last one meanwhile.
    fn root_for(&mut self, replacement: Replacement<K>, height: Height) -> Option<*mut ()> {
        match replacement {
            Replacement::Nothing => None,
            Replacement::One(root) => Some(root),
            Replacement::Two(left, separator, right) => {
                Some(self.branch(height, vec![separator], vec![left, right]))
            }
        }
    }
}

impl Place {
    /// For `position` in a leaf of `len` entries, at the end of `path`.
    fn of<K>(path: &Path<'_, K>, position: usize, len: usize) -> Self {
        let is_last = |&(branch, child): &(&Branch<K>, _)| child == branch.separators().len();
        if position == len && path.iter().all(is_last) {
            Self::Last
        } else if position == 0 && path.iter().all(|&(_, child)| child == 0) {
            Self::First
        } else {
            Self::Inside
        }
    }

    /// How many of a node's entries stay on the left. Keys that come in order leave full nodes behind.
    /// Inside the tree, the small half of such a split might never get another key.
    fn split(self, len: usize) -> usize {
        match self {
            Self::First => 1,
            Self::Inside => len / 2,
            Self::Last => len - 1,
        }
    }
}
