//! Destructors that free more of their own structure take turns, so that they do not fill the stack.

use std::cell::{Cell, RefCell};
use std::ptr;

use super::domain::{DomainId, Free};

/// A call that is freeing an object. Only one of the same domain may take over another's object:
/// it alone is known to end while that object's borrows are still good.
struct Frame {
    domain: DomainId,
    free: Free,
    outer: *const Frame,
    waiting: RefCell<Vec<*mut ()>>,
}

/// Frees what is waiting, also after a destructor that panics, and then unlists the frame.
struct Listed<'a>(&'a Frame);

crate::thread_static! {
    static INNERMOST: Cell<*const Frame> = Cell::new(ptr::null());
}

/// # Safety
///
/// The caller owns `object`, nobody can see it, and `free` is its domain's.
#[inline]
pub(super) unsafe fn free_in_turn(domain: DomainId, free: Free, object: *mut ()) {
    let outer = INNERMOST.with(Cell::get);
    let mut next = outer;
    // SAFETY: a listed frame is on this thread's stack, in a call that has not returned.
    while let Some(frame) = unsafe { next.as_ref() } {
        if frame.domain == domain {
            return frame.waiting.borrow_mut().push(object);
        }
        next = frame.outer;
    }
    let frame = Frame {
        domain,
        free,
        outer,
        waiting: RefCell::default(),
    };
    INNERMOST.with(|innermost| innermost.set(&frame));
    let listed = Listed(&frame);
    // SAFETY: as the caller promises.
    unsafe { free(object) };
    drop(listed);
}

impl Frame {
    #[cold]
    fn free_waiting(&self) {
        let next = || self.waiting.borrow_mut().pop();
        while let Some(object) = next() {
            let after_a_panic = Listed(self);
            // SAFETY: the caller that left it here promised what `free_in_turn` asks.
            unsafe { (self.free)(object) };
            std::mem::forget(after_a_panic);
        }
    }
}

impl Drop for Listed<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.0.waiting.borrow().is_empty() {
            self.0.free_waiting();
        }
        INNERMOST.with(|innermost| innermost.set(self.0.outer));
    }
}
