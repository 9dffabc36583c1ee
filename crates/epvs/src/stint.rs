//! A limit on the deferred work that a passing thread does.

use std::time::{Duration, Instant};

use sync_core::shim;

/// How long one call works on a queue: a number of jobs, and further ones only briefly, so that neither
/// a backlog nor a steady supply keeps a passing thread.
pub(crate) struct Stint {
    jobs_left: usize,
    deadline: Option<Instant>,
}

impl Stint {
    const OVERTIME: Duration = Duration::from_millis(1);

    const FEW_JOBS: usize = 8;

    pub(crate) fn brief() -> Self {
        Self::of(Self::FEW_JOBS)
    }

    pub(crate) fn of(jobs: usize) -> Self {
        Self {
            jobs_left: jobs,
            deadline: None,
        }
    }

    pub(crate) fn is_over(&mut self) -> bool {
        if shim::MODEL || self.jobs_left > 0 {
            self.jobs_left = self.jobs_left.saturating_sub(1);
            return false;
        }
        let now = Instant::now();
        now > *self.deadline.get_or_insert(now + Self::OVERTIME)
    }
}
