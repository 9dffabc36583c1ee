//! Running one user's code on another's thread.

use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs `work`. A panic in it has been reported by the panic hook, and goes no further.
pub fn contain_panic<R>(work: impl FnOnce() -> R) -> Option<R> {
    // A checker reports its findings by panicking.
    if crate::shim::MODEL {
        return Some(work());
    }
    let payload = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => return Some(result),
        Err(payload) => payload,
    };
    // A payload's destructor can panic too.
    if let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
        std::mem::forget(second);
    }
    None
}
