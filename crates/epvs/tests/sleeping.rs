//! Blocked threads sleep until they are woken.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use epvs::{Epoch, Epvs};
use sync_core::assert_sleeps;

fn holding<G>(_guard: G, meanwhile: &mut dyn FnMut()) {
    meanwhile();
}

#[test]
fn behind_a_transition() {
    let state = Epvs::new(0);
    assert_sleeps(|then| state.advance(|_| then()), || drop(state.enter()));
    assert_sleeps(|then| state.advance(|_| then()), || state.advance(|_| ()));
}

#[test]
fn behind_a_guard() {
    let (state, epoch) = (Epvs::new(0), Epoch::new());
    assert_sleeps(
        |then| holding(state.enter(), then),
        || state.advance(|_| ()),
    );
    assert_sleeps(
        |then| holding(epoch.acquire(), then),
        || epoch.synchronize(),
    );
}
