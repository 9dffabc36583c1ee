//! When logs are collected, and by whom.

use std::cell::Cell;

use sync_core::{SlotIndex, shim};

use crate::garbage::{Leftovers, Occasion};
use crate::grace::Survey;
use crate::pool::Pool;
use crate::slot::{Seat, Slot, is_in_a_section, slots};
use crate::teardown::Interlude;
use crate::tuning::{Reclaimer, tuning};
use crate::{background, write};

sync_core::thread_static! {
    static IS_COLLECTING: Cell<bool> = Cell::new(false);
}
sync_core::thread_static! {
    /// Counts through the slots that this thread looks after.
    static NEIGHBOUR: Cell<usize> = Cell::new(0);
}

/// Marks this thread as a collector. The sections that it and users' code open start no collection.
pub(crate) struct Collecting {
    _teardown: Interlude,
}

impl Collecting {
    pub(crate) fn begin() -> Option<Self> {
        (!IS_COLLECTING.with(|is_collecting| is_collecting.replace(true))).then(|| Self {
            _teardown: Interlude::begin(),
        })
    }

    /// Does what can be done for a log now, unless another thread is doing so.
    pub(crate) fn collect(&self, slot: &Slot, pool: Option<&Pool>, why: Occasion) -> Leftovers {
        match slot.garbage.try_lock() {
            Ok(mut garbage) => garbage.collect(slot, pool, why),
            Err(_) => Leftovers::Some,
        }
    }

    /// The versions that slow a reader down may be those of a thread that has stopped writing.
    fn collect_an_idle_log(&self) {
        let turn = NEIGHBOUR.with(|turn| turn.replace(turn.get().wrapping_add(1)));
        let slot = slots().get(SlotIndex(turn % slots().capacity()));
        if slot.counters.has_no_new_commits() {
            self.collect(slot, None, Occasion::Watermark);
        }
    }
}

impl Drop for Collecting {
    fn drop(&mut self) {
        IS_COLLECTING.with(|is_collecting| is_collecting.set(false));
    }
}

/// Answers a watermark, after the section that reached it. It never waits for another section.
pub(crate) fn attend(seat: &Seat) {
    // A destructor that writes must not meet this thread's own locks.
    if write::is_open_on_this_thread() || std::thread::panicking() {
        return;
    }
    let Some(collecting) = Collecting::begin() else {
        return;
    };
    let (tuning, has_met_many_versions) = (tuning(), seat.watermarks.has_met_many_versions());
    seat.reset_watermarks();
    background::allow_another_attempt();
    if tuning.reclaimer == Reclaimer::Background && seat.slot.log.bytes() < tuning.high_watermark {
        return background::wake();
    }
    collecting.collect(seat.slot, Some(&seat.pool), Occasion::Watermark);
    if has_met_many_versions {
        collecting.collect_an_idle_log();
    }
}

/// Drops every value that was replaced, discarded or freed before this call, in any thread's log.
///
/// Nothing depends on calling it; it is for when destructors have to have run. It waits for the
/// sections that are open on other threads.
///
/// # Panics
///
/// If this thread has an open section, or is in a `Clone` or `Drop` that the collector called.
#[doc(alias = "synchronize")]
pub fn reclaim() {
    assert!(
        !is_in_a_section(),
        "deadlock: reclaim waits for this thread's own section"
    );
    let Some(_collecting) = Collecting::begin() else {
        panic!("deadlock: reclaim was called from a value that is being collected")
    };
    let survey = Survey::synchronize();
    for slot in slots().iter_all() {
        shim::lock(&slot.garbage).settle_all(slot, &survey);
    }
    let survey = Survey::synchronize();
    for slot in slots().iter_all() {
        let mut garbage = shim::lock(&slot.garbage);
        garbage.reclaim(slot, None, &survey);
        garbage.shrink();
    }
}
