//! Exhaustive models of the shipped code under Rust's memory model, for each optimization.
#![cfg(manycore_loom)]

use std::cell::Cell;
use std::num::NonZeroUsize;
use std::sync::{Arc, LazyLock};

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
    (0..3).for_each(|_| at.insert(Tracked::default()));
    drop(at);
    list
}

/// What a thread does. It calls back when it has left the head.
type Visit = fn(&List, &dyn Fn());

fn write(list: &List, has_entered: &dyn Fn()) {
    let mut at = list.enter();
    at.descend(0);
    has_entered();
    while let Some(node) = at.get() {
        node.0.with_mut(drop);
        at.descend(0);
    }
}

fn read(list: &List, has_entered: &dyn Fn()) {
    let mut at = list.read();
    at.descend(0);
    has_entered();
    while let Some(node) = at.get() {
        node.0.with(drop);
        at.descend(0);
    }
}

fn read_one(list: &List, has_entered: &dyn Fn()) {
    let mut at = list.read();
    at.descend(0);
    has_entered();
    at.get().unwrap().0.with(drop);
}

fn delete(list: &List, has_entered: &dyn Fn()) {
    let mut at = list.enter();
    at.descend(0);
    has_entered();
    assert!(at.unlink().is_some());
}

/// Its new node very likely has the address of the deleted one.
fn delete_and_enter_again(list: &List, has_entered: &dyn Fn()) {
    delete(list, has_entered);
    list.enter().insert(Tracked::default());
}

/// Starts each thread when the one before has entered, which leaves loom the races that matter.
fn one_behind_another(list: &Arc<List>, visits: &'static [Visit]) {
    let [visit, behind @ ..] = visits else { return };
    let follower = Cell::new(None);
    visit(list, &|| {
        let list = Arc::clone(list);
        follower.set(
            (!behind.is_empty())
                .then(|| loom::thread::spawn(move || one_behind_another(&list, behind))),
        );
    });
    follower
        .take()
        .into_iter()
        .for_each(|follower| follower.join().unwrap());
}

fn model(list: fn() -> List, visits: &'static [Visit]) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound.get_or_insert(1);
    model.check(move || one_behind_another(&Arc::new(list()), visits));
}

macro_rules! models {
    ($($name:ident: $list:expr;)+) => {$(
        mod $name {
            use super::*;

            #[test]
            fn a_deleter_between_two_writers() {
                model($list, &[write, delete, write]);
            }

            #[test]
            fn a_deleter_behind_two_readers() {
                model($list, &[read_one, read_one, delete]);
            }

            #[test]
            fn a_reader_behind_a_reader_behind_a_deleter() {
                model($list, &[delete, read, read]);
            }

            #[test]
            fn a_leader_that_enters_again() {
                model($list, &[delete_and_enter_again, write]);
            }

            #[test]
            fn two_at_the_gate() {
                let touch_head = |list: &List| list.enter().get().unwrap().0.with_mut(drop);
                race_within(2, $list, [touch_head, touch_head], touch_head);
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
