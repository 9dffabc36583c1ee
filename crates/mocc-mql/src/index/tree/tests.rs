//! The tree against std's. Its nodes are tiny here, so it is tall.

use std::collections::BTreeSet;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::thread;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::row::Reservation;

/// Only a token: these tests keep their garbage until they end.
fn pin() -> Pin {
    sync_core::reclaim::Garbage::<()>::default().pin()
}

fn scan(index: &Tree<u16>, start: Bound<u16>, direction: Direction) -> Vec<u16> {
    let (pin, mut keys, mut next) = (&pin(), Vec::new(), Some(start));
    while let Some(start) = next {
        let stretch = index.stretch(start.as_ref(), direction, |_| true, pin);
        next = stretch.resume.map(Bound::cloned);
        keys.extend(stretch.map(|found| *found.key));
    }
    keys
}

/// Returns whether the key is there afterwards.
fn toggle(index: &Tree<u16>, key: u16, left: &mut Leftovers) -> bool {
    let pin = &pin();
    let Some(found) = index.find(&key, pin) else {
        let (found, reservation) = index.reserve(key, pin, left);
        assert!(*found.key == key && reservation == Reservation::Held);
        return true;
    };
    assert!(*found.key == key && found.target.row.unreserve());
    index.remove(&key, found.target.row, pin, left);
    false
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn scans_agree_with_std(keys in prop::collection::vec(0..60u16, 0..300), start in 0..60u16) {
        let (index, mut model, mut garbage) = (Tree::new(ValueKind::of::<()>()), BTreeSet::new(), Leftovers::default());
        for key in keys {
            prop_assert_eq!(toggle(&index, key, &mut garbage), !model.remove(&key) && model.insert(key));
        }
        for start in [Included(start), Excluded(start), Unbounded] {
            prop_assert!(scan(&index, start, Direction::Forward).iter().eq(model.range((start, Unbounded))));
            prop_assert!(scan(&index, start, Direction::Backward).iter().eq(model.range((Unbounded, start)).rev()));
        }
    }
}

#[test]
fn lasting_keys_are_always_found_while_others_come_and_go() {
    let (index, mut garbage) = (&Tree::new(ValueKind::of::<()>()), Leftovers::default());
    let lasting = || (0..400).step_by(40);
    lasting().for_each(|key| assert!(toggle(index, key, &mut garbage)));
    let churn = move |thread: u16| {
        let mut garbage = Leftovers::default();
        for round in 0..100 {
            for key in (thread..400).step_by(4).filter(|key| key % 40 != 0) {
                assert_eq!(toggle(index, key, &mut garbage), round % 2 == 0);
            }
            let mut keys = scan(index, Unbounded, Direction::Backward);
            keys.reverse();
            for keys in [keys, scan(index, Unbounded, Direction::Forward)] {
                assert!(
                    keys.is_sorted_by(|a, b| a < b)
                        && keys.into_iter().filter(|key| key % 40 == 0).eq(lasting())
                );
            }
        }
        garbage.garbage
    };
    let _garbage = thread::scope(|scope| {
        [0, 1, 2, 3]
            .map(|thread| scope.spawn(move || churn(thread)))
            .map(|it| it.join().unwrap())
    });
    assert!(
        scan(index, Unbounded, Direction::Forward)
            .into_iter()
            .eq(lasting())
    );
}
