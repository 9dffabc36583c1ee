//! Blocked threads sleep until they are woken.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use mvrlu::{Clock, Section};
use sync_core::assert_sleeps;

fn holding<G>(_guard: G, meanwhile: &mut dyn FnMut()) {
    meanwhile();
}

#[test]
fn behind_an_open_section() {
    assert_sleeps(|then| holding(Section::begin(), then), mvrlu::reclaim);
    assert_sleeps(
        |then| holding(Section::begin(), then),
        || mvrlu::set_clock(Clock::logical()),
    );
}
