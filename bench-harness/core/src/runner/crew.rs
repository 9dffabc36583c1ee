//! Starts placed threads together.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

use super::Placement;
use crate::failure::Failure;

/// One thread's place at the start. Dropping it counts as arriving, so a failure holds nobody up.
pub(super) struct Starter<'g>(&'g Gate);

struct Gate {
    // Relaxed: `opened` is what the threads synchronize on.
    missing: AtomicUsize,
    opened: OnceLock<Instant>,
}

impl Starter<'_> {
    /// Waits for every thread, and returns the moment at which the last one came.
    pub(super) fn wait(self) -> Instant {
        let gate = self.0;
        drop(self);
        loop {
            match gate.opened.get() {
                Some(&start) => return start,
                // Waking from a sleep would make some threads start late.
                None => thread::yield_now(),
            }
        }
    }
}

impl Drop for Starter<'_> {
    fn drop(&mut self) {
        if self.0.missing.fetch_sub(1, Relaxed) == 1 {
            self.0.opened.get_or_init(Instant::now);
        }
    }
}

/// Runs `work` on each thread. A panic on one of them makes its result `None`.
pub(super) fn run<R: Send>(
    threads: usize,
    placement: Placement,
    work: impl Fn(usize, Starter) -> R + Sync,
) -> Result<Vec<Option<R>>, Failure> {
    let gate = Gate {
        missing: AtomicUsize::new(threads),
        opened: OnceLock::new(),
    };
    let work = &work;
    thread::scope(|scope| {
        let spawn = |index| {
            let starter = Starter(&gate);
            thread::Builder::new().spawn_scoped(scope, move || {
                let _binding = placement.take_seat(index)?;
                Ok::<_, Failure>(work(index, starter))
            })
        };
        let handles: Vec<_> = (0..threads).map(spawn).collect();
        let results: Vec<_> = handles
            .into_iter()
            .map(|handle| match handle {
                Ok(handle) => handle.join().ok().transpose(),
                Err(error) => Err(Failure::BadInput(format!(
                    "cannot start {threads} threads: {error}"
                ))),
            })
            .collect();
        results.into_iter().collect()
    })
}
