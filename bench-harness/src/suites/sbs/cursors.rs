//! The paper's unbalanced search tree on the safe cursors.

use std::marker::PhantomData;

use sbs::{Link, Options, Topology, Tree};

use super::keys::KeyType;
use crate::contender::Metric;
use crate::suites::churn::{Caller, Key, Set, Update};

pub struct Cursors<K: KeyType, V>(Tree<K::Stored, 2>, PhantomData<fn(V)>);

pub trait Variant: 'static {
    fn options() -> Options;
}

macro_rules! variants {
    ($($name:ident: |$options:ident| $change:expr;)+) => {$(
        pub enum $name {}

        impl Variant for $name {
            fn options() -> Options {
                let mut $options = Options::plain();
                $change;
                $options
            }
        }
    )+};
}

variants! {
    Everything: |options| options.clone_from(&Options::default());
    Plain: |options| options.chains = None;
    Copying: |options| options.copying = true;
    Trailing: |options| options.trailing = true;
    PassingReaders: |options| options.passing_readers = true;
    Chains: |options| options.chains = Some(Topology::system());
}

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

impl<K: KeyType, V: Variant> Set for Cursors<K, V> {
    const IS_LIST: bool = false;

    fn new(_: usize, _: usize) -> Self {
        Self(Tree::with_options(V::options()), PhantomData)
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
        crate::suites::churn::in_order(at.link(), |link| {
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
