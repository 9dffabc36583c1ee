//! The CPUs that this process has, and pinning that stays among them.

mod quota;
#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "portable.rs")]
mod system;

use std::fmt;
use std::num::NonZeroUsize;
use std::sync::OnceLock;

pub(crate) use quota::quota;
pub(crate) use system::current_cpu;

use crate::PlacementError;

/// A logical CPU, numbered by the operating system. The numbers can have gaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CpuId(pub usize);

impl fmt::Display for CpuId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The CPUs that this process may use, in ascending order; never empty.
///
/// On Linux they are those that any of its threads may use, so pinning one thread by other means
/// hides none. They are read once, before this crate pins any thread. A program that pins all its
/// threads by other means should call this first.
pub fn allowed_cpus() -> &'static [CpuId] {
    static ALLOWED: OnceLock<Vec<CpuId>> = OnceLock::new();
    ALLOWED.get_or_init(|| {
        let mut cpus = system::process_mask();
        if cpus.is_empty() {
            let count = std::thread::available_parallelism().map_or(1, usize::from);
            cpus.extend((0..count).map(CpuId));
        }
        cpus.sort_unstable();
        cpus.dedup();
        cpus.shrink_to_fit();
        cpus
    })
}

/// How many threads can keep running at once: the [`allowed_cpus`], or fewer under a container's
/// CPU quota, which is rounded down.
///
/// ```
/// assert!(sync_core::usable_cpus().get() <= sync_core::allowed_cpus().len());
/// ```
pub fn usable_cpus() -> NonZeroUsize {
    let allowed = NonZeroUsize::new(allowed_cpus().len()).unwrap_or(NonZeroUsize::MIN);
    quota().map_or(allowed, |quota| quota.min(allowed))
}

/// Keeps the calling thread on `cpu`.
///
/// # Errors
///
/// If `cpu` is not one of [`allowed_cpus`], or the operating system refuses. macOS cannot pin, so
/// there the result is always an error, [`PlacementError::PinningIsOnlyAHint`] for an allowed CPU.
pub fn pin_current_thread(cpu: CpuId) -> Result<(), PlacementError> {
    // The system would let a thread leave a `taskset` mask.
    if allowed_cpus().binary_search(&cpu).is_err() {
        return Err(PlacementError::CpuNotAllowed(cpu));
    }
    system::pin(cpu)
}
