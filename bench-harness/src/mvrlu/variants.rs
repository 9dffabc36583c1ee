//! The clocks and collector settings that contenders run with.

use mvrlu::{Clock, Reclaimer, Tuning};

/// All but the first use the hardware clock. Each later one lacks one more feature.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Variant {
    /// What a user gets.
    Automatic,
    Ordo,
    /// Without the dereference watermark.
    CapacityWatermark,
    /// Each thread collects its own log, but only when that is full.
    ConcurrentCollection,
    /// One thread collects for all.
    MultiVersion,
}

impl Variant {
    pub fn unsupported(self) -> Option<&'static str> {
        (self != Self::Automatic && Clock::hardware().is_err())
            .then_some("there is no trusted hardware clock; `machine` says why")
    }

    pub fn hardware_clock(self) -> Option<Clock> {
        (self != Self::Automatic).then(|| Clock::hardware().expect("it has been measured"))
    }

    /// Both settings belong to the process, so each run makes them its own.
    pub fn install(self) {
        let mut tuning = Tuning::default();
        if self >= Self::CapacityWatermark {
            tuning.dereference_watermark = usize::MAX;
        }
        if self >= Self::ConcurrentCollection {
            tuning.low_watermark = tuning.high_watermark;
        }
        if self >= Self::MultiVersion {
            tuning.reclaimer = Reclaimer::Background;
        }
        mvrlu::set_tuning(tuning);
        mvrlu::set_clock(self.hardware_clock().unwrap_or_else(Clock::auto));
    }
}
