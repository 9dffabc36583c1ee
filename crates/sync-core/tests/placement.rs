//! Topology, pinning and memory binding on the machine that runs the tests.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::collections::HashSet;
use std::num::NonZeroUsize;
use std::thread;

use sync_core::{
    CpuId, NodeId, PlacementError, ThreadTag, Topology, allowed_cpus, bind_memory,
    pin_current_thread,
};

fn on_new_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    thread::spawn(work).join().unwrap()
}

#[test]
fn every_allowed_cpu_is_on_a_node() {
    let nodes = Topology::system().nodes();
    let on_nodes: HashSet<_> = nodes.iter().flat_map(|node| node.cpus()).collect();
    assert_eq!(on_nodes, allowed_cpus().iter().collect());
}

#[test]
#[cfg(target_os = "linux")]
fn a_pinned_thread_runs_on_its_cpu_and_can_move_again() {
    on_new_thread(|| {
        for &cpu in allowed_cpus() {
            pin_current_thread(cpu).unwrap();
            assert_eq!(rustix::thread::sched_getcpu(), cpu.0);
            assert!(Topology::system().current_node().cpus().contains(&cpu));
        }
    });
}

#[test]
fn pinning_outside_the_mask_is_an_error() {
    let past_the_mask = allowed_cpus().last().unwrap().0 + 1;
    for cpu in [past_the_mask, 5000, usize::MAX].map(CpuId) {
        assert_eq!(
            pin_current_thread(cpu),
            Err(PlacementError::CpuNotAllowed(cpu))
        );
    }
}

#[test]
fn a_synthetic_topology_spreads_threads_over_all_its_nodes() {
    let topology = Topology::synthetic(NonZeroUsize::new(4).unwrap());
    let cpus = topology.nodes().iter().map(|node| node.cpus().len());
    assert_eq!(cpus.sum::<usize>(), allowed_cpus().len());
    let seen: HashSet<_> = (0..200)
        .map(|_| {
            let topology = topology.clone();
            on_new_thread(move || topology.current_node().id())
        })
        .collect();
    assert_eq!(seen, (0..4).map(NodeId).collect());
}

#[test]
fn thread_tags_are_stable_and_never_reused() {
    assert_eq!(ThreadTag::current(), ThreadTag::current());
    let tags: HashSet<_> = (0..50).map(|_| on_new_thread(ThreadTag::current)).collect();
    assert_eq!(tags.len(), 50);
}

#[test]
#[cfg(not(feature = "hwloc"))]
fn binding_without_the_feature_says_so() {
    let error = bind_memory(NodeId(0)).unwrap_err();
    assert_eq!(error, PlacementError::HwlocDisabled);
    assert!(error.to_string().contains("`hwloc` feature"));
}

#[cfg(feature = "hwloc")]
mod hwloc {
    use super::*;

    /// Runs one test of this file again, in a process that sees a made-up machine.
    fn rerun_on_two_nodes(test: &str, environment: &[(&str, &str)]) {
        let output = std::process::Command::new(std::env::current_exe().unwrap())
            .args(["--exact", test])
            .env("HWLOC_SYNTHETIC", "pack:2 [numa] core:1 pu:1")
            .envs(environment.iter().copied())
            .output()
            .unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(report.contains("1 passed"), "{report}");
    }

    fn on_made_up_machine() -> bool {
        std::env::var_os("HWLOC_SYNTHETIC").is_some()
    }

    #[test]
    fn binding_to_a_missing_node_is_an_error() {
        let error = bind_memory(NodeId(4096)).unwrap_err();
        assert_eq!(error, PlacementError::NoSuchNode(NodeId(4096)));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_binding_is_in_force_until_dropped_or_is_refused() {
        let node = Topology::system().current_node().id();
        let is_bound = || {
            let maps = std::fs::read_to_string("/proc/thread-self/numa_maps").unwrap();
            maps.contains(&format!("bind:{node}"))
        };
        match bind_memory(node) {
            Ok(binding) => {
                assert!(is_bound());
                drop(binding);
                assert!(!is_bound());
            }
            // Kernels without NUMA, and containers that forbid the system call.
            Err(error) => assert!(matches!(error, PlacementError::BindingRefused(_))),
        }
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn dropping_a_binding_restores_the_earlier_policy_in_any_order() {
        const INTERLEAVE: usize = 3;
        let node = Topology::system().current_node().id();
        let policy = || {
            let maps = std::fs::read_to_string("/proc/thread-self/numa_maps").unwrap();
            maps.split_whitespace().nth(1).unwrap().to_owned()
        };
        // As `numactl --interleave` does.
        // SAFETY: the kernel reads one word of mask, which is there.
        if unsafe {
            libc::syscall(
                libc::SYS_set_mempolicy,
                INTERLEAVE,
                &(1u64 << node.0),
                65usize,
            )
        } != 0
        {
            return assert!(bind_memory(node).is_err());
        }
        for first_to_go in [0, 1] {
            let mut bindings = [(); 2].map(|()| Some(bind_memory(node).unwrap()));
            bindings[first_to_go] = None;
            assert_eq!(policy(), format!("bind:{node}"));
            drop(bindings);
            assert_eq!(policy(), format!("interleave:{node}"));
        }
    }

    #[test]
    fn hwloc_supplies_the_nodes() {
        if !on_made_up_machine() {
            let this_system = [("HWLOC_THISSYSTEM", "1")];
            return rerun_on_two_nodes("hwloc::hwloc_supplies_the_nodes", &this_system);
        }
        let expected = if allowed_cpus()[0].0 < 2 { 2 } else { 1 };
        assert_eq!(Topology::system().nodes().len(), expected);
    }

    #[test]
    fn a_binding_that_would_do_nothing_is_refused() {
        if !on_made_up_machine() {
            return rerun_on_two_nodes("hwloc::a_binding_that_would_do_nothing_is_refused", &[]);
        }
        let error = bind_memory(NodeId(1)).unwrap_err();
        assert!(error.to_string().contains("another machine"), "{error}");
    }
}
