//! Catching panics.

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

/// For tests: `work` has to panic, with a message that names `cause`.
#[track_caller]
pub fn assert_panics<R>(cause: &str, work: impl FnOnce() -> R) {
    let Err(payload) = catch_unwind(AssertUnwindSafe(work)) else {
        panic!("expected a panic that says {cause:?}");
    };
    let formatted = payload.downcast_ref().map(String::as_str);
    let message = formatted.or(payload.downcast_ref().copied());
    assert!(
        message.is_some_and(|message| message.contains(cause)),
        "expected {cause:?} in {message:?}"
    );
}
