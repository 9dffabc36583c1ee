//! Collections that take part in the caller's section, so that changes to several are atomic together.
//!
//! ```
//! use mvrlu::collections::{HashMap, TreeMap};
//!
//! let waiting = TreeMap::from_iter([(1, "ada"), (2, "grace")]);
//! let served = HashMap::new();
//! mvrlu::write(|s| {
//!     if let Some((&ticket, &name)) = waiting.first_key_value(s) {
//!         waiting.remove(s, &ticket)?;
//!         served.insert(s, name, ticket)?;
//!     }
//!     Ok(())
//! });
//! mvrlu::read(|s| assert_eq!((waiting.len(s), served.get(s, "ada")), (1, Some(&1))));
//! ```
//!
//! - Two sections that change the same key conflict, and so may those that change its neighbours in a node.
//! - A panic in an operation leaves the collection whole, and a conflict leaves it as it was.
//! - An operation that changes nothing locks nothing.
//! - There is no shared count, which every writer would conflict on: `len` walks the collection.
//! - References and iterators show the collection as it was when they were made, whatever the same
//!   section does to it afterwards.
#![forbid(unsafe_code)]

pub mod hash_map;
pub mod sorted_list;
pub mod tree_map;

use std::ops::{Bound, RangeBounds};

pub use hash_map::HashMap;
pub use sorted_list::SortedList;
pub use tree_map::TreeMap;

/// What every version of a value needs. It is implemented for all such types.
pub trait Value: Clone + Send + Sync + 'static {}

impl<T: Clone + Send + Sync + 'static> Value for T {}

fn is_below<Q: Ord + ?Sized>(key: &Q, range: &impl RangeBounds<Q>) -> bool {
    !(range.start_bound(), Bound::Unbounded).contains(key)
}

fn is_above<Q: Ord + ?Sized>(key: &Q, range: &impl RangeBounds<Q>) -> bool {
    !(Bound::Unbounded, range.end_bound()).contains(key)
}

#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::{WriteSection, read};

    proptest! {
        #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        /// Nodes are narrow here. Whichever sections get their locks, none undoes another's change.
        #[test]
        fn overlapping_sections_that_reshape_lose_nothing(
            keys in prop::collection::btree_set(0..40u8, 0..40),
            rounds in prop::collection::vec(prop::collection::btree_set(0..40u8, 2..12).prop_map(Vec::from_iter).prop_shuffle(), 1..8),
        ) {
            let pairs = || keys.iter().map(|&key| (key, ()));
            let (tree, hash) = (TreeMap::from_iter(pairs()), HashMap::<_, _>::from_iter(pairs()));
            let mut models = [keys.clone(), keys];
            for toggled in rounds {
                for (key, s) in Vec::from_iter(toggled.into_iter().map(|key| (key, WriteSection::begin()))) {
                    let outcomes = [
                        tree.remove(&s, &key).and_then(|old| Ok(old.is_some() || tree.try_insert(&s, key, ())?)),
                        hash.remove(&s, &key).and_then(|old| Ok(old.is_some() || hash.try_insert(&s, key, ())?)),
                    ];
                    s.commit();
                    for (model, outcome) in models.iter_mut().zip(outcomes) {
                        if outcome.is_ok() && !model.remove(&key) {
                            model.insert(key);
                        }
                    }
                }
            }
            let key = |(key, ()): (&u8, &())| *key;
            let found: [BTreeSet<u8>; 2] = read(|s| [tree.iter(s).map(key).collect(), hash.iter(s).map(key).collect()]);
            prop_assert_eq!(found, models);
        }
    }
}
