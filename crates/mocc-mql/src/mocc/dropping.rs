//! Dropping a table's rows, which may own further tables, in a bounded stack.

use std::cell::RefCell;
use std::mem::ManuallyDrop;

use crate::erased::Erased;

sync_core::thread_static! {
    /// `Some` while this thread is dropping a table. It has no destructor, so it outlasts the others.
    static WAITING: RefCell<Option<ManuallyDrop<Vec<Erased>>>> = RefCell::new(None);
}

/// Owns a table's contents.
pub(super) struct Owner(Option<Erased>);

impl Owner {
    pub(super) fn of(contents: Erased) -> Self {
        Self(Some(contents))
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        let is_outermost = WAITING.with(|waiting| {
            let mut waiting = waiting.borrow_mut();
            let is_outermost = waiting.is_none();
            waiting.get_or_insert_default().extend(self.0.take());
            is_outermost
        });
        if is_outermost {
            while let Some(contents) = WAITING.with(|it| it.borrow_mut().as_mut()?.pop()) {
                drop(contents);
            }
            drop(WAITING.with(RefCell::take).map(ManuallyDrop::into_inner));
        }
    }
}
