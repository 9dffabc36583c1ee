//! Memory comes back. One test, because the allocator's count is process-wide.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::alloc::System;
use std::thread;

use cap::Cap;
use versionlock::{HashMap, InlineMap};

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, usize::MAX);

#[test]
fn memory_comes_back() {
    churn_stays_bounded();
    overwriting_reuses_a_bounded_stock();
    overwriting_spreads_no_capacity::<[u8]>(&[1; 128], &[2; 8 << 10]);
    overwriting_spreads_no_capacity::<str>(&"s".repeat(128), &"l".repeat(8 << 10));
    overwriting_spreads_no_capacity::<[u32]>(&[1; 32], &vec![2; 8 << 10]);
    primitives_need_no_allocation();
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

fn overwriting_reuses_a_bounded_stock() {
    const PAGE: usize = 4_096;
    let (map, empty) = (HashMap::from([(0, Vec::new())]), HEAP.allocated());
    let (held, before) = (map.get(&0).unwrap(), HEAP.total_allocated());
    for _ in 0..10_000 {
        assert!(map.overwrite(&0, [1u8; PAGE].as_slice()));
    }
    assert!(HEAP.total_allocated() - before < 10_000 * PAGE / 20);
    assert!(HEAP.allocated() < empty + 17 * PAGE && held.is_empty());
    assert!(!map.overwrite(&1, [].as_slice()) && map.len() == 1);
}

fn overwriting_spreads_no_capacity<B: ToOwned + ?Sized>(short: &B, long: &B) {
    const KEYS: usize = 500;
    let map = HashMap::<_, _>::from_iter((0..=KEYS).map(|key| (key, short.to_owned())));
    let before = HEAP.allocated();
    for key in 0..KEYS {
        assert!(map.overwrite(&KEYS, long) && map.overwrite(&key, short));
    }
    assert!(HEAP.allocated() < before + (80 << 10));
}

fn primitives_need_no_allocation() {
    let map = HashMap::from([(1u64, 0.5f64)]);
    let before = HEAP.total_allocated();
    for _ in 0..10_000 {
        map.update(&1, |value| value + 1.0);
    }
    // The test runner's own thread may allocate a little.
    assert!(HEAP.total_allocated() - before < 10_000);
    assert_eq!(*map.get(&1).unwrap(), 10_000.5);
}
