//! Running users' actions and transitions.

use std::cell::Cell;

sync_core::thread_static! {
    static CURRENT: Cell<Option<Kind>> = Cell::new(None);
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    /// It has a reference to an instance, and may be about to run that one's work.
    Visit,
    /// An action, a transition or a hook.
    Work,
}

/// Marks this thread for as long as it lives.
pub(crate) struct Callout {
    outer: Option<Kind>,
}

impl Callout {
    #[inline]
    pub(crate) fn begin() -> Self {
        Self::of(Kind::Work)
    }

    pub(crate) fn begin_a_visit() -> Self {
        Self::of(Kind::Visit)
    }

    pub(crate) fn is_active() -> bool {
        CURRENT.with(Cell::get).is_some()
    }

    pub(crate) fn is_at_work() -> bool {
        CURRENT.with(Cell::get) == Some(Kind::Work)
    }

    #[inline]
    fn of(kind: Kind) -> Self {
        let outer = CURRENT.with(|current| current.replace(current.get().max(Some(kind))));
        Self { outer }
    }
}

impl Drop for Callout {
    #[inline]
    fn drop(&mut self) {
        CURRENT.with(|current| current.set(self.outer));
    }
}

/// Runs deferred work. Its panic has been reported by the panic hook, and goes no further: the
/// thread that happened to run the work did not ask for it.
pub(crate) fn contain<R>(work: impl FnOnce() -> R) -> Option<R> {
    let _callout = Callout::begin();
    sync_core::contain_panic(work)
}
