//! Dropping a chain of objects of any length in a bounded stack.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use crate::object::{Destroy, Header};

const DEEPEST: u32 = 16;

type Doomed = (NonNull<Header>, Destroy);

struct Teardown {
    depth: Cell<u32>,
    /// Emptied by the outermost drop. With no destructor, it works in other thread-locals' too.
    postponed: RefCell<ManuallyDrop<Vec<Doomed>>>,
}

sync_core::thread_static! {
    static TEARDOWN: Teardown = Teardown {
        depth: Cell::new(0),
        postponed: RefCell::new(ManuallyDrop::new(Vec::new())),
    };
}

/// One level of nested drops, which ends in a panic too.
struct Level {
    depth_before: u32,
}

/// Calls `destroy(header)`, now or before the outermost such call on this thread returns.
///
/// # Safety
///
/// That call is sound at either time.
pub(crate) unsafe fn run(header: NonNull<Header>, destroy: Destroy) {
    let depth_before = TEARDOWN.with(|teardown| teardown.depth.get());
    if depth_before == DEEPEST {
        return TEARDOWN.with(|teardown| teardown.postponed.borrow_mut().push((header, destroy)));
    }
    TEARDOWN.with(|teardown| teardown.depth.set(depth_before + 1));
    let _level = Level { depth_before };
    // SAFETY: the caller's promise.
    unsafe { destroy(header) }
}

impl Drop for Level {
    fn drop(&mut self) {
        while self.depth_before == 0
            && let Some((header, destroy)) = next_postponed()
        {
            // If this one panics, the rest are still dropped.
            let rest = Level { depth_before: 0 };
            // SAFETY: the promise made to `run`, whose outermost call this is.
            unsafe { destroy(header) }
            std::mem::forget(rest);
        }
        TEARDOWN.with(|teardown| teardown.depth.set(self.depth_before));
    }
}

fn next_postponed() -> Option<Doomed> {
    TEARDOWN.with(|teardown| {
        let mut postponed = teardown.postponed.borrow_mut();
        let next = postponed.pop();
        if next.is_none() {
            **postponed = Vec::new();
        }
        next
    })
}

/// Sets the drops in progress aside while it lives, so that those within it finish within it.
pub(crate) struct Interlude {
    depth: u32,
    postponed: Vec<Doomed>,
}

impl Interlude {
    pub(crate) fn begin() -> Self {
        let mut interlude = Self {
            depth: 0,
            postponed: Vec::new(),
        };
        interlude.swap();
        interlude
    }

    fn swap(&mut self) {
        TEARDOWN.with(|teardown| {
            self.depth = teardown.depth.replace(self.depth);
            std::mem::swap(&mut self.postponed, &mut teardown.postponed.borrow_mut());
        });
    }
}

impl Drop for Interlude {
    fn drop(&mut self) {
        self.swap();
    }
}
