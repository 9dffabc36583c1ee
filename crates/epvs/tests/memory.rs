//! One test, because the allocator's count is process-wide.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::alloc::System;
use std::thread;

use cap::Cap;
use epvs::{Epoch, Epvs};

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, usize::MAX);

#[test]
fn memory_stays_flat() {
    let (scheme, epoch) = (Epvs::new(0u64), Epoch::new());
    let enter_and_leave = || drop((scheme.enter(), scheme.enter(), epoch.acquire()));
    let churn = |threads| {
        for _ in 0..threads / 4 {
            thread::scope(|scope| {
                for thread in [(); 4].map(|()| scope.spawn(enter_and_leave)) {
                    thread.join().unwrap();
                }
            });
        }
        HEAP.allocated()
    };

    // The sanitizer starts threads slowly.
    let (warm, later) = (
        churn(100),
        churn(if cfg!(manycore_asan) { 5_000 } else { 100_000 }),
    );
    assert!(
        later < warm + 16_384,
        "threads grew {warm} bytes to {later}"
    );

    enter_and_leave();
    let before = HEAP.total_allocated();
    for _ in 0..1_000 {
        enter_and_leave();
        scheme.advance(|count| *count += 1);
    }
    assert_eq!(
        HEAP.total_allocated(),
        before,
        "guards or transitions allocated"
    );

    let before = HEAP.allocated();
    let instances = Vec::from_iter((0..10_000u64).map(Epvs::new));
    assert!(HEAP.allocated() - before < 256 * instances.len());

    let mut guard = epoch.acquire();
    for _ in 0..100_000 {
        let garbage = vec![0u8; 100];
        epoch.bump_with(move || drop(garbage));
        guard.refresh();
        assert_eq!(epoch.pending(), 0);
    }
}
