//! The traits of serde and rayon.
#![cfg(all(feature = "rayon", feature = "serde"))]

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use rayon::prelude::*;
use serde::Deserialize;
use serde::de::value::{Error, MapDeserializer};
use versionlock::{HashMap, HashSet, InlineMap};

#[test]
fn maps_and_sets_are_serialized_as_stds_are() {
    let model = BTreeMap::from_iter((0..100u32).map(|key| (key, key * key)));
    let text = serde_json::to_string(&model).unwrap();
    let boxed: HashMap<String, u32> = serde_json::from_str(&text).unwrap();
    let inline: InlineMap<u32, u32> = serde_json::from_str(&text).unwrap();
    for again in [serde_json::to_value(boxed), serde_json::to_value(inline)] {
        assert_eq!(
            BTreeMap::deserialize(again.unwrap()).ok().as_ref(),
            Some(&model)
        );
    }
    let set: HashSet<&str> = serde_json::from_str(r#"["a", "a"]"#).unwrap();
    assert_eq!(serde_json::to_string(&set).unwrap(), r#"["a"]"#);
}

#[test]
fn a_repeated_key_keeps_its_last_value_and_a_wrong_shape_is_named() {
    let read = serde_json::from_str::<InlineMap<u8, u8>>;
    assert_eq!(read(r#"{"1": 2, "1": 3}"#).unwrap().get(&1), Some(3));
    assert!(
        read("[1]")
            .unwrap_err()
            .to_string()
            .contains("expected a map")
    );
}

#[test]
fn a_false_length_reserves_nothing() {
    struct Boastful;
    impl Iterator for Boastful {
        type Item = (u8, u8);

        fn next(&mut self) -> Option<(u8, u8)> {
            None
        }

        fn size_hint(&self) -> (usize, Option<usize>) {
            (1 << 30, Some(1 << 30))
        }
    }
    let map = HashMap::<u8, u8>::deserialize(MapDeserializer::<_, Error>::new(Boastful));
    assert!(map.unwrap().capacity() < 100);
}

#[test]
fn parallel_iterators_meet_each_entry_once() {
    let entry = |key: u32| (key, key.to_string());
    let mut map: HashMap<_, _> = (0..3_000).into_par_iter().map(entry).collect();
    map.par_extend((2_000..5_000).into_par_iter().map(entry));
    let mut borrowed: Vec<_> = map.par_iter().collect();
    let mut owned: Vec<_> = map.into_par_iter().collect();
    for entries in [&mut borrowed, &mut owned] {
        entries.sort_unstable();
        assert_eq!(*entries, Vec::from_iter((0..5_000).map(entry)));
    }

    let mut set: HashSet<u32> = (0..100).into_par_iter().collect();
    set.par_extend(50..200u32);
    assert_eq!(set.par_iter().sum::<u32>(), (0..200).sum::<u32>());
    assert_eq!(BTreeSet::from_par_iter(set), BTreeSet::from_iter(0..200));
}

#[test]
fn a_parallel_iterator_meets_each_lasting_key_once_while_the_map_grows() {
    let map = InlineMap::<u32, u32>::from_iter((0..500).map(|key| (key, 1)));
    let has_grown = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            map.insert_batch((500..100_000).map(|key| (key, 0)));
            has_grown.store(true, Relaxed);
        });
        while !has_grown.load(Relaxed) {
            assert_eq!(map.par_map(|_, &lasts| lasts).sum::<u32>(), 500);
        }
    });
}
