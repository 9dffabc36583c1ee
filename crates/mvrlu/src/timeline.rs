//! The process's one clock, and changing it.

use std::ptr;
use std::sync::Arc;

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use sync_core::shim::atomic::{AtomicPtr, fence};
use sync_core::shim::{self, Mutex};
use sync_core::wait::{self, Key};
use sync_core::{CachePadded, Clock, ClockSource, Timestamp};

use crate::Section;
use crate::slot::{IDLE, is_in_a_section, slots};
use crate::stamp::{AtomicStamp, Stamp};

/// A clock, shifted to go on from where the one before it stopped.
pub(crate) struct Era {
    clock: Clock,
    offset: u64,
    began_on_hardware: bool,
}

struct Timeline {
    gate: CachePadded<Gate>,
    /// The last is in use. None is ever freed, since a section reads the clock before it announces itself.
    eras: Mutex<Vec<Arc<Era>>>,
}

/// What every section reads as it begins.
struct Gate {
    /// Null before the first use, and while `eras` is locked for a change. The changer releases and
    /// sections acquire.
    era: AtomicPtr<Era>,
    floor: AtomicStamp,
}

sync_core::global! {
    fn timeline() -> Timeline = Timeline {
        gate: CachePadded::new(Gate {
            era: AtomicPtr::new(ptr::null_mut()),
            floor: AtomicStamp::new(Stamp::ORIGIN),
        }),
        eras: Mutex::new(Vec::new()),
    };
}

/// No section begins below it; see [`grace`](crate::grace).
#[inline(always)]
pub(crate) fn floor() -> &'static AtomicStamp {
    &timeline().gate.floor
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

    #[inline(always)]
    pub(crate) fn current() -> &'static Self {
        let era = timeline().gate.era.load(Acquire);
        // SAFETY: no era is ever freed.
        unsafe { era.as_ref() }.unwrap_or_else(Self::establish)
    }

    /// For a section that has announced `snapshot` and fenced. If so, the era lasts until it ends.
    #[inline(always)]
    pub(crate) fn admits(&self, snapshot: Stamp) -> bool {
        ptr::eq(timeline().gate.era.load(Acquire), self) && floor().load(Acquire) <= snapshot
    }

    /// Waits out a change of clock, or chooses the first.
    #[cold]
    fn establish() -> &'static Self {
        let mut eras = shim::lock(&timeline().eras);
        if eras.is_empty() {
            eras.push(Arc::new(Self::starting_after(Stamp::ORIGIN, Clock::auto())));
            publish(&eras);
        }
        Self::current()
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
    /// floor, or no section could begin.
    #[inline(never)]
    fn checked(&self, reading: impl Fn() -> Stamp) -> Stamp {
        let (floor, stamp) = (floor().load(Acquire), reading());
        if stamp.0.wrapping_sub(floor.0).cast_signed() >= 0 {
            return stamp;
        }
        self.clock.distrust_hardware();
        reading()
    }
}

fn publish(eras: &[Arc<Era>]) {
    let last = eras.last().map_or(ptr::null(), Arc::as_ptr);
    timeline().gate.era.store(last.cast_mut(), Release);
}

/// Makes `clock` the source of all timestamps in this process, in place of [`Clock::auto`].
///
/// Objects keep their values. It waits for a moment with no open section, so call it early: while
/// sections keep overlapping, it does not return. The clocks that it replaces are never freed.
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
        let mut eras = shim::lock(&timeline().eras);
        timeline().gate.era.store(ptr::null_mut(), Relaxed);
        // SeqCst: with the fence in `Section::begin`. A section is seen here, or it sees null.
        fence(SeqCst);
        let Some(busy) = slots()
            .iter()
            .find(|slot| slot.snapshot.load(Acquire) != IDLE)
        else {
            let last = eras.last().map_or(Stamp::ORIGIN, |era| era.advance());
            eras.push(Arc::new(Era::starting_after(last, clock)));
            return publish(&eras);
        };
        // An open section may need to begin another before it can end.
        publish(&eras);
        drop(eras);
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
    fn a_stamp_below_the_floor_ends_the_hardware_clock_and_is_read_again() {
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
