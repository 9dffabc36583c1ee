//! CPU masks on Linux. They are sized for the machine, which can have more than the C library's
//! usual 1,024 CPUs.

use std::ffi::c_ulong;
use std::io;

use super::CpuId;
use crate::PlacementError;

const BITS: usize = c_ulong::BITS as usize;
const USUAL_CPUS: usize = 1_024;
const MOST_CPUS: usize = 1 << 20;

/// Masks belong to threads, and any of those may have been pinned. The process has their union.
pub(super) fn process_mask() -> Vec<CpuId> {
    let tasks = std::fs::read_dir("/proc/self/task")
        .into_iter()
        .flatten()
        .flatten();
    let threads = tasks.filter_map(|task| task.file_name().to_str()?.parse().ok());
    // The calling thread and the main one are known even where `/proc` is hidden.
    let threads = threads.chain([0, std::process::id().cast_signed()]);
    threads.filter_map(mask_of).flatten().collect()
}

fn mask_of(thread: libc::pid_t) -> Option<Vec<CpuId>> {
    let mut cpus = USUAL_CPUS;
    loop {
        let mut mask: Vec<c_ulong> = vec![0; cpus / BITS];
        // SAFETY: the mask is writable for as many bytes as we say, and aligned as a `cpu_set_t`.
        let result = unsafe {
            libc::sched_getaffinity(thread, size_of_val(&*mask), mask.as_mut_ptr().cast())
        };
        if result == 0 {
            let is_set = |cpu: &usize| mask[cpu / BITS] >> (cpu % BITS) & 1 == 1;
            return Some((0..cpus).filter(is_set).map(CpuId).collect());
        }
        let is_too_short = io::Error::last_os_error().raw_os_error() == Some(libc::EINVAL);
        cpus = Some(2 * cpus).filter(|&cpus| is_too_short && cpus <= MOST_CPUS)?;
    }
}

pub(super) fn pin(cpu: CpuId) -> Result<(), PlacementError> {
    let mut mask: Vec<c_ulong> = vec![0; (cpu.0 / BITS + 1).max(USUAL_CPUS / BITS)];
    mask[cpu.0 / BITS] = 1 << (cpu.0 % BITS);
    // SAFETY: the mask is readable for as many bytes as we say, and aligned as a `cpu_set_t`.
    match unsafe { libc::sched_setaffinity(0, size_of_val(&*mask), mask.as_ptr().cast()) } {
        0 => Ok(()),
        _ => Err(PlacementError::PinningRefused(cpu)),
    }
}

pub(crate) fn current_cpu() -> Option<CpuId> {
    Some(CpuId(rustix::thread::sched_getcpu()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cpu_past_the_usual_mask_is_refused_without_a_panic() {
        let absent = CpuId(process_mask().iter().max().unwrap().0 + 2 * USUAL_CPUS);
        assert_eq!(pin(absent), Err(PlacementError::PinningRefused(absent)));
    }
}
