//! Measuring how far the CPUs' counters can be apart.
//!
//! One CPU sends its reading, and another subtracts it from its own. The difference is the skew plus
//! the time in transit, so even the smallest bounds the skew from above. Every CPU is measured
//! against the first, and two legs add up to a bound for any pair.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::{ClockError, counter};
use crate::topology::parse_cpu_list;
use crate::{CachePadded, CpuId, allowed_cpus, pin_current_thread};

const MESSAGES: u32 = 1_000;
const TIME_FOR_EACH_CPU: Duration = Duration::from_millis(20);
/// Every commit would wait twice this.
const WIDEST_USEFUL: Duration = Duration::from_micros(5);

/// Upper bounds, in ticks, on how far a CPU's counter is from the first CPU's.
#[derive(Clone, Copy)]
struct Legs {
    ahead: i64,
    behind: i64,
}

#[derive(Default)]
struct Mailbox {
    /// The sender releases and the receiver acquires, which publishes `ticks`.
    sent: AtomicU32,
    ticks: AtomicU64,
}

pub(super) fn measured() -> Result<u64, ClockError> {
    // A failure is not kept: the machine may only have been busy.
    static BOUNDARY: Mutex<Option<u64>> = Mutex::new(None);
    let mut boundary = BOUNDARY.lock().unwrap_or_else(PoisonError::into_inner);
    match *boundary {
        Some(ticks) => Ok(ticks),
        None => Ok(*boundary.insert(measure()?)),
    }
}

fn measure() -> Result<u64, ClockError> {
    let online = std::fs::read_to_string("/sys/devices/system/cpu/online").ok();
    let online = online.as_deref().and_then(parse_cpu_list);
    let online = online.ok_or(ClockError::NotTrustedByKernel)?;
    let (first, others) = cpus_to_measure(&online, allowed_cpus())?;

    let (began, ticks_before) = (Instant::now(), counter::read());
    let legs = others.iter().map(|&other| measure_pair(first, other));
    let legs = legs.collect::<Result<Vec<_>, _>>()?;
    let ticks = counter::read().wrapping_sub(ticks_before).cast_signed();
    let widest = ticks as f64 * WIDEST_USEFUL.div_duration_f64(began.elapsed());

    // Each of the two readings in a leg is rounded to a step.
    let boundary = widest_pair(&legs).saturating_add(2 * smallest_step());
    if boundary as f64 > widest {
        return Err(ClockError::TooMuchSkew);
    }
    Ok(boundary)
}

fn cpus_to_measure<'a>(
    online: &'a [CpuId],
    allowed: &[CpuId],
) -> Result<(CpuId, &'a [CpuId]), ClockError> {
    let is_out_of_reach = |cpu: &&CpuId| allowed.binary_search(cpu).is_err();
    match (online, online.iter().find(is_out_of_reach)) {
        (_, Some(&cpu)) => Err(ClockError::CpuOutOfReach(cpu)),
        ([] | [_], None) => Err(ClockError::OneCpu),
        ([first, others @ ..], None) => Ok((*first, others)),
    }
}

fn widest_pair(legs: &[Legs]) -> u64 {
    let most = |leg: fn(&Legs) -> i64| legs.iter().map(leg).fold(0, i64::max).cast_unsigned();
    let (ahead, behind) = (most(|legs| legs.ahead), most(|legs| legs.behind));
    match legs {
        [_] => ahead.max(behind),
        _ => ahead + behind,
    }
}

fn smallest_step() -> u64 {
    let step = |_| {
        let before = counter::read();
        let mut steps = std::iter::repeat_with(|| counter::read().abs_diff(before));
        steps.find(|&step| step > 0)
    };
    (0..16).filter_map(step).min().unwrap_or(1)
}

fn measure_pair(first: CpuId, other: CpuId) -> Result<Legs, ClockError> {
    let mailbox = &CachePadded::new(Mailbox::default());
    let deadline = Instant::now() + TIME_FOR_EACH_CPU;
    thread::scope(|scope| {
        let [behind, ahead] = [(first, 0), (other, 1)].map(|(cpu, first_turn)| {
            let side = move || {
                pin_current_thread(cpu).ok()?;
                Some(mailbox.exchange(first_turn, deadline))
            };
            (cpu, thread::Builder::new().spawn_scoped(scope, side))
        });
        let [behind, ahead] = [behind, ahead].map(|(cpu, side)| {
            let least = side.ok().and_then(|side| side.join().ok()?);
            least.ok_or(ClockError::CpuOutOfReach(cpu))
        });
        Ok(Legs {
            ahead: ahead?,
            behind: behind?,
        })
    })
}

impl Mailbox {
    /// Answers every other message, and returns the least that this CPU was ahead of one.
    fn exchange(&self, first_turn: u32, deadline: Instant) -> i64 {
        let mut least = i64::MAX;
        for turn in (first_turn..MESSAGES).step_by(2) {
            let mut spins = 0u32;
            while self.sent.load(Acquire) != turn {
                spins = spins.wrapping_add(1);
                if spins.is_multiple_of(4_096) && Instant::now() > deadline {
                    return least;
                }
            }
            if turn > 0 {
                let lead = counter::read().wrapping_sub(self.ticks.load(Relaxed));
                least = least.min(lead.cast_signed());
            }
            self.ticks.store(counter::read(), Relaxed);
            self.sent.store(turn + 1, Release);
        }
        least
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bound_covers_pairs_without_the_first_cpu() {
        // With 10 ticks in transit, one CPU is 100 ahead of the first and one is 50 behind.
        let fast = Legs {
            ahead: 110,
            behind: -90,
        };
        let slow = Legs {
            ahead: -40,
            behind: 60,
        };
        assert_eq!(widest_pair(&[fast]), 110);
        assert_eq!(widest_pair(&[slow]), 60);
        assert_eq!(widest_pair(&[fast, slow]), 170);
    }

    #[test]
    fn every_cpu_has_to_be_measured() {
        let cpus = [0, 2, 5].map(CpuId);
        assert_eq!(cpus_to_measure(&cpus, &cpus), Ok((cpus[0], &cpus[1..])));
        assert_eq!(
            cpus_to_measure(&cpus, &cpus[..1]),
            Err(ClockError::CpuOutOfReach(cpus[1]))
        );
        assert_eq!(cpus_to_measure(&cpus[..1], &cpus), Err(ClockError::OneCpu));
    }
}
