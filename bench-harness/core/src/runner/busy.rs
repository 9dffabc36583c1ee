//! Unrelated threads that only burn CPU, as a busy neighbour does.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::channel;
use std::thread::{self, JoinHandle};

use sync_core::CachePadded;

use super::{Placement, control};
use crate::failure::Failure;

/// They stop when this is dropped.
pub(super) struct BusyThreads {
    /// Relaxed: it publishes nothing.
    is_over: Arc<CachePadded<AtomicBool>>,
    threads: Vec<JoinHandle<()>>,
}

impl BusyThreads {
    /// Deals `count` threads in turn to the CPUs that the `workers` have, and returns once all run.
    pub(super) fn start(count: usize, workers: usize, at: Placement) -> Result<Self, Failure> {
        let mut busy = Self {
            is_over: Arc::default(),
            threads: Vec::new(),
        };
        let cpus = workers.min(at.cpus()?.len());
        let (seated, seats) = channel();
        for index in 0..count {
            let (is_over, seated) = (Arc::clone(&busy.is_over), seated.clone());
            let burn = move || {
                let _ = seated.send(at.take_seat(index % cpus).map(drop));
                drop(seated);
                while !is_over.load(Relaxed) {
                    control::saturate_the_multiplier();
                }
            };
            let thread = thread::Builder::new().spawn(burn).map_err(|error| {
                Failure::BadInput(format!("--busy: cannot start {count} threads: {error}"))
            })?;
            busy.threads.push(thread);
        }
        drop(seated);
        for seat in seats {
            seat?;
        }
        Ok(busy)
    }
}

impl Drop for BusyThreads {
    fn drop(&mut self) {
        self.is_over.store(true, Relaxed);
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}
