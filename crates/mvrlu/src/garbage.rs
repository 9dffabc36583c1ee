//! The collector's end of a log: settling its versions, and reclaiming them.
//!
//! As a rule, versions become due in the order in which they were written. Behind a section that stays
//! open they do not, and then all of them are *swept* whenever their number has doubled.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use sync_core::contain_panic;

use crate::Section;
use crate::chain::Fate;
use crate::grace::{Survey, Walk};
use crate::master::Patience;
use crate::pool::Pool;
use crate::slot::Slot;
use crate::stamp::Stamp;
use crate::version::{Standing, VersionRef};

/// Sweeps that nobody's writing pays for are this far apart, in multiples of their own length.
const REST_BETWEEN_SWEEPS: u32 = 50;

/// An object that has lost its last handle takes the handles in its value with it. So a sweep is followed
/// by passes in both directions, up to this many of each.
const MOST_PASSES_FOR_ORPHANS: usize = 16;

/// Versions, each with the start of its grace period; oldest first.
type Retired = VecDeque<(Stamp, VersionRef<'static>)>;

#[derive(Default)]
pub(crate) struct Garbage {
    unsettled: VecDeque<VersionRef<'static>>,
    /// How many of them the last sweep had to leave.
    spared: usize,
    next_idle_sweep: Option<Instant>,
    written_back: Retired,
    bypassed: Retired,
    /// Of the last survey that it has used.
    floor: Stamp,
}

// SAFETY: values are `Send`, and the writers of its versions are done with them.
unsafe impl Send for Garbage {}

/// Why a log is collected.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occasion {
    Watermark,
    /// Its thread may have stopped writing.
    Patrol,
}

#[derive(PartialEq, Eq)]
pub(crate) enum Leftovers {
    None,
    Some,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Extent {
    /// Up to the first version that is not due.
    Ripe,
    Sweep(Patience),
    /// Only the versions that alone keep their objects.
    Orphans,
}

impl Garbage {
    /// Reclaimed space goes to `pool`.
    pub(crate) fn collect(&mut self, slot: &Slot, pool: Option<&Pool>, why: Occasion) -> Leftovers {
        let fresh = slot.log.fetch(&mut self.unsettled);
        if self.unsettled.is_empty() && self.written_back.is_empty() && self.bypassed.is_empty() {
            return Leftovers::None;
        }
        slot.counters.collections.add(1);
        // A survey is recent enough if it covers half of what is new.
        let median = self.unsettled.get(self.unsettled.len() - fresh.div_ceil(2));
        let committed = median.filter(|it| it.standing() == Standing::Linked);
        let wanted = committed.map_or(self.floor, |it| it.committed_at().max(self.floor));
        let survey = Survey::after(wanted);
        self.floor = survey.floor;
        self.reclaim(slot, pool, &survey);
        self.settle(slot, pool, &survey, Extent::Ripe);
        self.spared = self.spared.min(self.unsettled.len());
        let overdue = self.unsettled.len().saturating_sub(fresh);
        if overdue > 2 * self.spared {
            self.sweep(slot, pool, &survey);
        } else if why == Occasion::Patrol && overdue > 0 {
            self.sweep_now_and_then(slot, pool, &survey);
        }
        Leftovers::Some
    }

    /// Settles every version that is due, whoever has to be waited for.
    pub(crate) fn settle_all(&mut self, slot: &Slot, survey: &Survey) {
        slot.log.fetch(&mut self.unsettled);
        self.settle(slot, None, survey, Extent::Sweep(Patience::Endless));
    }

    pub(crate) fn reclaim(&mut self, slot: &Slot, pool: Option<&Pool>, survey: &Survey) {
        for (retired, horizon) in [
            (&mut self.written_back, survey.horizon),
            (&mut self.bypassed, survey.walks_horizon),
        ] {
            while let Some(&(since, version)) = retired.front()
                && since <= horizon
            {
                retired.pop_front();
                slot.log.bytes_gone.add(version.bytes() as u64);
                // SAFETY: whoever could reach it began before `since`, and so has ended.
                unsafe { version.reclaim(pool) };
            }
        }
    }

    pub(crate) fn shrink(&mut self) {
        self.unsettled.shrink_to_fit();
        self.written_back.shrink_to_fit();
        self.bypassed.shrink_to_fit();
    }

    fn sweep(&mut self, slot: &Slot, pool: Option<&Pool>, survey: &Survey) {
        self.settle(slot, pool, survey, Extent::Sweep(Patience::None));
        for _ in 0..MOST_PASSES_FOR_ORPHANS {
            if !(self.unsettled.iter()).any(|it| it.header().has_one_holder()) {
                break;
            }
            for _backwards_and_forwards in 0..2 {
                self.unsettled.make_contiguous().reverse();
                self.settle(slot, pool, survey, Extent::Orphans);
            }
        }
        self.spared = self.unsettled.len();
    }

    fn sweep_now_and_then(&mut self, slot: &Slot, pool: Option<&Pool>, survey: &Survey) {
        let began = Instant::now();
        if self.next_idle_sweep.is_none_or(|next| next <= began) {
            self.sweep(slot, pool, survey);
            let rest = began.elapsed().saturating_mul(REST_BETWEEN_SWEEPS);
            self.next_idle_sweep = Some(began + rest.min(Duration::from_secs(10)));
        }
    }

    fn settle(&mut self, slot: &Slot, pool: Option<&Pool>, survey: &Survey, extent: Extent) {
        let (patience, horizon) = match extent {
            Extent::Ripe => (Patience::None, survey.horizon),
            Extent::Sweep(patience) => (patience, Stamp::NEVER),
            Extent::Orphans => (Patience::None, Stamp::NEVER),
        };
        let next =
            |all: &VecDeque<VersionRef<'_>>| all.front().is_some_and(|it| it.is_ripe(horizon));
        if !next(&self.unsettled) {
            return;
        }
        let section = Section::begin();
        let _walk = Walk::begin(section.seat.slot);
        let lens_before = [self.written_back.len(), self.bypassed.len()];
        let (mut left, mut adopted) = (self.unsettled.len(), Vec::new());
        while left > 0
            && next(&self.unsettled)
            && let Some(version) = self.unsettled.pop_front()
        {
            let bytes = version.bytes() as u64;
            let fate = match extent {
                Extent::Orphans if !version.header().has_one_holder() => Fate::Keep,
                // SAFETY: `self` is the log's only collector, and only a version that it keeps comes back.
                _ => unsafe { version.settle(survey, patience, &mut adopted) },
            };
            match fate {
                Fate::Keep => self.unsettled.push_back(version),
                Fate::ReclaimAfterSections => self.written_back.push_back((Stamp::NEVER, version)),
                Fate::ReclaimAfterWalks => self.bypassed.push_back((Stamp::NEVER, version)),
                Fate::Reclaim => {
                    slot.log.bytes_gone.add(bytes);
                    // SAFETY: that is its fate.
                    unsafe { version.reclaim(pool) };
                }
                Fate::Forget(hold) => {
                    slot.log.bytes_gone.add(bytes);
                    contain_panic(|| drop(hold));
                }
            }
            left -= 1;
            while let Some(resident) = adopted.pop() {
                slot.log.bytes_adopted.add(resident.bytes() as u64);
                self.unsettled.push_front(resident);
                left += 1;
            }
        }
        (slot.counters.write_backs).add((self.written_back.len() - lens_before[0]) as u64);
        let written_back = self.written_back.range_mut(lens_before[0]..);
        let mut now = None;
        for (since, _) in written_back.chain(self.bypassed.range_mut(lens_before[1]..)) {
            *since = *now.get_or_insert_with(|| section.era().advance());
        }
    }
}
