//! One switch between `std`, loom and shuttle, so that the shipped code is the checked code.
//!
//! For the manycore crates only. Dependencies are built without `cfg(test)`, so the switch is
//! `--cfg loom` or `--cfg shuttle` alone.

#[cfg(loom)]
pub use loom as runtime;
#[cfg(shuttle)]
pub use shuttle as runtime;
#[cfg(not(any(loom, shuttle)))]
pub use std as runtime;

pub use runtime::sync::{Condvar, Mutex, MutexGuard, atomic};
pub use runtime::thread;

/// Whether a model checker runs the code. Thresholds shrink there, so that rare paths run.
pub const MODEL: bool = cfg!(any(loom, shuttle));

/// Locks a mutex whose data stays consistent when a holder panics.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// Declares a function that is `const` except under a checker, whose atomics cannot be.
#[doc(hidden)]
#[macro_export]
macro_rules! const_fn {
    ($(#[$attribute:meta])* $vis:vis fn $($rest:tt)*) => {
        #[cfg(not(any(loom, shuttle)))]
        $(#[$attribute])* $vis const fn $($rest)*
        #[cfg(any(loom, shuttle))]
        $(#[$attribute])* $vis fn $($rest)*
    };
}

/// Declares a thread-local with a constant initialiser, one for each modelled thread too.
#[doc(hidden)]
#[macro_export]
macro_rules! thread_static {
    ($(#[$attribute:meta])* static $name:ident: $type:ty = $init:expr;) => {
        #[cfg(not(any(loom, shuttle)))]
        ::std::thread_local!($(#[$attribute])* static $name: $type = const { $init });
        #[cfg(any(loom, shuttle))]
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
            #[cfg(not(any(loom, shuttle)))]
            {
                static VALUE: $type = $init;
                &VALUE
            }
            // Leaked, because a checker drops its statics before its threads' locals.
            #[cfg(any(loom, shuttle))]
            {
                $crate::shim::runtime::lazy_static! {
                    static ref VALUE: &'static $type = Box::leak(Box::new($init));
                }
                *VALUE
            }
        }
    };
}
