//! Exhaustive models of the shipped code under Rust's memory model, for each optimization.
#![cfg(loom)]

use std::num::NonZeroUsize;
use std::sync::LazyLock;

use loom::cell::UnsafeCell;
use sbs::{Options, Topology, Tree};
use sync_core::model::race_within;

/// Loom reports a write or a drop that is not ordered with every other access.
#[derive(Default)]
struct Tracked(UnsafeCell<()>);

// SAFETY: the code under test has to keep accesses apart, and loom checks that it does.
unsafe impl Sync for Tracked {}

impl Drop for Tracked {
    fn drop(&mut self) {
        self.0.with_mut(drop);
    }
}

type List = Tree<Tracked, 1>;

fn list<const COPYING: bool, const TRAILING: bool, const PASSING: bool, const CHAINS: bool>() -> List
{
    // One node, since threads are dealt to more by tags that differ between loom's runs.
    static MACHINE: LazyLock<Topology> = LazyLock::new(|| Topology::synthetic(NonZeroUsize::MIN));
    let mut options = Options::plain();
    (options.copying, options.trailing, options.passing_readers) = (COPYING, TRAILING, PASSING);
    options.chains = CHAINS.then(|| &*MACHINE);
    let list = List::with_options(options);
    let mut at = list.enter();
    (0..2).for_each(|_| at.insert(Tracked::default()));
    drop(at);
    list
}

fn write_all(list: &List) {
    let mut at = list.enter();
    while let Some(node) = at.get() {
        node.0.with_mut(drop);
        at.descend(0);
    }
}

fn read_all(list: &List) {
    let mut at = list.read();
    while let Some(node) = at.get() {
        node.0.with(drop);
        at.descend(0);
    }
}

fn delete_second(list: &List) {
    let mut at = list.enter();
    at.descend(0);
    assert!(at.unlink().is_some());
}

/// The new node very likely has the address of the deleted one.
fn delete_and_enter_again(list: &List) {
    delete_second(list);
    list.enter().insert(Tracked::default());
}

macro_rules! models {
    ($($name:ident: $list:expr;)+) => {$(
        mod $name {
            use super::*;

            #[test]
            fn a_deleter_between_two_writers() {
                race_within(1, $list, [write_all, delete_second, write_all], write_all);
            }

            #[test]
            fn a_deleter_among_readers() {
                race_within(1, $list, [read_all, delete_second, read_all], write_all);
            }

            #[test]
            fn a_leader_that_enters_again() {
                race_within(2, $list, [delete_and_enter_again, write_all], write_all);
            }
        }
    )+};
}

models! {
    plain: list::<false, false, false, false>;
    copying: list::<true, false, false, false>;
    trailing: list::<false, true, false, false>;
    passing_readers: list::<false, false, true, false>;
    everything: list::<true, true, true, true>;
}
