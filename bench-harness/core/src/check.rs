//! What the checks of every family of workloads share. None of it is timed.

use std::cmp::Ordering;
use std::fmt::Debug;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

/// Nothing, or what was wrong.
pub type Check = Result<(), String>;

/// Fails a verification unless `found` is `expected`.
#[inline(never)]
pub fn expect_equal<T: PartialEq + Debug>(what: &str, found: T, expected: T) -> Check {
    if found == expected {
        Ok(())
    } else {
        Err(format!("{what}: found {found:?}, expected {expected:?}"))
    }
}

/// One copy of the sorting code for every check.
#[inline(never)]
pub fn sort(numbers: &mut [u32], order: &dyn Fn(u32, u32) -> Ordering) {
    numbers.sort_unstable_by(|&first, &second| order(first, second));
}

/// How many operations a probe makes after a run of `steps`: enough to meet a rare fault, and few
/// enough that a slow contender's check takes no longer than its run.
pub fn probe_len(steps: u64) -> u64 {
    (steps / 4).clamp(16, 4_096)
}

/// Spaces out a check between batches, so that it costs even the slowest contender under a percent.
#[derive(Default)]
pub struct SpotCheck {
    due_at: u64,
}

impl SpotCheck {
    pub fn is_due(&mut self, steps: u64) -> bool {
        let is_due = steps >= self.due_at;
        if is_due {
            self.due_at = steps + 256;
        }
        is_due
    }
}

/// Runs `there` on a new thread while `here` runs on this one.
pub fn side_by_side(
    here: &mut dyn FnMut() -> Check,
    there: &mut (dyn FnMut() -> Check + Send),
) -> Check {
    thread::scope(|scope| {
        let other = thread::Builder::new().spawn_scoped(scope, there);
        let other = other.map_err(|error| format!("cannot start a thread to check it: {error}"))?;
        let own = here();
        own.and(other.join().unwrap_or(Err("it panicked".into())))
    })
}

/// Runs `work` to its end on a new thread, to show whether this one then sees what it did.
pub fn elsewhere(work: &mut (dyn FnMut() -> Check + Send)) -> Check {
    side_by_side(&mut || Ok(()), work)
}

/// Repeats `look` on this thread for as long as `change` runs on another.
pub fn while_changing(
    look: &mut dyn FnMut() -> Check,
    change: &mut (dyn FnMut() -> Check + Send),
) -> Check {
    let is_over = &AtomicBool::new(false);
    let mut watch = || {
        while !is_over.load(SeqCst) {
            look()?;
        }
        Ok(())
    };
    side_by_side(&mut watch, &mut || {
        let _even_after_a_panic = Raise(is_over);
        change()
    })
}

/// Runs its argument inside a protected region.
pub type Region<'a> = &'a (dyn Fn(&mut dyn FnMut()) + Sync);

/// Stays inside `held` for a while, during which another thread must not get inside `wanted`.
///
/// Racing threads seldom show such a fault, because a small value is often copied in one piece.
pub fn expect_exclusion(what: &str, held: Region, wanted: Region) -> Check {
    const STAY: Duration = Duration::from_micros(300);

    let [is_held, is_trying, is_inside] = &[const { AtomicBool::new(false) }; 3];
    let wait_for = |flag: &AtomicBool| {
        while !flag.load(SeqCst) {
            thread::sleep(STAY / 10);
        }
    };
    let mut hold = || {
        let (_even_after_a_panic, mut overlaps) = (Raise(is_held), false);
        held(&mut || {
            is_held.store(true, SeqCst);
            wait_for(is_trying);
            thread::sleep(STAY);
            overlaps = is_inside.load(SeqCst);
        });
        expect_equal(what, overlaps, false)
    };
    side_by_side(&mut hold, &mut || {
        wait_for(is_held);
        is_trying.store(true, SeqCst);
        wanted(&mut || is_inside.store(true, SeqCst));
        Ok(())
    })
}

/// Sets the flag when it is dropped.
struct Raise<'a>(&'a AtomicBool);

impl Drop for Raise<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}
