//! Blocked threads sleep until they are woken.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use sbs::Tree;
use sync_core::assert_sleeps;

fn holding<G>(_guard: G, meanwhile: &mut dyn FnMut()) {
    meanwhile();
}

#[test]
fn at_the_root_and_below_it() {
    let tree = Tree::<u64, 1>::new();
    assert_sleeps(|then| holding(tree.enter(), then), || drop(tree.enter()));
    tree.enter().insert(1);
    let below = || {
        let mut at = tree.enter();
        at.descend(0);
        at
    };
    assert_sleeps(|then| holding(below(), then), || drop(below()));
}
