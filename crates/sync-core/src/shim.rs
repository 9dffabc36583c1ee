//! One switch between `std`, loom and shuttle, so that the shipped code is the checked code.
//!
//! For the manycore crates only. Dependencies are built without `cfg(test)`, so the switch is
//! `--cfg manycore_loom` or `--cfg manycore_shuttle` alone. The names are our own, because a user's
//! `--cfg loom` reaches every dependency.

#[cfg(manycore_loom)]
pub use loom as runtime;
#[cfg(manycore_shuttle)]
pub use shuttle as runtime;
#[cfg(not(any(manycore_loom, manycore_shuttle)))]
pub use std as runtime;

pub use runtime::sync::{Condvar, Mutex, MutexGuard, atomic};
pub use runtime::thread;

/// Whether a model checker runs the code. Thresholds shrink there, so that rare paths run.
pub const MODEL: bool = cfg!(any(manycore_loom, manycore_shuttle));

/// Locks a mutex whose data stays consistent when a holder panics.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// Sleeps until a notification, the deadline or a spurious wake-up. `None` if the deadline had passed.
pub(crate) fn sleep_on<'a, T>(
    alarm: &Condvar,
    guard: MutexGuard<'a, T>,
    deadline: Option<std::time::Instant>,
) -> Option<MutexGuard<'a, T>> {
    use std::sync::PoisonError;

    // A checker has no time.
    let Some(deadline) = deadline.filter(|_| !MODEL) else {
        return Some(alarm.wait(guard).unwrap_or_else(PoisonError::into_inner));
    };
    let left = deadline.checked_duration_since(std::time::Instant::now())?;
    Some(
        alarm
            .wait_timeout(guard, left)
            .unwrap_or_else(PoisonError::into_inner)
            .0,
    )
}

/// Whether waits on a key sleep. They always do, but for loom's models that are not about waiting.
#[inline(always)]
pub fn sleeps() -> bool {
    #[cfg(manycore_loom)]
    return crate::model::SLEEPS.get();
    #[cfg(not(manycore_loom))]
    true
}

/// Under a checker, lets another thread run. `round` counts the earlier calls of this wait.
pub(crate) fn give_way(round: u32) {
    // Two waiters could give way to each other for ever, and loom would explore each length of that.
    if round > 0 {
        #[cfg(manycore_loom)]
        loom::skip_branch();
    }
    thread::yield_now();
}

/// Declares a function that is `const` except under a checker, whose atomics cannot be.
#[doc(hidden)]
#[macro_export]
macro_rules! const_fn {
    ($(#[$attribute:meta])* $vis:vis fn $($rest:tt)*) => {
        #[cfg(not(any(manycore_loom, manycore_shuttle)))]
        $(#[$attribute])* $vis const fn $($rest)*
        #[cfg(any(manycore_loom, manycore_shuttle))]
        $(#[$attribute])* $vis fn $($rest)*
    };
}

/// Declares a thread-local with a constant initialiser, one for each modelled thread too.
#[doc(hidden)]
#[macro_export]
macro_rules! thread_static {
    ($(#[$attribute:meta])* static $name:ident: $type:ty = $init:expr;) => {
        #[cfg(not(any(manycore_loom, manycore_shuttle)))]
        ::std::thread_local!($(#[$attribute])* static $name: $type = const { $init });
        #[cfg(any(manycore_loom, manycore_shuttle))]
        $crate::shim::runtime::thread_local!($(#[$attribute])* static $name: $type = $init);
    };
}

/// Declares a function that returns a process-wide value; under a checker, one for each run.
#[doc(hidden)]
#[macro_export]
macro_rules! global {
    ($(#[$attribute:meta])* $vis:vis fn $name:ident() -> $type:ty = $init:expr;) => {
        $(#[$attribute])*
        #[inline]
        $vis fn $name() -> &'static $type {
            #[cfg(not(any(manycore_loom, manycore_shuttle)))]
            {
                static VALUE: $type = $init;
                &VALUE
            }
            // Leaked, because a checker drops its statics before its threads' locals.
            #[cfg(any(manycore_loom, manycore_shuttle))]
            {
                $crate::shim::runtime::lazy_static! {
                    static ref VALUE: &'static $type = Box::leak(Box::new($init));
                }
                *VALUE
            }
        }
    };
}
