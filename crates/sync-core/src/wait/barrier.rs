//! An asymmetric barrier around a flag: free for the side that reads it, dear for the side that sets it.
//!
//! A waker stores to a word and then reads the flag. A sleeper sets the flag, runs [`heavy`], and
//! then reads the word. At least one of them sees the other's store, as if both had a `SeqCst` fence.
//!
//! The checkers have no such barrier. There both sides change the flag in place, the waker with a
//! release and the sleeper with an acquire, which orders exactly that pair and no other.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, compiler_fence};
use std::time::Duration;

use crate::shim;
use crate::shim::atomic::AtomicU8;
use crate::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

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

/// A [`light`](Self::light) and a [`heavy`](Self::heavy) call pair as two `SeqCst` fences do.
///
/// Under a checker both change one word, which pairs with no ordinary fence.
#[derive(Debug, Default)]
pub struct AsymmetricFence(AtomicU8);

/// Relaxed: whoever misses it finds out for itself.
static HAS_BEEN_REFUSED: AtomicBool = AtomicBool::new(false);

impl AsymmetricFence {
    /// Far longer than any CPU keeps a store to itself.
    const TIME_FOR_ALL_STORES: Duration = Duration::from_millis(50);

    /// Whether the pair may be relied on. The first call can take milliseconds.
    pub fn is_available() -> bool {
        static WAS_GRANTED: OnceLock<bool> = OnceLock::new();
        shim::MODEL
            || (!cfg!(miri)
                && *WAS_GRANTED.get_or_init(fence_every_thread)
                && !HAS_BEEN_REFUSED.load(Relaxed))
    }

    /// It costs nothing.
    #[inline(always)]
    pub fn light(&self) {
        match shim::MODEL {
            true => _ = self.0.fetch_or(0, AcqRel),
            false => compiler_fence(SeqCst),
        }
    }

    /// If a filter that was installed later refuses the call, it waits for the other CPUs' stores.
    pub fn heavy(&self) {
        if shim::MODEL {
            self.0.fetch_or(0, AcqRel);
        } else if !fence_every_thread() {
            HAS_BEEN_REFUSED.store(true, Relaxed);
            std::thread::sleep(Self::TIME_FOR_ALL_STORES);
        }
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
