//! A thread that has been pinned by other means hides no CPU. The mask is read once, so this has a
//! process to itself.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]
#![cfg(target_os = "linux")]

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

#[test]
fn a_pinned_main_thread_hides_no_cpu() {
    let mask = sched_getaffinity(None).unwrap();
    let cpus = Vec::from_iter((0..CpuSet::MAX_CPU).filter(|&cpu| mask.is_set(cpu)));
    let (stop, stopped) = std::sync::mpsc::channel::<()>();
    let unpinned = std::thread::spawn(move || stopped.recv());
    let mut one = CpuSet::new();
    one.set(cpus[0]);
    for thread in [Some(rustix::process::getpid()), None] {
        sched_setaffinity(thread, &one).unwrap();
    }
    assert!(sync_core::allowed_cpus().iter().map(|cpu| cpu.0).eq(cpus));
    drop(stop);
    unpinned.join().unwrap().unwrap_err();
}
