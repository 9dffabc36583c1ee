//! The experiments on tables accept honest ones and catch dishonest ones.

use harness_core::testing::{Sometimes, assert_caught, assert_verifies};

use super::tables::Fidelity;
use super::*;

thread_local!(static SOMETIMES: Sometimes = Sometimes::default());

#[derive(Default)]
struct LosesUpdates;

impl Fidelity for LosesUpdates {
    fn keeps_update() -> bool {
        false
    }
}

#[derive(Default)]
struct SkipsRows;

impl Fidelity for SkipsRows {
    fn shows_row() -> bool {
        !SOMETIMES.with(Sometimes::now)
    }
}

type Two<F> = OneMutex<TwoTables<BTreeMaps<F>>, BTreeMaps<F>>;
type Nine<F> = OneMutex<Company<BTreeMaps<F>>, BTreeMaps<F>>;

#[test]
fn dishonest_pairs_of_tables_are_caught() {
    let case = || two_tables::lineup("test", 100);
    assert_verifies::<LongScan<Two<tables::Faithful>>>(case());
    assert_caught::<LongScan<Two<LosesUpdates>>>(case(), &["increments"]);
    assert_caught::<LongScan<Two<SkipsRows>>>(case(), &["wrong answers"]);
    assert_caught::<Shifting<Two<LosesUpdates>>>(case().life(Life::Filling), &["increments"]);
}

#[test]
fn dishonest_warehouses_are_caught() {
    let case = || tpcc::lineup("test", tpcc::Scale::with_items(300), Warehouses::OneForAll);
    assert_verifies::<Tpcc<Nine<tables::Faithful>>>(case());
    let causes = &["wrong outcomes", "condition", "payments", "deliveries"];
    assert_caught::<Tpcc<Nine<LosesUpdates>>>(case(), causes);
    assert_caught::<Tpcc<Nine<SkipsRows>>>(case(), causes);
}
