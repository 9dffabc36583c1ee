//! Waiting for a lock never calls the global allocator, which may be what is waiting.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]
#![cfg(all(target_os = "linux", target_env = "gnu"))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::thread;
use std::time::Duration;

use mocc_mql::{BypassRwLock, RwLock};

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every request goes to `System` unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: our caller vouches for the layout.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from `System` with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}

#[test]
fn even_the_first_waits_of_a_process_allocate_nothing() {
    let (strict, bypass) = (RwLock::new(0), BypassRwLock::new(0));
    let wait_in_every_way = || {
        let before = ALLOCATIONS.get();
        drop([(); 50].map(|()| strict.request_read()));
        drop(bypass.try_read_for(Duration::from_millis(1)));
        *strict.write() += 1;
        *bypass.write() += 1;
        assert_eq!(ALLOCATIONS.get(), before);
    };
    thread::scope(|scope| {
        let held = (strict.write(), bypass.write());
        (0..8).for_each(|_| drop(scope.spawn(wait_in_every_way)));
        for guard in [held.0, held.1] {
            thread::sleep(Duration::from_millis(30));
            drop(guard);
        }
    });
    assert_eq!((strict.into_inner(), bypass.into_inner()), (8, 8));
}
