//! What users of other concurrent maps have run into, and user code that misbehaves.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

mod common;

use std::cell::{Cell, RefCell};
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::{Barrier, LazyLock};
use std::thread;

use common::Identity;
use versionlock::map::Ref;
use versionlock::{HashMap, InlineMap};

fn panic_message<R>(work: impl FnOnce() -> R) -> &'static str {
    let panic = catch_unwind(AssertUnwindSafe(work)).err().expect("a panic");
    panic.downcast_ref::<&str>().expect("a literal message")
}

#[test]
fn a_thread_can_do_anything_while_it_holds_a_reference() {
    let map = HashMap::from([(0, "first".to_owned())]);
    let (held, mut entries) = (map.get(&0).unwrap(), map.iter());
    let (_, iterated) = entries.next().unwrap();
    assert_eq!(map.get(&0).unwrap(), held);
    (&map).extend((0..1_000).map(|key| (key, String::new())));
    map.clear();
    assert!(!map.reclaim());
    assert_eq!([held.as_str(), iterated.as_str()], ["first"; 2]);
}

#[test]
fn two_threads_can_insert_crosswise() {
    let map = HashMap::from([(0, 10), (1, 11)]);
    let both_hold = Barrier::new(2);
    let copy = |from: i32| {
        let value = map.get(&from).unwrap();
        both_hold.wait();
        map.insert(1 - from, *value);
    };
    thread::scope(|scope| {
        scope.spawn(|| copy(0));
        copy(1);
    });
    assert_eq!([0, 1].map(|key| *map.get(&key).unwrap()), [11, 10]);
}

#[test]
fn any_capacity_works() {
    for capacity in [0, 1, 3, 5, 6, 7, 100, 1_023] {
        let map = InlineMap::with_capacity(capacity);
        assert!(map.capacity() >= capacity);
        (&map).extend((0..3_000u32).map(|key| (key, key)));
        assert!((0..3_000).all(|key| map.get(&key) == Some(key)));
    }
}

#[test]
fn an_impossible_capacity_is_a_panic_that_leaves_the_map_usable() {
    let map = InlineMap::from([(1u8, 1u8)]);
    for additional in [usize::MAX, usize::MAX / 2, usize::MAX / 16] {
        assert!(catch_unwind(|| map.reserve(additional)).is_err());
    }
    map.reserve(100);
    assert_eq!(map.get(&1), Some(1));
}

#[test]
fn a_closure_can_write_to_its_own_chain_and_runs_once() {
    let map = InlineMap::<u64, u64, Identity>::from_iter([(0, 0)]);
    let runs = Cell::new(0);
    let disturb = || {
        runs.set(runs.get() + 1);
        map.insert(runs.get() << 8, 0);
        runs.get()
    };
    assert_eq!(map.update(&0, |_| disturb()), Some(1));
    assert_eq!(map.upsert(2 << 16, |_| disturb()), 2);
    assert_eq!(map.get_or_insert_with(3 << 16, disturb), 3);
    map.compute_many([0, 4 << 16], |entries| entries[1].set(disturb()));
    assert_eq!(map.remove_if(&0, |_| disturb() == 5), Some(1));
    assert_eq!((runs.get(), map.get(&(4 << 16))), (5, Some(4)));
}

#[test]
fn a_closure_runs_again_when_its_key_changed() {
    let map = HashMap::from([(0, 1)]);
    let interfere = |when: i32, seen: i32| {
        if seen == when {
            map.insert(0, seen * 10);
        }
        seen + 1
    };
    assert_eq!(*map.update(&0, |&seen| interfere(1, seen)).unwrap(), 11);
    map.compute_many([0], |entries| {
        let next = interfere(11, *entries[0].get().unwrap());
        entries[0].set(next);
    });
    map.retain(|_, &seen| interfere(111, seen) > 1_000);
    assert_eq!(*map.get(&0).unwrap(), 1_110);
}

#[test]
fn a_panic_in_a_closure_changes_nothing() {
    let value = Rc::new(());
    let map = HashMap::from([(0, Rc::clone(&value))]);
    let message = panic_message(|| {
        map.compute_many([0, 1], |entries| {
            entries[0].remove();
            entries[1].set(Rc::clone(&value));
            panic!("changed my mind");
        })
    });
    assert_eq!(message, "changed my mind");
    assert_eq!(
        (format!("{map:?}").as_str(), Rc::strong_count(&value)),
        ("{0: ()}", 2)
    );
}

#[test]
fn a_repeated_key_is_refused() {
    let map = InlineMap::from([(1, 1)]);
    for key in [1, 2] {
        let message = panic_message(|| map.compute_many([key, 3, key], |_| ()));
        assert!(message.contains("same key twice"));
    }
}

#[test]
fn keys_that_both_equal_one_entry_cannot_free_it_twice() {
    /// Equal to its neighbours, which is not transitive.
    struct Near(i32);
    impl PartialEq for Near {
        fn eq(&self, other: &Self) -> bool {
            self.0.abs_diff(other.0) <= 1
        }
    }
    impl Eq for Near {}
    impl Hash for Near {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }
    let map = HashMap::from([(Near(1), "kept".to_owned())]);
    let message = panic_message(|| {
        map.compute_many([Near(0), Near(2)], |entries| {
            entries
                .iter_mut()
                .for_each(|entry| entry.set(String::new()));
        });
    });
    assert!(message.contains("same entry"));
    assert_eq!(*map.get(&Near(1)).unwrap(), "kept");
}

#[test]
fn growth_resumes_after_a_panic_in_hash() {
    thread_local!(static FRAGILE: Cell<Option<u32>> = const { Cell::new(None) });
    #[derive(PartialEq, Eq)]
    struct Key(u32);
    impl Hash for Key {
        fn hash<H: Hasher>(&self, state: &mut H) {
            if FRAGILE.get() == Some(self.0) {
                FRAGILE.set(None);
                panic!("fragile");
            }
            self.0.hash(state);
        }
    }
    let map = HashMap::from([(Key(0), 0)]);
    let mut panics = 0;
    for key in 1..20_000 {
        if key % 5_000 == 1 {
            FRAGILE.set(Some(0));
        }
        let insert = AssertUnwindSafe(|| drop(map.insert(Key(key), key)));
        panics += usize::from(catch_unwind(insert).is_err());
    }
    FRAGILE.set(None);
    assert!(panics >= 2 && map.capacity() > 10_000);
    assert!((0..20_000).all(|key| map.get(&Key(key)).as_deref() == Some(&key)));
}

#[test]
fn an_inconsistent_hash_loses_keys_but_no_memory() {
    #[derive(PartialEq, Eq)]
    struct Restless(Cell<u64>);
    impl Hash for Restless {
        fn hash<H: Hasher>(&self, state: &mut H) {
            self.0.replace(self.0.get() + 1_000_000).hash(state);
        }
    }
    let value = Rc::new(());
    let map = HashMap::new();
    (&map).extend((0..2_000).map(|key| (Restless(Cell::new(key)), Rc::clone(&value))));
    assert_eq!(map.iter().count(), 2_000);
    drop(map);
    assert_eq!(Rc::strong_count(&value), 1);
}

#[test]
fn zero_sized_keys_and_values_are_dropped_once() {
    thread_local!(static DROPS: Cell<u32> = const { Cell::new(0) });
    #[derive(PartialEq, Eq, Hash)]
    #[repr(align(32))]
    struct Unit;
    impl Drop for Unit {
        fn drop(&mut self) {
            DROPS.set(DROPS.get() + 1);
        }
    }
    let map = HashMap::new();
    assert!(map.insert(Unit, Unit).is_none() && map.insert(Unit, Unit).is_some());
    drop(map);
    assert_eq!(DROPS.get(), 4);
}

#[test]
fn a_destructor_can_use_the_map() {
    static MAP: LazyLock<HashMap<u32, Chained>> = LazyLock::new(HashMap::new);
    struct Chained(u32);
    impl Drop for Chained {
        fn drop(&mut self) {
            MAP.remove(&(self.0 + 1));
        }
    }
    (&*MAP).extend((0..20).map(|key| (key, Chained(key))));
    MAP.remove(&0);
    assert_eq!(MAP.iter().count(), 0);
}

#[test]
fn references_stay_valid_in_a_thread_local_destructor() {
    static MAP: LazyLock<HashMap<u32, String>> = LazyLock::new(HashMap::new);
    struct AtExit(RefCell<Option<Ref<'static, String>>>);
    impl Drop for AtExit {
        fn drop(&mut self) {
            let (key, value) = MAP.iter().next().unwrap();
            drop(key);
            MAP.clear();
            assert!(!MAP.reclaim());
            assert_eq!(
                [value, self.0.take().unwrap()].map(|text| text.len()),
                [4, 4]
            );
        }
    }
    thread_local!(static AT_EXIT: AtExit = const { AtExit(RefCell::new(None)) });
    let exit = || {
        // Registered first, so destroyed after the map's own thread-locals.
        AT_EXIT.with(|at_exit| {
            MAP.insert(0, "text".to_owned());
            at_exit.0.replace(MAP.get(&0));
        });
    };
    thread::spawn(exit).join().unwrap();
    assert!(MAP.is_empty());
}

#[test]
fn each_map_has_its_own_seed() {
    let order = || Vec::from_iter(InlineMap::<u8, u8>::from_iter((0..99).map(|k| (k, k))).keys());
    assert_ne!(order(), order());
}

#[test]
fn small_types_keep_their_values_and_their_interior_mutability() {
    fn round_trip<T: Clone + PartialEq + std::fmt::Debug>(value: T) {
        let map = HashMap::from([((), value.clone())]);
        assert_eq!(*map.insert((), value.clone()).unwrap(), value);
        assert_eq!(Vec::from_iter(map), [((), value)]);
    }
    round_trip(-1i8);
    round_trip(true);
    round_trip('é');
    round_trip(f32::MIN);
    round_trip(u64::MAX);
    round_trip((1u8, 2u32));
    round_trip([0u128; 0]);
    round_trip(c"a".as_ptr());
    let map = HashMap::from([(0, Cell::new(1u8))]);
    map.get(&0).unwrap().set(2);
    assert_eq!(map.get(&0).unwrap().get(), 2);
}
