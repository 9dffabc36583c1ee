//! The machine that results come from.

use std::fmt;

use serde::Serialize;
use sync_core::{Topology, allowed_cpus};
use sysinfo::{CpuRefreshKind, System};

#[derive(Clone, Debug, Serialize)]
pub struct Machine {
    pub cpu: String,
    /// Those that this process may use.
    pub cpus: usize,
    pub numa_nodes: usize,
    pub memory_bytes: Option<u64>,
    pub os: String,
    pub arch: &'static str,
    #[serde(skip)]
    pub available_bytes: Option<u64>,
}

impl Machine {
    pub fn detect() -> Self {
        let system = System::new().ok().map(|mut system| {
            system.refresh_memory();
            system.refresh_cpu_list(CpuRefreshKind::nothing());
            system
        });
        let system = system.as_ref();
        let container = system.and_then(System::cgroup_limits);
        let limit = container.map_or(u64::MAX, |container| container.total_memory);
        let within_limit = |bytes: u64| Some(bytes.min(limit)).filter(|&bytes| bytes > 0);
        let cpu = system.and_then(|system| system.cpus().first());
        Self {
            cpu: cpu
                .map_or("unknown CPU", |cpu| cpu.brand().trim())
                .to_owned(),
            cpus: allowed_cpus().len(),
            numa_nodes: Topology::system().nodes().len(),
            memory_bytes: system.map(System::total_memory).and_then(within_limit),
            os: System::long_os_version().unwrap_or_else(|_| std::env::consts::OS.to_owned()),
            arch: std::env::consts::ARCH,
            available_bytes: system.map(System::available_memory).and_then(within_limit),
        }
    }
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            cpu,
            cpus,
            numa_nodes,
            os,
            arch,
            ..
        } = self;
        write!(
            f,
            "{cpu}, {cpus} CPU(s), {numa_nodes} NUMA node(s), {os}, {arch}"
        )
    }
}

pub fn gibibytes(bytes: u64) -> String {
    format!("{:.1} GiB", bytes as f64 / f64::from(1 << 30))
}
