//! Grace periods.
//!
//! The *horizon* is a stamp that no open or future section is below. A grace period that began at a
//! stamp is over once the horizon has reached that stamp.
//!
//! A section marks its slot, fences, and reads the clock. A detector advances the clock, fences, and
//! reads the slots. Whichever `SeqCst` fence comes second, either the detector sees the section or
//! the section's snapshot is past the advance. A section that ends releases its slot and the
//! detector acquires it, so what is reclaimed afterwards has been read before.

use std::time::Duration;

use sync_core::shim::atomic::Ordering::{Acquire, SeqCst};
use sync_core::shim::atomic::fence;
use sync_core::wait::{Key, Wait};
use sync_core::{CachePadded, shim};

use crate::Section;
use crate::slot::{Slot, slots};
use crate::stamp::{AtomicStamp, Stamp};

/// The snapshot of a section that has not read the clock yet.
pub(crate) const BEGINNING: Stamp = Stamp::ORIGIN;
const TIME_TO_BEGIN: Duration = Duration::from_millis(1);
const LOOKS_AT_A_BEGINNING: usize = if shim::MODEL { 1 } else { 64 };

sync_core::global! {
    /// Detectors release and collectors acquire, so one detection serves every log.
    fn horizon() -> CachePadded<AtomicStamp> = CachePadded::new(AtomicStamp::new(Stamp::ORIGIN));
}

pub(crate) fn last_horizon() -> Stamp {
    horizon().load(Acquire)
}

/// The horizon: as another thread has found it, if that is beyond `known`, and otherwise afresh.
pub(crate) fn horizon_beyond(known: Stamp) -> Stamp {
    Some(last_horizon())
        .filter(|&found| found > known)
        .unwrap_or_else(detect)
}

/// Waits until every section that is open has ended, and returns the horizon.
pub(crate) fn synchronize() -> Stamp {
    let begun = advance();
    let mut wait = Wait::new();
    loop {
        let horizon = detect();
        if horizon >= begun {
            return horizon;
        }
        let mut snapshots = slots()
            .iter()
            .map(|slot| (slot, slot.snapshot.load(Acquire)));
        if let Some((slot, snapshot)) = snapshots.find(|&(_, snapshot)| snapshot < begun) {
            // A section wakes us when it ends, and not when it has read the clock.
            let limit = if snapshot == BEGINNING {
                TIME_TO_BEGIN
            } else {
                Duration::MAX
            };
            wait.pause_at_most(limit, Key::of(slot), &mut || {
                slot.snapshot.load(Acquire) == snapshot
            });
        }
    }
}

fn advance() -> Stamp {
    Section::begin().era().advance()
}

fn detect() -> Stamp {
    let now = advance();
    fence(SeqCst);
    let oldest = slots().iter().map(snapshot_in).fold(now, Stamp::min);
    horizon().raise(oldest)
}

fn snapshot_in(slot: &Slot) -> Stamp {
    let mut looks = (0..LOOKS_AT_A_BEGINNING).map(|_| slot.snapshot.load(Acquire));
    looks
        .find(|&snapshot| snapshot != BEGINNING)
        .unwrap_or(BEGINNING)
}
