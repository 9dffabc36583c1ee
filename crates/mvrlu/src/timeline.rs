//! The process's one clock, and changing it.

use std::ptr::{self, NonNull};
use std::sync::Arc;

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use sync_core::shim::atomic::{AtomicPtr, fence};
use sync_core::shim::{self, Mutex};
use sync_core::{Backoff, CachePadded, Clock, ClockSource, Timestamp};

use crate::slot::{IDLE, is_in_a_section, slots};
use crate::stamp::Stamp;
use crate::{Section, grace};

/// A clock, shifted to go on from where the one before it stopped.
pub(crate) struct Era {
    clock: Clock,
    offset: u64,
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
        Self { clock, offset }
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
    fn read(&self, reading: impl FnOnce(&Clock) -> Timestamp) -> Stamp {
        let stamp = || Stamp(reading(&self.clock).ticks().wrapping_add(self.offset));
        if self.clock.source() == ClockSource::Logical {
            stamp()
        } else {
            checked(stamp)
        }
    }
}

/// A hardware counter starts again when the machine wakes from sleep. Going on would let the collector
/// take what sections are reading, and a commit cannot unwind.
#[inline(never)]
fn checked(reading: impl FnOnce() -> Stamp) -> Stamp {
    let (horizon, stamp) = (grace::last_horizon(), reading());
    if stamp.0.wrapping_sub(horizon.0).cast_signed() < 0 {
        eprintln!("mvrlu: the hardware clock has gone backwards; use set_clock(Clock::logical())");
        std::process::abort();
    }
    stamp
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
/// The hardware clock is for machines that neither sleep nor gain CPUs. If it is seen to go back,
/// the process aborts.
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
    let mut backoff = Backoff::new();
    loop {
        let mut era = shim::lock(&timeline().era);
        timeline().current.store(ptr::null_mut(), Relaxed);
        // SeqCst: with the fence in `Section::begin`. A section is seen here, or it sees null.
        fence(SeqCst);
        if slots()
            .iter()
            .all(|slot| slot.snapshot.load(Acquire) == IDLE)
        {
            let last = era.as_ref().map_or(Stamp::ORIGIN, |era| era.advance());
            return publish(era.insert(Arc::new(Era::starting_after(last, clock))));
        }
        // An open section may need to begin another before it can end.
        era.iter().for_each(publish);
        drop(era);
        backoff.wait();
    }
}

/// The kind of clock in use.
pub fn clock_source() -> ClockSource {
    Section::begin().era().clock.source()
}
