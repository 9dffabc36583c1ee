//! Grace periods: finding out which snapshots are open, and which walks are under way.
//!
//! A section reads the clock, announces that in its slot, fences, and starts again if it is below the
//! *floor*. A survey advances the clock, raises the floor to there, fences, and reads the slots.
//! Whichever `SeqCst` fence comes second, the survey finds every snapshot below its floor. The *horizon*
//! is a stamp that no open or future section is below.
//!
//! A [`Walk`] announces the floor and fences. A survey finds it, or it sees every change to a chain from
//! before that survey. Sections and walks end with a release, which a survey acquires, so what is
//! reclaimed afterwards has been read before.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, LazyLock};

use sync_core::CachePadded;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use sync_core::shim::atomic::fence;
use sync_core::shim::{self, Mutex};
use sync_core::wait::{self, Key};

use crate::Section;
use crate::slot::{IDLE, Slot, slots};
use crate::stamp::Stamp;
use crate::timeline::floor;

#[derive(Default)]
struct Surveys {
    latest: Mutex<Arc<Survey>>,
    /// Relaxed: it only spares a second survey beside the first.
    is_under_way: AtomicBool,
}

sync_core::global! {
    fn surveys() -> LazyLock<CachePadded<Surveys>> = LazyLock::new(CachePadded::default);
}

/// What is known of the snapshots.
#[derive(Default)]
pub(crate) struct Survey {
    pub(crate) horizon: Stamp,
    /// Every walk that began before this stamp was taken has ended.
    pub(crate) walks_horizon: Stamp,
    /// From here on, there may be any.
    pub(crate) floor: Stamp,
    /// Those below the floor, in order.
    open: Vec<Stamp>,
}

/// A look at versions that its section's snapshot need not see. It keeps those that are bypassed.
pub(crate) struct Walk<'s>(&'s Slot);

impl Survey {
    /// One that was taken after `stamp`, unless another thread is taking one just now. Each costs every
    /// thread a cache miss, so one serves all logs.
    pub(crate) fn after(stamp: Stamp) -> Arc<Self> {
        let surveys = surveys();
        let latest = Arc::clone(&shim::lock(&surveys.latest));
        if latest.floor > stamp || surveys.is_under_way.swap(true, Relaxed) {
            return latest;
        }
        let fresh = Arc::new(Self::take());
        *shim::lock(&surveys.latest) = Arc::clone(&fresh);
        surveys.is_under_way.store(false, Relaxed);
        fresh
    }

    fn take() -> Self {
        let now = Section::begin().era().advance();
        floor().raise(now);
        // SeqCst: see the module's docs.
        fence(SeqCst);
        let (mut open, mut walks_horizon) = (Vec::new(), now);
        for slot in slots().iter() {
            open.extend(Some(slot.snapshot.load(Acquire)).filter(|&it| it < now));
            walks_horizon = walks_horizon.min(slot.walk.load(Acquire));
        }
        open.sort_unstable();
        let horizon = open.first().copied().unwrap_or(now);
        Self {
            horizon,
            walks_horizon: walks_horizon.max(horizon),
            floor: now,
            open,
        }
    }

    /// Waits until every section that is open has ended.
    pub(crate) fn synchronize() -> Self {
        let mut survey = Self::take();
        let begun = survey.floor;
        while survey.horizon < begun {
            for slot in slots().iter() {
                let attempt = || (slot.snapshot.load(Acquire) >= begun).then_some(());
                attempt().unwrap_or_else(|| wait::until(Key::of(slot), attempt));
            }
            survey = Self::take();
        }
        survey
    }

    /// Whether a snapshot may lie in `span`, now or later.
    #[inline]
    pub(crate) fn may_be_seen(&self, span: Range<Stamp>) -> bool {
        let first_in_reach = self.open.partition_point(|&it| it < span.start);
        span.end > self.floor || (self.open.get(first_in_reach)).is_some_and(|&it| it < span.end)
    }

    /// Tells it from the surveys around it.
    #[inline]
    pub(crate) fn mark(&self) -> u32 {
        self.floor.0 as u32
    }
}

impl<'s> Walk<'s> {
    /// The slot has an open section, and no other walk.
    #[inline(always)]
    pub(crate) fn begin(slot: &'s Slot) -> Self {
        slot.walk.store(floor().load(Acquire), Release);
        // SeqCst: see the module's docs.
        fence(SeqCst);
        Self(slot)
    }
}

impl Drop for Walk<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.walk.store(IDLE, Release);
    }
}
