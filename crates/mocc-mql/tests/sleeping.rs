//! Blocked threads sleep until they are woken.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use mocc_mql::{BypassRwLock, RwLock};
use sync_core::assert_sleeps;

fn holding<G>(_guard: G, meanwhile: &mut dyn FnMut()) {
    meanwhile();
}

#[test]
fn on_either_lock() {
    let (strict, bypass) = (RwLock::new(0), BypassRwLock::new(0));
    assert_sleeps(|then| holding(strict.read(), then), || drop(strict.write()));
    assert_sleeps(|then| holding(bypass.write(), then), || drop(bypass.read()));
}
