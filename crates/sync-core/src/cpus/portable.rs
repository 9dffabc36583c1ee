//! CPU masks on other systems, through `core_affinity`.

use super::CpuId;
use crate::PlacementError;

pub(super) fn process_mask() -> Vec<CpuId> {
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    cores.into_iter().map(|core| CpuId(core.id)).collect()
}

pub(super) fn pin(cpu: CpuId) -> Result<(), PlacementError> {
    // `core_affinity` has a mask of fixed size, and panics past its end.
    let most_cpus = if cfg!(windows) {
        usize::BITS as usize
    } else {
        256
    };
    let is_set =
        cpu.0 < most_cpus && core_affinity::set_for_current(core_affinity::CoreId { id: cpu.0 });
    match is_set {
        _ if cfg!(target_vendor = "apple") => Err(PlacementError::PinningIsOnlyAHint(cpu)),
        true => Ok(()),
        false => Err(PlacementError::PinningRefused(cpu)),
    }
}

pub(crate) fn current_cpu() -> Option<CpuId> {
    None
}
