//! Pinning that stays inside the process's CPU mask.

use std::fmt;
use std::sync::OnceLock;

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
/// The mask is read once, before this crate pins any thread, because pinning narrows what the
/// operating system reports.
pub fn allowed_cpus() -> &'static [CpuId] {
    static ALLOWED: OnceLock<Vec<CpuId>> = OnceLock::new();
    ALLOWED.get_or_init(|| {
        process_mask()
            .filter(|cpus| !cpus.is_empty())
            .unwrap_or_else(|| {
                let count = std::thread::available_parallelism().map_or(1, usize::from);
                (0..count).map(CpuId).collect()
            })
    })
}

/// Keeps the calling thread on `cpu`.
///
/// # Errors
///
/// If `cpu` is not one of [`allowed_cpus`], or the operating system refuses.
pub fn pin_current_thread(cpu: CpuId) -> Result<(), PlacementError> {
    // `core_affinity` would leave a `taskset` mask, and aborts on a huge id.
    if allowed_cpus().binary_search(&cpu).is_err() {
        return Err(PlacementError::CpuNotAllowed(cpu));
    }
    if core_affinity::set_for_current(core_affinity::CoreId { id: cpu.0 }) {
        Ok(())
    } else {
        Err(PlacementError::PinningRefused(cpu))
    }
}

/// The main thread's mask, since the calling thread may have been pinned by other code.
#[cfg(target_os = "linux")]
fn process_mask() -> Option<Vec<CpuId>> {
    use rustix::thread::{CpuSet, sched_getaffinity};

    let mask = sched_getaffinity(Some(rustix::process::getpid())).ok()?;
    let allowed = (0..CpuSet::MAX_CPU).filter(|&cpu| mask.is_set(cpu));
    Some(allowed.map(CpuId).collect())
}

#[cfg(not(target_os = "linux"))]
fn process_mask() -> Option<Vec<CpuId>> {
    let cores = core_affinity::get_core_ids()?;
    let mut cpus: Vec<CpuId> = cores.into_iter().map(|core| CpuId(core.id)).collect();
    cpus.sort_unstable();
    Some(cpus)
}

/// The CPU that the calling thread is running on, where the operating system tells.
pub(crate) fn current_cpu() -> Option<CpuId> {
    #[cfg(target_os = "linux")]
    return Some(CpuId(rustix::thread::sched_getcpu()));
    #[cfg(not(target_os = "linux"))]
    None
}
