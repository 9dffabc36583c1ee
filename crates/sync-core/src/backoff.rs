//! Polling: spin, then yield, then sleep.

use std::time::Duration;

use crate::shim;

const SPIN_ROUNDS: u32 = 7;
const YIELD_ROUNDS: u32 = 16;
const SHORTEST_SLEEP: Duration = Duration::from_micros(16);
const LONGEST_SLEEP: Duration = Duration::from_millis(1);

/// Paces a loop that polls for something, when nobody can wake it.
///
/// Most waits end within the first spins. Yielding lets a preempted holder run when threads
/// outnumber cores, and sleeping (1 ms at most) keeps a long wait off the CPU. Beside busy
/// threads each yield can cost a whole time slice, so prefer a wait that is woken, such as a `Condvar`.
#[derive(Debug, Default)]
pub struct Backoff {
    round: u32,
}

#[derive(Debug, PartialEq)]
enum Pause {
    Spin(u32),
    Yield,
    Sleep(Duration),
}

impl Backoff {
    /// Starts a wait.
    #[inline]
    pub const fn new() -> Self {
        Self { round: 0 }
    }

    /// Pauses, for longer on each call.
    pub fn wait(&mut self) {
        let pause = self.next_pause();
        let round = self.round;
        self.round = round.saturating_add(1);
        if shim::MODEL {
            return shim::give_way(round);
        }
        match pause {
            Pause::Spin(spins) => (0..spins).for_each(|_| std::hint::spin_loop()),
            Pause::Yield => std::thread::yield_now(),
            Pause::Sleep(time) => std::thread::sleep(time),
        }
    }

    /// Whether the next pause is a sleep. A caller that can be woken should block instead.
    pub fn would_sleep(&self) -> bool {
        matches!(self.next_pause(), Pause::Sleep(_))
    }

    fn next_pause(&self) -> Pause {
        match self.round.checked_sub(SPIN_ROUNDS + YIELD_ROUNDS) {
            Some(sleeps) => {
                let factor = 2u32.saturating_pow(sleeps);
                Pause::Sleep(SHORTEST_SLEEP.saturating_mul(factor).min(LONGEST_SLEEP))
            }
            None if self.round < SPIN_ROUNDS => Pause::Spin(1 << self.round),
            None => Pause::Yield,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_escalate_and_sleeps_are_capped() {
        let pause = |round| Backoff { round }.next_pause();
        assert_eq!(pause(0), Pause::Spin(1));
        assert_eq!(pause(SPIN_ROUNDS - 1), Pause::Spin(64));
        assert_eq!(pause(SPIN_ROUNDS), Pause::Yield);
        assert_eq!(
            pause(SPIN_ROUNDS + YIELD_ROUNDS),
            Pause::Sleep(SHORTEST_SLEEP)
        );
        assert_eq!(pause(u32::MAX), Pause::Sleep(LONGEST_SLEEP));
    }

    #[test]
    fn waiting_reaches_the_sleeping_stage() {
        let mut backoff = Backoff::new();
        for _ in 0..SPIN_ROUNDS + YIELD_ROUNDS {
            assert!(!backoff.would_sleep());
            backoff.wait();
        }
        assert!(backoff.would_sleep());
    }
}
