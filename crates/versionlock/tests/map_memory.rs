//! Memory comes back. One test, because the allocator's count and the epoch are process-wide.
#![cfg(not(any(loom, shuttle)))]

use std::alloc::System;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;

use cap::Cap;
use versionlock::{HashMap, InlineMap};

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, usize::MAX);

#[test]
fn memory_comes_back() {
    churn_stays_bounded();
    removed_values_are_dropped_on_demand();
    a_backlog_wears_down();
    a_panicking_destructor_strands_nothing();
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
    let held = map.get(&0);
    overwrite(10_000);
    assert_eq!(Arc::strong_count(&value), 10_002);
    drop(held);
    overwrite(20_000);
    assert!(Arc::strong_count(&value) < 500);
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
    drop(map);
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
