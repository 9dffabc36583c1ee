//! Blocked threads sleep until they are woken.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use sync_core::assert_sleeps;
use versionlock::{VersionCell, read_all};

fn holding<G>(_guard: G, meanwhile: &mut dyn FnMut()) {
    meanwhile();
}

#[test]
fn behind_a_cells_writer() {
    let (cell, other) = (VersionCell::new(0u64), VersionCell::new(0u8));
    assert_sleeps(|then| holding(cell.write(), then), || drop(cell.write()));
    assert_sleeps(|then| holding(cell.write(), then), || _ = cell.read());
    assert_sleeps(
        |then| holding(cell.write(), then),
        || _ = read_all((&other, &cell)),
    );
}
