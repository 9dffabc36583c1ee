//! Memory comes back. One test, because the allocator's count and the epoch are process-wide.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::alloc::System;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock};
use std::thread;

use cap::Cap;
use versionlock::map::EpochPin;
use versionlock::{HashMap, InlineMap};

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, usize::MAX);

#[test]
fn memory_comes_back() {
    churn_stays_bounded();
    removed_values_are_dropped_on_demand();
    a_backlog_wears_down();
    overwriting_reuses_a_bounded_stock();
    a_panicking_destructor_strands_nothing();
    a_panic_in_an_arguments_destructor_leaves_no_pin();
    a_panic_in_an_old_keys_destructor_loses_no_spare();
    destructors_that_write_do_not_fill_the_stack();
    destructors_that_overwrite_do_not_fill_the_stack();
    // Last: this thread stays pinned for good.
    a_forgotten_reference_delays_drops_only_until_the_map_goes();
}

/// Short-lived threads insert keys that are never seen again, and another thread removes them.
fn churn_stays_bounded() {
    const WINDOW: u64 = 2_000;
    let (inline, boxed) = (InlineMap::<u64, u64>::new(), HashMap::new());
    let churn = |rounds: std::ops::Range<u64>| {
        for round in rounds {
            let keys = round * WINDOW..(round + 1) * WINDOW;
            let insert = || {
                (&inline).extend(keys.clone().map(|key| (key, key)));
                (&boxed).extend(keys.clone().map(|key| (key, [0u8; 100])));
            };
            thread::scope(|scope| scope.spawn(insert).join()).unwrap();
            for key in keys {
                assert!(inline.remove(&key).is_some() && boxed.remove(&key).is_some());
            }
        }
        HEAP.allocated()
    };
    let (warm, later) = (churn(0..10), churn(10..200));
    assert!(later < warm + 256 * 1024, "{warm} bytes grew to {later}");
}

fn removed_values_are_dropped_on_demand() {
    let value = Arc::new(());
    let map = HashMap::new();
    (&map).extend((0..10).map(|key| (key, Arc::clone(&value))));
    thread::scope(|scope| scope.spawn(|| drop(map.remove(&0))).join()).unwrap();
    map.remove(&1);
    assert!(map.reclaim());
    assert_eq!(Arc::strong_count(&value), 9);
}

fn a_backlog_wears_down() {
    let value = Arc::new(());
    let map = HashMap::new();
    let overwrite = |times| (0..times).for_each(|_| drop(map.insert(0, Arc::clone(&value))));
    overwrite(1);
    let (mut pin, held) = (EpochPin::new(), map.get(&0));
    let mut overwrite_and_refresh = |rounds| {
        for _ in 0..rounds {
            overwrite(10);
            pin.refresh();
        }
    };
    overwrite_and_refresh(1_000);
    assert_eq!(Arc::strong_count(&value), 10_002);
    drop(held);
    overwrite_and_refresh(2_000);
    assert!(Arc::strong_count(&value) < 500);
}

fn overwriting_reuses_a_bounded_stock() {
    const PAGE: usize = 4_096;
    let (map, empty) = (HashMap::from([(0, Vec::new())]), HEAP.allocated());
    let overwrite = |times| {
        for _ in 0..times {
            assert!(map.overwrite(&0, [1u8; PAGE].as_slice()));
        }
    };
    let held = map.get(&0).unwrap();
    overwrite(5_000);
    assert!(held.is_empty());
    drop(held);
    overwrite(10_000);
    assert!(HEAP.allocated() < empty + 1_000 * PAGE);
    let before = HEAP.total_allocated();
    overwrite(10_000);
    assert!(HEAP.total_allocated() - before < 10_000 * PAGE / 20);
    assert!(!map.overwrite(&1, [].as_slice()) && map.len() == 1);
    assert!(map.reclaim() && HEAP.allocated() < empty + 20 * PAGE);
}

fn a_panicking_destructor_strands_nothing() {
    struct Bomb(Arc<u32>);
    impl Drop for Bomb {
        fn drop(&mut self) {
            assert_ne!(*self.0, 0, "the bomb went off");
        }
    }
    let (armed, dud) = (Arc::new(0), Arc::new(1));
    let map = HashMap::from([(0, Bomb(Arc::clone(&armed)))]);
    let overwrite = || drop(map.insert(0, Bomb(Arc::clone(&dud))));
    let panics = (0..1_000).filter(|_| catch_unwind(AssertUnwindSafe(overwrite)).is_err());
    assert_eq!(panics.count(), 1);
    (&map).extend((1..100).map(|key| (key, Bomb(Arc::clone(&dud)))));
    map.insert(50, Bomb(Arc::clone(&armed)));
    assert!(catch_unwind(AssertUnwindSafe(|| drop(map))).is_err());
    assert_eq!([armed, dud].map(|count| Arc::strong_count(&count)), [1, 1]);
}

fn a_forgotten_reference_delays_drops_only_until_the_map_goes() {
    let value = Arc::new(());
    let map = HashMap::from([(0, Arc::clone(&value))]);
    std::mem::forget(map.remove(&0));
    assert!(!map.reclaim());
    drop(map);
    assert_eq!(Arc::strong_count(&value), 1);
}

fn a_panic_in_an_arguments_destructor_leaves_no_pin() {
    struct Key {
        is_armed: bool,
    }
    impl PartialEq for Key {
        fn eq(&self, _: &Self) -> bool {
            true
        }
    }
    impl Eq for Key {}
    impl std::hash::Hash for Key {
        fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
    }
    impl Drop for Key {
        fn drop(&mut self) {
            assert!(!self.is_armed);
        }
    }
    let (armed, dud) = (|| Key { is_armed: true }, || Key { is_armed: false });
    let armed_closure = || {
        let key = armed();
        move |_: &i32| i32::from(key == dud())
    };
    let map = HashMap::from([(dud(), 0)]);
    let writes: [&dyn Fn(); 5] = [
        &|| drop(map.insert(armed(), 1)),
        &|| drop(map.try_insert(armed(), 1)),
        &|| drop(map.upsert(armed(), |_| 1)),
        &|| drop(map.get_or_insert_with(armed(), || 1)),
        &|| drop(map.update(&dud(), armed_closure())),
    ];
    for write in writes {
        assert!(catch_unwind(AssertUnwindSafe(write)).is_err());
        map.insert(dud(), 0);
        assert!(map.reclaim());
    }
}

fn a_panic_in_an_old_keys_destructor_loses_no_spare() {
    #[derive(PartialEq, Eq, Hash)]
    struct Key {
        is_armed: bool,
    }
    impl Drop for Key {
        fn drop(&mut self) {
            assert!(!self.is_armed);
        }
    }
    let (value, dud) = (Arc::new(()), || Key { is_armed: false });
    let entries = [dud(), Key { is_armed: true }].map(|key| (key, Arc::clone(&value)));
    let map = HashMap::from(entries);
    map.retain(|key, _| !key.is_armed);
    let overwrite = || map.overwrite(&dud(), &value);
    let panics = (0..1_000).filter(|_| catch_unwind(AssertUnwindSafe(overwrite)).is_err());
    assert_eq!(panics.count(), 1);
    drop(map);
    assert_eq!(Arc::strong_count(&value), 1);
}

fn destructors_that_write_do_not_fill_the_stack() {
    const PAIRS: u32 = 100_000;
    static MAP: LazyLock<HashMap<u32, RemovesPartner>> = LazyLock::new(HashMap::new);
    struct RemovesPartner(u32);
    impl Drop for RemovesPartner {
        fn drop(&mut self) {
            MAP.remove(&(self.0 + PAIRS));
        }
    }
    (&*MAP).extend((0..2 * PAIRS).map(|key| (key, RemovesPartner(key))));
    let pin = EpochPin::new();
    MAP.retain(|&key, _| key >= PAIRS);
    drop(pin);
    // Expires the whole backlog without dropping any of it.
    (0..PAIRS / 100).for_each(|_| crossbeam_epoch::pin().flush());
    while MAP.len() > 1 {
        MAP.insert(4 * PAIRS, RemovesPartner(4 * PAIRS));
    }
    assert!(MAP.contains_key(&(4 * PAIRS)));
}

fn destructors_that_overwrite_do_not_fill_the_stack() {
    const BACKLOG: usize = 100_000;
    static MAP: LazyLock<HashMap<u8, Echo>> = LazyLock::new(HashMap::new);
    #[derive(Clone)]
    struct Echo(bool);
    impl Drop for Echo {
        fn drop(&mut self) {
            if self.0 {
                MAP.overwrite(&0, &Self(false));
            }
        }
    }
    let pin = EpochPin::new();
    (0..BACKLOG).for_each(|_| drop(MAP.insert(0, Echo(true))));
    drop(pin);
    (0..BACKLOG / 100).for_each(|_| crossbeam_epoch::pin().flush());
    assert!((0..1_000).all(|_| MAP.overwrite(&0, &Echo(false))));
}
