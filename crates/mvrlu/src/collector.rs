//! Garbage collection: settling a log's versions, and reclaiming them a grace period later.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::Arc;

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed};
use sync_core::{SlotIndex, shim};

use crate::segment::{Run, Segment};
use crate::slot::{Seat, Slot, is_in_a_section, slots};
use crate::stamp::Stamp;
use crate::teardown::Interlude;
use crate::tuning::{Reclaimer, tuning};
use crate::version::Settled;
use crate::{Section, background, grace, write};

sync_core::thread_static! {
    static IS_COLLECTING: Cell<bool> = Cell::new(false);
}
sync_core::thread_static! {
    /// Counts through the slots that this thread looks after.
    static NEIGHBOUR: Cell<usize> = Cell::new(0);
}

/// The collector's end of a log.
#[derive(Default)]
pub(crate) struct Garbage {
    /// How much of the oldest segment is settled.
    settled: usize,
    /// Settled versions, each run with the start of its grace period; oldest first.
    retired: VecDeque<(Stamp, Run)>,
    /// Single versions whose `Clone` panicked. Only `reclaim` tries them again.
    stranded: Vec<Run>,
    horizon: Stamp,
    /// The slot's commits when a neighbour last looked.
    commits_seen: u64,
}

/// Marks this thread as a collector. The sections that it and users' code open start no collection.
pub(crate) struct Collecting {
    _teardown: Interlude,
}

/// How far a pass goes.
#[derive(Clone, Copy)]
enum Extent {
    Whole,
    /// A writer that outruns another thread's collection has to take over, or its log grows for ever.
    UntilWanted,
}

impl Extent {
    fn allows_more(self, slot: &Slot) -> bool {
        matches!(self, Self::Whole) || !slot.log.is_wanted.load(Relaxed)
    }
}

#[derive(PartialEq, Eq)]
pub(crate) enum Leftovers {
    None,
    Some,
}

impl Collecting {
    pub(crate) fn begin() -> Option<Self> {
        (!IS_COLLECTING.with(|is_collecting| is_collecting.replace(true))).then(|| Self {
            _teardown: Interlude::begin(),
        })
    }

    /// Does what can be done for a log now, unless another thread is doing so.
    pub(crate) fn collect(&self, slot: &Slot) -> Leftovers {
        match slot.garbage.try_lock() {
            Ok(mut garbage) => garbage.collect(slot),
            Err(_) => Leftovers::Some,
        }
    }

    /// The versions that slow a reader down may be those of a thread that has stopped writing.
    fn collect_an_idle_log(&self) {
        let turn = NEIGHBOUR.with(|turn| turn.replace(turn.get().wrapping_add(1)));
        let slot = slots().get(SlotIndex(turn % slots().capacity()));
        let commits = slot.counters.commits.get();
        if let Ok(mut garbage) = slot.garbage.try_lock()
            && std::mem::replace(&mut garbage.commits_seen, commits) == commits
        {
            garbage.collect(slot);
        }
    }
}

impl Drop for Collecting {
    fn drop(&mut self) {
        IS_COLLECTING.with(|is_collecting| is_collecting.set(false));
    }
}

/// Answers a watermark, after the section that reached it. It never waits for another section.
#[cold]
pub(crate) fn attend(seat: &Seat) {
    // A destructor that writes must not meet this thread's own locks.
    if write::is_open_on_this_thread() || std::thread::panicking() {
        return;
    }
    let Some(collecting) = Collecting::begin() else {
        return;
    };
    let (tuning, has_met_many_versions) = (tuning(), seat.has_met_many_versions());
    seat.reset_watermarks();
    background::allow_another_attempt();
    let is_short_of_space = || seat.slot.log.bytes() >= tuning.high_watermark;
    if tuning.reclaimer == Reclaimer::Background && !is_short_of_space() {
        return background::wake();
    }
    collecting.collect(seat.slot);
    if has_met_many_versions {
        collecting.collect_an_idle_log();
    }
    if is_short_of_space() {
        seat.slot.log.is_wanted.store(true, Relaxed);
        // The section or the collector that holds the log back may be waiting for this core.
        shim::thread::yield_now();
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
    let horizon = grace::synchronize();
    for slot in slots().iter_all() {
        let mut garbage = shim::lock(&slot.garbage);
        slot.log.seal_if_unused();
        garbage.retry_stranded(slot, horizon);
        if garbage.leftovers(slot) == Leftovers::Some {
            garbage.settle(slot, horizon, Extent::Whole);
        }
    }
    let horizon = grace::synchronize();
    for slot in slots().iter_all() {
        let mut garbage = shim::lock(&slot.garbage);
        garbage.reclaim(slot, horizon, Extent::Whole);
        garbage.shrink(slot);
    }
}

impl Garbage {
    fn collect(&mut self, slot: &Slot) -> Leftovers {
        if self.leftovers(slot) == Leftovers::None {
            return Leftovers::None;
        }
        slot.log.is_wanted.store(false, Relaxed);
        slot.counters.collections.add(1);
        self.horizon = grace::horizon_beyond(self.horizon);
        self.reclaim(slot, self.horizon, Extent::UntilWanted);
        self.settle(slot, self.horizon, Extent::UntilWanted);
        Leftovers::Some
    }

    fn leftovers(&self, slot: &Slot) -> Leftovers {
        let has_work = |oldest: Arc<Segment>| {
            oldest.is_sealed.load(Relaxed) || oldest.published.load(Relaxed) > self.settled
        };
        if !self.retired.is_empty() || slot.log.oldest().is_some_and(has_work) {
            Leftovers::Some
        } else {
            Leftovers::None
        }
    }

    pub(crate) fn shrink(&mut self, slot: &Slot) {
        self.retired.shrink_to_fit();
        slot.log.shrink();
    }

    fn reclaim(&mut self, slot: &Slot, horizon: Stamp, extent: Extent) {
        while extent.allows_more(slot)
            && self
                .retired
                .front()
                .is_some_and(|(since, _)| *since <= horizon)
            && let Some((_, run)) = self.retired.pop_front()
        {
            // SAFETY: every section from before the run was settled is below `since`, so has ended.
            slot.log.recycle(unsafe { run.reclaim() });
        }
    }

    fn settle(&mut self, slot: &Slot, horizon: Stamp, extent: Extent) {
        let section = Section::begin();
        while extent.allows_more(slot)
            && let Some(segment) = slot.log.oldest()
        {
            let is_sealed = segment.is_sealed.load(Acquire);
            let bytes = self.settled..segment.published.load(Acquire);
            let end = bytes.end;
            self.settled = self.settle_run(slot, Run { segment, bytes }, horizon, &section);
            if !is_sealed || self.settled < end {
                break;
            }
            slot.log.pop_oldest();
            self.settled = 0;
        }
        self.begin_grace_period(&section);
    }

    fn retry_stranded(&mut self, slot: &Slot, horizon: Stamp) {
        for run in std::mem::take(&mut self.stranded) {
            let section = Section::begin();
            // It was due at an earlier horizon, which may be later than this one.
            self.settle_run(slot, run, horizon.max(self.horizon), &section);
            self.begin_grace_period(&section);
        }
    }

    /// Retires the versions that are due, and returns the offset after them.
    fn settle_run(&mut self, slot: &Slot, run: Run, horizon: Stamp, _: &Section) -> usize {
        self.horizon = self.horizon.max(horizon);
        let part = |bytes| Run {
            segment: Arc::clone(&run.segment),
            bytes,
        };
        let (mut start, mut offset, mut write_backs) = (run.bytes.start, run.bytes.start, 0);
        while offset < run.bytes.end {
            // SAFETY: published versions lie end to end, and this one is not retired yet.
            let version = unsafe { run.segment.version_at(offset) };
            if !version.is_due(horizon) {
                break;
            }
            let next = offset + version.bytes();
            // SAFETY: it is published and due, we are in a section, and `self` is the log's only
            // collector, which passes each version once.
            match unsafe { version.settle() } {
                Settled::Obsolete => {}
                Settled::WrittenBack => write_backs += 1,
                Settled::Stranded => {
                    self.retire(part(start..offset));
                    self.stranded.push(part(offset..next));
                    start = next;
                }
            }
            offset = next;
        }
        self.retire(part(start..offset));
        slot.counters.write_backs.add(write_backs);
        offset
    }

    fn retire(&mut self, run: Run) {
        if !run.bytes.is_empty() {
            self.retired.push_back((Stamp::NEVER, run));
        }
    }

    fn begin_grace_period(&mut self, section: &Section) {
        let newest_first = self.retired.iter_mut().rev();
        let mut now = None;
        for (since, _) in newest_first.take_while(|(since, _)| *since == Stamp::NEVER) {
            *since = *now.get_or_insert_with(|| section.era().advance());
        }
    }
}
