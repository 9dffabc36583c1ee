//! The process's one clock, and changing it.

use std::ptr::{self, NonNull};
use std::sync::Arc;

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use sync_core::shim::atomic::{AtomicPtr, fence};
use sync_core::shim::{self, Mutex};
use sync_core::wait::{self, Key};
use sync_core::{CachePadded, Clock, ClockSource, Timestamp};

use crate::slot::{IDLE, is_in_a_section, slots};
use crate::stamp::Stamp;
use crate::{Section, grace};

/// A clock, shifted to go on from where the one before it stopped.
pub(crate) struct Era {
    clock: Clock,
    offset: u64,
    began_on_hardware: bool,
}

struct Timeline {
    /// Points into `era`; null before the first use, and while that is locked for a change. The
    /// changer releases and sections acquire.
    current: CachePadded<AtomicPtr<Era>>,
    era: Mutex<Option<Arc<Era>>>,
}

sync_core::global! {
    fn timeline() -> Timeline = Timeline {
        current: CachePadded::new(AtomicPtr::new(ptr::null_mut())),
        era: Mutex::new(None),
    };
}

impl Era {
    fn starting_after(last: Stamp, clock: Clock) -> Self {
        // No reading after an advance is below it, on any CPU.
        let offset = (last.0 + 1).wrapping_sub(clock.advance().ticks());
        Self {
            began_on_hardware: clock.source() == ClockSource::Hardware,
            clock,
            offset,
        }
    }

    /// The era of a section that has announced itself and fenced. It lasts until that section ends.
    #[inline(always)]
    pub(crate) fn current() -> Option<NonNull<Self>> {
        NonNull::new(timeline().current.load(Acquire))
    }

    /// Waits out a change of clock, or chooses the first.
    #[cold]
    pub(crate) fn establish() {
        let mut era = shim::lock(&timeline().era);
        let first = || Arc::new(Self::starting_after(Stamp::ORIGIN, Clock::auto()));
        publish(era.get_or_insert_with(first));
    }

    #[inline(always)]
    pub(crate) fn now(&self) -> Stamp {
        self.read(Clock::now)
    }

    /// A section with this stamp or a later one sees all that the caller has written, and every
    /// section that begins after the call is one of those.
    #[inline]
    pub(crate) fn advance(&self) -> Stamp {
        self.read(Clock::advance)
    }

    #[inline(always)]
    fn read(&self, reading: impl Fn(&Clock) -> Timestamp) -> Stamp {
        let stamp = || Stamp(reading(&self.clock).ticks().wrapping_add(self.offset));
        if self.began_on_hardware {
            self.checked(stamp)
        } else {
            stamp()
        }
    }

    /// The clock notices a long jump back itself. Even a short one must not give a stamp below the
    /// horizon, or the collector would take what the section is reading.
    #[inline(never)]
    fn checked(&self, reading: impl Fn() -> Stamp) -> Stamp {
        let (horizon, stamp) = (grace::last_horizon(), reading());
        if stamp.0.wrapping_sub(horizon.0).cast_signed() >= 0 {
            return stamp;
        }
        self.clock.distrust_hardware();
        reading()
    }
}

fn publish(era: &Arc<Era>) {
    timeline()
        .current
        .store(Arc::as_ptr(era).cast_mut(), Release);
}

/// Makes `clock` the source of all timestamps in this process, in place of [`Clock::auto`].
///
/// Objects keep their values. It waits for a moment with no open section, so call it early: while
/// sections keep overlapping, it does not return.
///
/// The hardware clock is for machines that gain no CPUs. If it goes back, as it may when the machine
/// wakes from sleep, it goes on as a logical clock, and [`clock_source`] says so.
///
/// ```
/// match mvrlu::Clock::hardware() {
///     Ok(clock) => mvrlu::set_clock(clock),
///     Err(why) => eprintln!("keeping the {} clock: {why}", mvrlu::clock_source()),
/// }
/// ```
///
/// # Panics
///
/// If this thread has an open section.
pub fn set_clock(clock: Clock) {
    assert!(
        !is_in_a_section(),
        "deadlock: set_clock waits for this thread's own section"
    );
    loop {
        let mut era = shim::lock(&timeline().era);
        timeline().current.store(ptr::null_mut(), Relaxed);
        // SeqCst: with the fence in `Section::begin`. A section is seen here, or it sees null.
        fence(SeqCst);
        let Some(busy) = slots()
            .iter()
            .find(|slot| slot.snapshot.load(Acquire) != IDLE)
        else {
            let last = era.as_ref().map_or(Stamp::ORIGIN, |era| era.advance());
            return publish(era.insert(Arc::new(Era::starting_after(last, clock))));
        };
        // An open section may need to begin another before it can end.
        era.iter().for_each(publish);
        drop(era);
        let snapshot = busy.snapshot.load(Acquire);
        let has_ended =
            || (snapshot == IDLE || busy.snapshot.load(Acquire) != snapshot).then_some(());
        wait::until(Key::of(busy), has_ended);
    }
}

/// The kind of clock in use.
pub fn clock_source() -> ClockSource {
    Section::begin().era().clock.source()
}

#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_below_the_horizon_ends_the_hardware_clock_and_is_read_again() {
        let Ok(clock) = Clock::hardware() else {
            return;
        };
        let era = Era::starting_after(Stamp(1 << 60), clock);
        let before = era.advance();
        let has_jumped = std::cell::Cell::new(false);
        let after = era.checked(|| match has_jumped.replace(true) {
            false => Stamp(u64::MAX),
            true => era.now(),
        });
        assert_eq!(era.clock.source(), ClockSource::Logical);
        assert!(before < after && after < era.advance());
    }
}
