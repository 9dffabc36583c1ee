//! Whether threads really run side by side, which a virtual machine does not promise.

use std::hint::black_box;
use std::time::Duration;

use super::{Placement, crew};
use crate::failure::Failure;

const LENGTH: Duration = Duration::from_millis(10);

/// The speed-up, at this thread count, of a loop that shares nothing.
pub fn parallelism(threads: usize, placement: Placement) -> Result<f64, Failure> {
    if threads == 1 {
        return Ok(1.0);
    }
    Ok(rounds_per_sec(threads, placement)? / rounds_per_sec(1, placement)?)
}

fn rounds_per_sec(threads: usize, placement: Placement) -> Result<f64, Failure> {
    let runs = crew::run(threads, placement, |_, starter| {
        let start = starter.wait();
        let mut rounds = 0.0;
        loop {
            saturate_the_multiplier();
            rounds += 1.0;
            let elapsed = start.elapsed();
            if elapsed >= LENGTH {
                return (rounds, elapsed);
            }
        }
    })?;
    let runs = runs.iter().flatten();
    let longest = runs.clone().map(|run| run.1).max().unwrap_or(LENGTH);
    Ok(runs.map(|run| run.0).sum::<f64>() / longest.as_secs_f64())
}

/// Independent chains keep a core's units busy, so two threads on one core show as one.
pub(super) fn saturate_the_multiplier() {
    let mut chains = black_box([3u64, 5, 7, 9, 11, 13]);
    for _ in 0..1_000 {
        chains = chains.map(|chain| chain.wrapping_mul(chain).rotate_left(7) | 1);
    }
    black_box(chains);
}
