//! The paper's unbalanced search tree on the safe cursors.

use harness_core::contender::Metric;
use harness_core::families::churn::{Caller, Key, Set, Update};
use sbs::{Link, Options, Tree};

use super::keys::KeyType;

pub struct Cursors<K: KeyType>(Tree<K::Stored, 2>);

/// A node with two children takes its successor's key, and the successor goes.
#[inline]
fn remove<T>(mut link: Link<T, 2>) -> Option<T> {
    let (key, [left, mut successor]) = link.reborrow().into_parts()?;
    if left.get().is_none() || successor.get().is_none() {
        return link.unlink();
    }
    while successor.child(0).get().is_some() {
        successor = successor.into_child(0);
    }
    Some(std::mem::replace(key, successor.unlink()?))
}

impl<K: KeyType> Set for Cursors<K> {
    type Variant = Options;

    const IS_LIST: bool = false;

    fn new(_: usize, _: usize, options: Options) -> Self {
        Self(Tree::with_options(options))
    }

    #[inline(always)]
    fn contains(&self, _: &mut Caller, _: usize, key: Key) -> bool {
        K::spell(key, |key| {
            let mut at = self.0.read();
            while let Some(side) = at.get().and_then(|here| K::side(key, here)) {
                at.descend(side);
            }
            at.get().is_some()
        })
    }

    #[inline(always)]
    fn update(&self, _: &mut Caller, _: usize, update: Update, key: Key) -> bool {
        K::spell(key, |key| {
            let mut at = self.0.enter();
            while let Some(side) = at.get().and_then(|here| K::side(key, here)) {
                at.descend(side);
            }
            match update {
                Update::Insert => at.get().is_none() && at.replace(key.to_owned()).is_none(),
                Update::Remove => remove(at.link()).is_some(),
            }
        })
    }

    fn keys(&mut self, _: usize) -> Vec<Key> {
        let at = self.0.read();
        harness_core::families::churn::in_order(at.link(), |link| {
            Some((K::number(link.get()?), [link.child(0), link.child(1)]))
        })
    }

    fn thread_counts() -> Vec<(Metric, u64)> {
        let stats = sbs::thread_stats();
        vec![
            (Metric::Trailed, stats.trailed),
            (Metric::Copied, stats.copied),
            (Metric::Gathered, stats.gathered),
        ]
    }
}
