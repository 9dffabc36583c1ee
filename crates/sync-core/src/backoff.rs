//! The waiting policy: spin, then yield, then sleep.

use std::time::{Duration, Instant};

use crate::shim;

const SPIN_ROUNDS: u32 = 7;
const YIELD_ROUNDS: u32 = 16;
const SHORTEST_SLEEP: Duration = Duration::from_micros(16);
const LONGEST_SLEEP: Duration = Duration::from_millis(1);

/// Paces one wait for another thread.
///
/// Most waits end within the first spins. Yielding lets a preempted holder run when threads
/// outnumber cores, and sleeping (1 ms at most) keeps a long wait off the CPU.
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
        self.round = self.round.saturating_add(1);
        // Two waiters could yield to each other for ever, and loom would explore each length of that.
        #[cfg(loom)]
        if self.round > 1 {
            loom::skip_branch();
        }
        if shim::MODEL {
            return shim::thread::yield_now();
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

/// A [`Backoff`] for a waiter in a queue, which yields for a given time before it sleeps.
///
/// Waking takes longer than a few yields. Behind one sleeper the next waiter would fall asleep too,
/// and so on for ever.
#[derive(Debug)]
pub struct QueueBackoff {
    backoff: Backoff,
    stay_awake: Duration,
    awake_until: Option<Instant>,
}

impl QueueBackoff {
    /// Starts a wait. `stay_awake` is longer than a sleeper ahead takes to wake.
    #[inline]
    pub const fn new(stay_awake: Duration) -> Self {
        Self {
            backoff: Backoff::new(),
            stay_awake,
            awake_until: None,
        }
    }

    /// As [`Backoff::wait`].
    pub fn wait(&mut self) {
        if self.backoff.would_sleep() && !self.would_sleep() {
            std::thread::yield_now();
        } else {
            self.backoff.wait();
        }
    }

    /// As [`Backoff::would_sleep`].
    pub fn would_sleep(&mut self) -> bool {
        let mut has_had_enough = || {
            let now = Instant::now();
            now > *self.awake_until.get_or_insert(now + self.stay_awake)
        };
        self.backoff.would_sleep() && (shim::MODEL || has_had_enough())
    }

    /// Whether it has stopped spinning, so that a look at the queue's progress costs nothing.
    pub fn is_past_spinning(&self) -> bool {
        self.backoff.would_sleep()
    }

    /// The queue has moved, so the waiter stays awake anew.
    pub fn note_progress(&mut self) {
        self.awake_until = None;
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
