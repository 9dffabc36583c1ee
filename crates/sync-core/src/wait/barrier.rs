//! An asymmetric barrier around a flag: free for the side that reads it, dear for the side that sets it.
//!
//! A waker stores to a word and then reads the flag. A sleeper sets the flag, runs [`heavy`], and
//! then reads the word. At least one of them sees the other's store, as if both had a `SeqCst` fence.
//!
//! The checkers have no such barrier. There both sides change the flag in place, the waker with a
//! release and the sleeper with an acquire, which orders exactly that pair and no other.

use std::sync::atomic::compiler_fence;

use crate::shim;
use crate::shim::atomic::AtomicU8;
use crate::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

#[derive(Debug)]
pub(super) struct Flag(AtomicU8);

impl Flag {
    crate::const_fn! {
        pub(super) fn new() -> Self {
            Self(AtomicU8::new(0))
        }
    }

    /// The waker's side.
    #[inline(always)]
    pub(super) fn is_set_after_my_stores(&self) -> bool {
        if shim::MODEL {
            return self.0.fetch_or(0, Release) != 0;
        }
        // SeqCst: `heavy` turns this into a full fence whenever a sleeper needs one.
        compiler_fence(SeqCst);
        self.0.load(Relaxed) != 0
    }

    /// Relaxed: the barrier orders it.
    pub(super) fn set(&self, is_set: bool) {
        self.0.swap(is_set.into(), Relaxed);
    }

    /// The sleeper's side. Returns `false` if the system has no such barrier.
    pub(super) fn heavy(&self) -> bool {
        if shim::MODEL {
            self.0.fetch_or(0, Acquire);
            return true;
        }
        fence_every_thread()
    }
}

#[cfg(target_os = "linux")]
fn fence_every_thread() -> bool {
    use rustix::thread::{MembarrierCommand, membarrier};

    let fence = || membarrier(MembarrierCommand::PrivateExpedited).is_ok();
    // The kernel refuses until the process has registered, which lasts for the rest of its life.
    fence() || (membarrier(MembarrierCommand::RegisterPrivateExpedited).is_ok() && fence())
}

#[cfg(not(target_os = "linux"))]
fn fence_every_thread() -> bool {
    false
}
