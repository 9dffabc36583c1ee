//! The list of "A Pragmatic Implementation of Non-Blocking Linked-Lists" (Harris), unlinking one node
//! at a time. It frees through epochs, which cost its readers less than hazard pointers would.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crossbeam_epoch::{Atomic, Guard, Owned, Shared, pin};

use super::{Caller, Key, Set, Update};

/// The tag on the link of a node that has been removed, but perhaps not unlinked.
const REMOVED: usize = 1;

/// Changes to a link release and loads acquire, which publishes a new node.
pub struct Harris(Vec<Atomic<Node>>);

struct Node {
    key: Key,
    next: Atomic<Node>,
}

#[inline(always)]
fn node<'g>(link: Shared<'g, Node>) -> Option<&'g Node> {
    // SAFETY: the link was loaded under a guard, and nodes are freed through the epoch.
    unsafe { link.as_ref() }
}

fn unlink<'g>(
    link: &Atomic<Node>,
    removed: Shared<'g, Node>,
    next: Shared<'g, Node>,
    guard: &'g Guard,
) -> bool {
    let has_unlinked = link
        .compare_exchange(removed, next.with_tag(0), AcqRel, Acquire, guard)
        .is_ok();
    if has_unlinked {
        // SAFETY: only one thread unlinks a node, after which no new reader finds it.
        unsafe { guard.defer_destroy(removed) };
    }
    has_unlinked
}

impl Harris {
    /// The first node at or above `key`, and the link to it.
    #[inline(always)]
    fn find<'g>(
        &'g self,
        bucket: usize,
        key: Key,
        guard: &'g Guard,
    ) -> (&'g Atomic<Node>, Shared<'g, Node>) {
        'again: loop {
            let mut link = &self.0[bucket];
            let mut current = link.load(Acquire, guard);
            while let Some(here) = node(current) {
                let next = here.next.load(Acquire, guard);
                if next.tag() == REMOVED {
                    if !unlink(link, current, next, guard) {
                        continue 'again;
                    }
                } else if here.key >= key {
                    break;
                } else {
                    link = &here.next;
                }
                current = next.with_tag(0);
            }
            return (link, current);
        }
    }

    #[inline(always)]
    fn nodes<'g>(&self, bucket: usize, guard: &'g Guard) -> impl Iterator<Item = &'g Node> {
        let first = node(self.0[bucket].load(Acquire, guard));
        std::iter::successors(first, |here| node(here.next.load(Acquire, guard)))
    }
}

impl Set for Harris {
    type Variant = ();

    const IS_LIST: bool = true;

    fn new(buckets: usize, _: usize, (): ()) -> Self {
        Self(vec![Atomic::null(); buckets])
    }

    #[inline(always)]
    fn contains(&self, _: &mut Caller, bucket: usize, key: Key) -> bool {
        let guard = &pin();
        let found = self.nodes(bucket, guard).find(|here| here.key >= key);
        found.is_some_and(|here| here.key == key && here.next.load(Acquire, guard).tag() != REMOVED)
    }

    #[inline(always)]
    fn update(&self, _: &mut Caller, bucket: usize, update: Update, key: Key) -> bool {
        let guard = &pin();
        loop {
            let (link, current) = self.find(bucket, key, guard);
            match (update, node(current).filter(|here| here.key == key)) {
                (Update::Insert, None) => {
                    let new = Owned::new(Node {
                        key,
                        next: current.into(),
                    });
                    if link
                        .compare_exchange(current, new, AcqRel, Relaxed, guard)
                        .is_ok()
                    {
                        return true;
                    }
                }
                (Update::Remove, Some(here)) => {
                    let next = here.next.fetch_or(REMOVED, AcqRel, guard);
                    if next.tag() != REMOVED {
                        unlink(link, current, next, guard);
                        return true;
                    }
                }
                _ => return false,
            }
        }
    }

    fn keys(&mut self, bucket: usize) -> Vec<Key> {
        let guard = &pin();
        // This unlinks every removed node.
        self.find(bucket, Key::MAX, guard);
        self.nodes(bucket, guard).map(|here| here.key).collect()
    }
}

impl Drop for Harris {
    fn drop(&mut self) {
        for mut link in self.0.drain(..) {
            // SAFETY: nobody else is left, and each node that is still linked is reached once.
            while let Some(node) = unsafe { link.try_into_owned() } {
                link = node.into_box().next;
            }
        }
    }
}
