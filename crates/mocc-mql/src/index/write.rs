//! Adding and removing entries.
//!
//! Latches are taken from the leaf upwards, so they cannot deadlock. Every latch is taken and every
//! key cloned before anything is changed, so a panic in `Clone` leaves the tree as it was.

use std::ptr::{self, NonNull};

use sync_core::reclaim::Pin;
use sync_core::shim::atomic::AtomicPtr;
use sync_core::shim::atomic::Ordering::{Acquire, Release};
use sync_core::shim::{self, MutexGuard};

use super::branch::{ABOVE_LEAVES, Branch, Height, MOST_CHILDREN, Standing};
use super::leaf::{Latched, Leaf, SLOTS};
use super::{Index, Page, PageVersion, View, until_current};
use crate::erased::Erased;
use crate::mocc::record::Record;

/// A leaf that would be fuller than this is split, not rebuilt.
const FULLEST_REBUILT: usize = SLOTS * 3 / 4;

/// An entry for a key.
pub(crate) struct Found<'g, K> {
    pub(crate) key: &'g K,
    pub(crate) record: &'g Record,
    /// The record again. Unlike a reference, this reaches its rooms too.
    pub(crate) allocation: NonNull<Record>,
    pub(crate) page: &'g Page,
    /// Set if this call made the entry.
    pub(crate) growth: Option<Growth<'g>>,
}

/// How an insertion changed the leaves, so that the inserter does not take it for a phantom.
pub(crate) struct Growth<'g> {
    pub(crate) before: (&'g Page, PageVersion),
    pub(crate) after: [Option<(&'g Page, PageVersion)>; 2],
}

/// The branches of a descent, from the root down, each with the child that was taken.
type Path<'g, K> = Vec<(&'g Branch<K>, usize)>;

/// What takes a node's place.
enum Replacement<K> {
    Nothing,
    One(*mut ()),
    Two(*mut (), K, *mut ()),
}

/// A change that is being prepared. Dropping it undoes it.
struct Rebuild<'g, K> {
    path: Path<'g, K>,
    replaced: Vec<MutexGuard<'g, Standing>>,
    built: Vec<Erased>,
}

impl<K: Ord + Clone + Send + Sync + 'static> Index<K> {
    /// The entry for `key`, which is made with a placeholder if there is no living one. What the tree
    /// lets go of is added to `garbage`.
    pub(crate) fn find_or_insert<'g>(
        &'g self,
        key: K,
        guard: &'g Pin,
        garbage: &mut Vec<Erased>,
    ) -> Found<'g, K> {
        let mut key = Some(key);
        let found = until_current(|| {
            let wanted = key
                .as_ref()
                .expect("it is taken by the attempt that succeeds");
            let mut leaf = self.find(wanted, guard).0.leaf.latch()?;
            let position = match leaf.view.search(wanted) {
                Ok(position) if leaf.view.entry(position).1.is_dead() => {
                    // SAFETY: it is of our kind, and only one thread can unlink it.
                    garbage.push(unsafe { self.kind.adopt(leaf.remove(position)) });
                    position
                }
                Ok(position) => return Some(Found::at(leaf.view, position, None)),
                Err(position) => position,
            };
            if !leaf.has_room() {
                return self.insert_into_full(leaf, position, wanted, guard, garbage);
            }
            let before = (leaf.view.page(), leaf.view.version());
            leaf.insert(position, (key.take()?, self.kind.make().into_raw().cast()));
            let after = [Some((leaf.view.page(), leaf.view.version())), None];
            Some(Found::at(
                leaf.view,
                position,
                Some(Growth { before, after }),
            ))
        });
        // The caller has to hear of its placeholder.
        sync_core::contain_panic(|| drop(key));
        found
    }

    /// Takes a dead record out, unless another thread has.
    pub(crate) fn unlink(&self, key: &K, record: &Record, guard: &Pin, garbage: &mut Vec<Erased>) {
        let leaf = until_current(|| {
            let mut leaf = self.find(key, guard).0.leaf.latch()?;
            let position = leaf
                .view
                .entries()
                .position(|(_, here)| ptr::eq(here.as_ptr(), record));
            // SAFETY: it is of our kind, and only one thread can unlink it.
            garbage
                .extend(position.map(|position| unsafe { self.kind.adopt(leaf.remove(position)) }));
            Some(leaf.view.leaf)
        });
        until_current(|| match leaf.latch() {
            Some(leaf) if leaf.view.len() == 0 => {
                let rebuild = self.begin_rebuild(key, guard)?;
                // The tree keeps its last leaf.
                if rebuild
                    .path
                    .iter()
                    .all(|(branch, _)| branch.separators().is_empty())
                {
                    return Some(());
                }
                self.replace(leaf, Replacement::Nothing, rebuild, garbage)
            }
            _ => Some(()),
        });
    }

    fn insert_into_full<'g>(
        &'g self,
        leaf: Latched<'g, K>,
        position: usize,
        key: &K,
        guard: &'g Pin,
        garbage: &mut Vec<Erased>,
    ) -> Option<Found<'g, K>> {
        let (old, mut rebuild) = (leaf.view, self.begin_rebuild(key, guard)?);
        let mut entries = Vec::from_iter(old.entries());
        let record = self.kind.make();
        entries.insert(position, (key, record.address().cast()));
        rebuild.built.push(record);
        let split = match entries.len() {
            len if len <= FULLEST_REBUILT => len,
            // Keys that ascend leave full leaves behind.
            len if position + 1 == len => position,
            len => len / 2,
        };
        let [left, right] = [&entries[..split], &entries[split..]].map(|part| {
            let cloned = part.iter().map(|&(key, record)| (key.clone(), record));
            (!part.is_empty()).then(|| rebuild.keep(Leaf::succeeding(old.leaf, cloned)))
        });
        let replacement = match (left?.as_ptr().cast(), right) {
            (left, Some(right)) => {
                Replacement::Two(left, entries[split].0.clone(), right.as_ptr().cast())
            }
            (only, None) => Replacement::One(only),
        };
        // SAFETY: the views are used only if the leaves get linked, and then the guard keeps them.
        let views = [left, right].map(|leaf| unsafe { leaf?.as_ref() }.view());
        self.replace(leaf, replacement, rebuild, garbage)?;

        let after = views.map(|view| view.map(|view| (view.page(), view.version())));
        let growth = Some(Growth {
            before: (old.page(), old.version()),
            after,
        });
        Some(match position.checked_sub(split) {
            Some(position) => Found::at(views[1]?, position, growth),
            None => Found::at(views[0]?, position, growth),
        })
    }

    fn begin_rebuild<'g>(&'g self, key: &K, guard: &'g Pin) -> Option<Rebuild<'g, K>> {
        let mut path = Path::new();
        self.descend(
            guard,
            |separator| separator <= key,
            |branch, position| path.push((branch, position)),
        )?;
        Some(Rebuild {
            path,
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
        garbage: &mut Vec<Erased>,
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
        garbage.push(unsafe { Erased::from_box(owners[0].cast::<Leaf<K>>()) });
        // SAFETY: the others are those of the branches, likewise.
        garbage.extend(
            owners[1..]
                .iter()
                .map(|owner| unsafe { Erased::from_box(owner.cast::<Branch<K>>()) }),
        );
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
        let split = if position + 1 == MOST_CHILDREN {
            MOST_CHILDREN - 1
        } else {
            children.len() / 2
        };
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

impl<'g, K> Found<'g, K> {
    pub(crate) fn at(view: View<'g, K>, position: usize, growth: Option<Growth<'g>>) -> Self {
        let (key, record) = view.entry(position);
        Self {
            key,
            record,
            allocation: view.allocation(position),
            page: view.page(),
            growth,
        }
    }
}
