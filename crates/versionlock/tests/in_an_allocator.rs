//! Cells work inside the global allocator, also when their users wait and take turns.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::hint::black_box;
use std::thread;

use versionlock::{VersionCell, read_all, write_all};

struct Counting {
    calls: VersionCell<u64>,
    twin: VersionCell<u64>,
}

thread_local!(static IS_INSIDE: Cell<bool> = const { Cell::new(false) });

impl Counting {
    fn count(&self) {
        if IS_INSIDE.replace(true) {
            std::process::abort();
        }
        let (calls, twin) = read_all((&self.calls, &self.twin));
        let mut guards = write_all((&self.calls, &self.twin));
        *guards.0 += 1;
        *guards.1 += 1 + (calls - twin);
        drop(guards);
        IS_INSIDE.set(false);
    }
}

// SAFETY: every call is passed on to `System` unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.count();
        // SAFETY: the caller's promise is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        self.count();
        // SAFETY: `System` allocated it, with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static HEAP: Counting = Counting {
    calls: VersionCell::new(0),
    twin: VersionCell::new(0),
};

#[test]
fn waiting_for_a_cell_allocates_nothing() {
    let churn = || (0..100_000).for_each(|it| drop(black_box(Box::new(it))));
    thread::scope(|scope| (0..6).for_each(|_| drop(scope.spawn(churn))));
    let (calls, twin) = read_all((&HEAP.calls, &HEAP.twin));
    assert!(calls == twin && calls >= 1_200_000);
}
