//! Running users' actions and transitions.

use std::cell::Cell;

sync_core::thread_static! {
    static IS_ACTIVE: Cell<bool> = Cell::new(false);
}

/// Marks this thread as running an action, a transition or a hook, for as long as it lives.
pub(crate) struct Callout {
    was_active: bool,
}

impl Callout {
    #[inline]
    pub(crate) fn begin() -> Self {
        Self {
            was_active: IS_ACTIVE.with(|is_active| is_active.replace(true)),
        }
    }

    pub(crate) fn is_active() -> bool {
        IS_ACTIVE.with(Cell::get)
    }
}

impl Drop for Callout {
    #[inline]
    fn drop(&mut self) {
        IS_ACTIVE.with(|is_active| is_active.set(self.was_active));
    }
}

/// Runs deferred work. Its panic has been reported by the panic hook, and goes no further: the
/// thread that happened to run the work did not ask for it.
pub(crate) fn contain<R>(work: impl FnOnce() -> R) -> Option<R> {
    let _callout = Callout::begin();
    sync_core::contain_panic(work)
}
