//! The CPU's time-stamp counter, and who vouches for it.

use super::ClockError;
use crate::shim;

pub(super) use arch::{finish_stores, read};

const KERNEL_SOURCE: &str = "/sys/devices/system/clocksource/clocksource0/current_clocksource";

/// The kernel watches the counter, and stops using one that drifts or jumps.
pub(super) fn check() -> Result<(), ClockError> {
    if shim::MODEL || !cfg!(target_os = "linux") || !arch::is_steady() {
        return Err(ClockError::NoSteadyCounter);
    }
    match std::fs::read_to_string(KERNEL_SOURCE) {
        Ok(source) if source.trim() == arch::KERNEL_NAME => Ok(()),
        _ => Err(ClockError::NotTrustedByKernel),
    }
}

#[cfg(target_arch = "x86_64")]
mod arch {
    use std::arch::asm;
    use std::arch::x86_64::__cpuid;

    pub const KERNEL_NAME: &str = "tsc";

    #[allow(
        unused_unsafe,
        reason = "`__cpuid` is unsafe in the oldest supported Rust"
    )]
    pub fn is_steady() -> bool {
        const POWER_LEAF: u32 = 0x8000_0007;
        const INVARIANT_TSC: u32 = 1 << 8;
        // SAFETY: every x86-64 CPU has the instruction, and it changes no state.
        let leaf = |number| unsafe { __cpuid(number) };
        leaf(0x8000_0000).eax >= POWER_LEAF && leaf(POWER_LEAF).edx & INVARIANT_TSC != 0
    }

    /// Reads the counter after every earlier instruction, and before every later one.
    #[inline]
    pub fn read() -> u64 {
        let (low, high): (u32, u32);
        // SAFETY: it writes only the two named registers. Without `nomem`, the compiler too keeps
        // memory accesses on their side.
        unsafe {
            asm!("lfence", "rdtsc", "lfence", out("eax") low, out("edx") high, options(nostack));
        }
        u64::from(high) << 32 | u64::from(low)
    }

    /// Makes earlier stores visible to every CPU before the next reading.
    #[inline]
    pub fn finish_stores() {
        // SAFETY: a barrier changes no state.
        unsafe { asm!("mfence", options(nostack, preserves_flags)) }
    }
}

#[cfg(target_arch = "aarch64")]
mod arch {
    use std::arch::asm;

    pub const KERNEL_NAME: &str = "arch_sys_counter";

    /// The architecture requires it.
    pub fn is_steady() -> bool {
        true
    }

    /// Reads the counter after every earlier memory access, and before every later one.
    #[inline]
    pub fn read() -> u64 {
        let ticks;
        // SAFETY: it writes only the named register, and Linux lets programs read this counter.
        // Without `nomem`, the compiler too keeps memory accesses on their side.
        unsafe {
            asm!("dsb ish", "isb", "mrs {}, cntvct_el0", "isb", out(reg) ticks, options(nostack));
        }
        ticks
    }

    /// Every reading does so already.
    pub fn finish_stores() {}
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod arch {
    pub const KERNEL_NAME: &str = "";

    pub fn is_steady() -> bool {
        false
    }

    pub fn read() -> u64 {
        unreachable!("no hardware clock is made without a steady counter")
    }

    pub fn finish_stores() {}
}
