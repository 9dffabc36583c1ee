//! An object's chain of versions, newest first, with the master after the last.
//!
//! The holder of the object's lock pushes a version in front. Every other change is a collector's, under
//! the master's latch. A version is *due* once no snapshot is older, and it leaves the chain in one of
//! three ways:
//!
//! | It is | When | Who may still reach it |
//! |---|---|---|
//! | cut off | a newer one is due | nobody: every walk stops at that one, or before |
//! | bypassed | it has been replaced, and no snapshot lies between the two | the walks under way |
//! | written back | it is due, and the newest | the sections that are open |
//!
//! So a chain is about as long as there are snapshots that see different versions. One that cannot be
//! written back stays, as its object's *resident*, until it is replaced.

use std::ptr;

use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::grace::Survey;
use crate::master::{Latched, Patience};
use crate::object::{FREED, Hold};
use crate::stamp::Stamp;
use crate::version::{COMMITTING, Intent, Standing, VersionRef};

/// The stamp of a version whose commit has failed after linking it. No snapshot is as late.
const WITHDRAWN: Stamp = Stamp(COMMITTING.0 - 1);

/// What a log is to do with a version.
pub(crate) enum Fate {
    Keep,
    Reclaim,
    ReclaimAfterWalks,
    ReclaimAfterSections,
    /// It has become resident, and this was its count.
    Forget(Hold),
}

impl<'a> VersionRef<'a> {
    /// Puts the version at the head of its chain, where readers wait for its stamp. The caller holds
    /// the object's lock.
    #[inline]
    pub(crate) fn link(self) {
        self.stamp.store(COMMITTING, Relaxed);
        self.set_standing(Standing::Linked);
        let (head, version) = (&self.header().head, self.as_ptr());
        let older = head.load(Acquire);
        self.older.store(older, Relaxed);
        if !older.is_null() {
            if (head.compare_exchange(older, version, Release, Acquire)).is_ok() {
                return;
            }
            // Only write-back can get in between, and it leaves null, which only we can change.
            self.older.store(ptr::null_mut(), Relaxed);
        }
        head.store(version, Release);
    }

    /// Undoes [`link`](Self::link), and unlocks the object. No collector changes the link below a
    /// version that has no stamp, and each counts as a walk.
    pub(crate) fn withdraw(self, stamp_before: Stamp) {
        self.header().head.swap(self.older.load(Relaxed), AcqRel);
        self.set_standing(Standing::Bypassed);
        self.unlock(WITHDRAWN, stamp_before);
    }

    /// Whether [`settle`](Self::settle) has work to do that needs no more than the horizon.
    #[inline]
    pub(crate) fn is_ripe(self, horizon: Stamp) -> bool {
        self.stamp.load(Acquire) <= horizon || self.standing() != Standing::Linked
    }

    /// Takes out of the version's chain all that no snapshot needs. A resident that goes joins
    /// `adopted`, with a count.
    ///
    /// # Safety
    ///
    /// The caller is the collector of its log, and is on a walk. All earlier fates were `Keep`.
    #[inline]
    pub(crate) unsafe fn settle(
        self,
        survey: &Survey,
        patience: Patience,
        adopted: &mut Vec<Self>,
    ) -> Fate {
        let header = self.header();
        if header.has_one_holder() {
            if self.standing() == Standing::Linked {
                // Relaxed: nobody else is left. What it leads to is the resident, or nothing.
                header.head.store(self.older.load(Relaxed), Relaxed);
            }
            return Fate::Reclaim;
        }
        let is_due = self.stamp.load(Acquire) <= survey.horizon;
        let is_newest = || header.head.load(Acquire) == self.as_ptr();
        let is_spared = || {
            self.mark.load(Relaxed) == survey.mark()
                || (is_newest() && self.older.load(Relaxed).is_null())
        };
        if self.standing() != Standing::Linked || (!is_due && is_spared()) {
            return self.fate();
        }
        // SAFETY: our count keeps the master, also in the `Hold` that is returned.
        let Some(mut master) = (unsafe { Latched::take(self.object(), patience) }) else {
            return Fate::Keep;
        };
        if self.standing() != Standing::Linked {
            return self.fate();
        }
        // SAFETY: we have the latch, and are on a walk.
        let oldest_stamp = unsafe { self.trim(survey, adopted) };
        if is_due && is_newest() {
            // SAFETY: it is due, and the only one.
            return unsafe { self.write_back(master) };
        }
        if oldest_stamp <= survey.horizon {
            // SAFETY: the kind is the object's, and every walk stops at that version or before it.
            unsafe { (self.kind.evict)(&mut master) };
        }
        self.fate()
    }

    #[inline]
    fn fate(self) -> Fate {
        match self.standing() {
            Standing::Unreachable => Fate::Reclaim,
            Standing::Bypassed => Fate::ReclaimAfterWalks,
            Standing::Linked | Standing::Resident => Fate::Keep,
        }
    }

    /// Returns the stamp of the oldest version that stays.
    ///
    /// # Safety
    ///
    /// The version is linked. The caller has its master's latch, and is on a walk.
    #[inline]
    unsafe fn trim(self, survey: &Survey, adopted: &mut Vec<Self>) -> Stamp {
        // SAFETY: the latch keeps a linked version from being reclaimed, and the walk a withdrawn one.
        let follow = |link| unsafe { Self::new(link) };
        let mut newer = follow(self.header().head.load(Acquire)).expect("the chain has a version");
        loop {
            let replaced_at = newer.stamp.load(Acquire);
            let Some(version) = follow(newer.older.load(Acquire)) else {
                return replaced_at;
            };
            let standing = if replaced_at <= survey.horizon {
                Standing::Unreachable
            } else if survey.may_be_seen(version.stamp.load(Acquire)..replaced_at) {
                version.mark.store(survey.mark(), Relaxed);
                newer = version;
                continue;
            } else {
                Standing::Bypassed
            };
            newer.older.store(version.older.load(Acquire), Release);
            if version.standing() == Standing::Resident {
                self.header().count_another_holder();
                adopted.push(version);
            }
            version.set_standing(standing);
        }
    }

    /// # Safety
    ///
    /// The version is due, and `master` is its own. No older one is linked.
    #[inline]
    unsafe fn write_back(self, mut master: Latched<'_>) -> Fate {
        // SAFETY: every section sees this version or a newer one, so none reads the master.
        let unlinked = unsafe {
            if self.intent == Intent::Free {
                (self.kind.evict)(&mut master);
                FREED
            } else if (self.kind.write_back)(&mut master, self) {
                ptr::null_mut()
            } else {
                (self.kind.evict)(&mut master);
                self.set_standing(Standing::Resident);
                return Fate::Forget(self.take_hold());
            }
        };
        // If a commit got there first, the version waits to be cut off. None follows a free.
        let head = &self.header().head;
        match head.compare_exchange(self.as_ptr(), unlinked, Release, Relaxed) {
            Ok(_) => Fate::ReclaimAfterSections,
            Err(_) => Fate::Keep,
        }
    }
}
