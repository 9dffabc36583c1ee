//! The clocks and collector settings that contenders run with.

use mvrlu::{Clock, Reclaimer, Tuning};

pub trait Variant: Send + Sync + 'static {
    const NEEDS_HARDWARE_CLOCK: bool = true;

    fn tune(_: &mut Tuning) {}

    fn unsupported() -> Option<&'static str> {
        (Self::NEEDS_HARDWARE_CLOCK && Clock::hardware().is_err())
            .then_some("there is no trusted hardware clock; `machine` says why")
    }

    fn clock() -> Clock {
        if Self::NEEDS_HARDWARE_CLOCK {
            Clock::hardware().expect("its boundary has been measured")
        } else {
            Clock::auto()
        }
    }

    /// Both settings belong to the process, so each run makes them its own.
    fn install() {
        let mut tuning = Tuning::default();
        Self::tune(&mut tuning);
        mvrlu::set_tuning(tuning);
        mvrlu::set_clock(Self::clock());
    }
}

/// What a user gets.
pub enum Automatic {}

impl Variant for Automatic {
    const NEEDS_HARDWARE_CLOCK: bool = false;
}

pub enum Ordo {}

impl Variant for Ordo {}

/// Without the dereference watermark.
pub enum CapacityWatermark {}

impl Variant for CapacityWatermark {
    fn tune(tuning: &mut Tuning) {
        tuning.dereference_watermark = usize::MAX;
    }
}

/// Each thread collects its own log, but only when that is full.
pub enum ConcurrentCollection {}

impl Variant for ConcurrentCollection {
    fn tune(tuning: &mut Tuning) {
        CapacityWatermark::tune(tuning);
        tuning.low_watermark = tuning.high_watermark;
    }
}

/// One thread collects for all.
pub enum MultiVersion {}

impl Variant for MultiVersion {
    fn tune(tuning: &mut Tuning) {
        ConcurrentCollection::tune(tuning);
        tuning.reclaimer = Reclaimer::Background;
    }
}
