//! Queues that a thread has come by while it was at work. It runs them once that work is over.
//!
//! The watcher knows of them too, so this only makes them prompt.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::mem::ManuallyDrop;
use std::sync::Weak;

use crate::callout::Callout;
use crate::stint::Stint;
use crate::watcher::{Deferred, visit};

struct Postponed {
    /// There are some, and no call further up is running them.
    are_due: Cell<bool>,
    is_running: Cell<bool>,
    /// With no destructor, it works in other thread-locals' too.
    instances: RefCell<ManuallyDrop<VecDeque<Weak<dyn Deferred>>>>,
}

sync_core::thread_static! {
    static POSTPONED: Postponed = Postponed {
        are_due: Cell::new(false),
        is_running: Cell::new(false),
        instances: RefCell::new(ManuallyDrop::new(VecDeque::new())),
    };
}

pub(crate) fn add(instance: &Weak<dyn Deferred>) {
    POSTPONED.with(|postponed| {
        let mut instances = postponed.instances.borrow_mut();
        if !instances.back().is_some_and(|last| last.ptr_eq(instance)) {
            instances.push_back(Weak::clone(instance));
        }
        postponed.are_due.set(!postponed.is_running.get());
    });
}

/// Follows users' work, once the thread has no turn of that instance any more.
#[inline]
pub(crate) fn catch_up() {
    if POSTPONED.with(|it| it.are_due.get()) && !Callout::is_at_work() {
        run();
    }
}

#[cold]
fn run() {
    POSTPONED.with(|postponed| {
        let (_callout, mut stint) = (Callout::begin_a_visit(), Stint::brief());
        postponed.are_due.set(false);
        postponed.is_running.set(true);
        let next = || postponed.instances.borrow_mut().pop_front();
        while let Some(instance) = next().filter(|_| !stint.is_over()) {
            sync_core::contain_panic(|| visit(&instance, |it| it.make_progress()));
        }
        **postponed.instances.borrow_mut() = VecDeque::new();
        postponed.is_running.set(false);
    });
}
