//! The open snapshots, and the replaced values that they keep.
//!
//! A snapshot is a cut through the order of commits: those that find it open come after it. The
//! `SeqCst` fence after opening or closing pairs with the one after a commit's claims. Either the commit
//! sees the change, or the snapshot's thread sees the claim, and waits for its outcome.

use std::collections::BTreeMap;
use std::ptr::{self, NonNull};

use smallvec::SmallVec;
use sync_core::reclaim::{Pin, Urgency};
use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, SeqCst};
use sync_core::shim::atomic::{AtomicPtr, fence};
use sync_core::shim::{self, Mutex};
use sync_core::{CachePadded, Stripes};

use crate::erased::Erased;
use crate::row::{Kept, Leftovers, SnapshotId};

/// A writer may be waiting for the stripe.
const FILED_AT_A_TIME: usize = 64;

/// Oldest first.
type Open = SmallVec<[SnapshotId; 2]>;

#[derive(Default)]
pub(in crate::mocc) struct Registry {
    /// A box that never changes, or null while none is open. A switch releases and readers acquire.
    open: CachePadded<AtomicPtr<Open>>,
    /// Held to switch `open`.
    latest: Mutex<SnapshotId>,
    /// Each value stands under the newest snapshot that sees it, which passes it on as it closes.
    kept: Stripes<Mutex<BTreeMap<SnapshotId, Vec<Kept>>>>,
}

impl Registry {
    #[inline(always)]
    pub(in crate::mocc) fn open<'g>(&self, _: &'g Pin) -> &'g [SnapshotId] {
        // SAFETY: it was linked while the pin was held, so it is not freed yet.
        unsafe { self.open.load(Acquire).as_ref() }.map_or(&[], |open| open)
    }

    /// The last one to have been opened.
    pub(in crate::mocc) fn latest(&self) -> SnapshotId {
        *shim::lock(&self.latest)
    }

    /// The newest open one after `since`, up to and with `until`.
    pub(in crate::mocc) fn newest_of(
        &self,
        since: SnapshotId,
        until: SnapshotId,
        pin: &Pin,
    ) -> Option<SnapshotId> {
        let open = self.open(pin);
        let candidate = open[..open.partition_point(|&it| it <= until)].last();
        candidate.copied().filter(|&it| it > since)
    }

    pub(in crate::mocc) fn keep_nothing(&self) -> bool {
        self.kept.iter().all(|stripe| shim::lock(stripe).is_empty())
    }

    pub(super) fn add(&self, pin: &Pin, left: &mut Leftovers) -> SnapshotId {
        let mut latest = shim::lock(&self.latest);
        latest.0 += 1;
        self.publish(
            self.open(pin).iter().copied().chain([*latest]).collect(),
            left,
        );
        *latest
    }

    pub(super) fn remove(&self, snapshot: SnapshotId, pin: &Pin, left: &mut Leftovers) {
        let latch = shim::lock(&self.latest);
        let others = self.open(pin).iter().copied().filter(|&it| it != snapshot);
        self.publish(others.collect(), left);
        drop(latch);
        for stripe in self.kept.iter() {
            left.kept = shim::lock(stripe).remove(&snapshot).unwrap_or_default();
            // SAFETY: we were pinned before the snapshot closed.
            unsafe { self.file(pin, left) };
        }
    }

    /// Puts each of `left.kept` under a snapshot that sees it, or releases it if none is open.
    ///
    /// # Safety
    ///
    /// They are of this database, and `pin` began while one of the snapshots of each was open.
    #[cold]
    pub(in crate::mocc) unsafe fn file(&self, pin: &Pin, left: &mut Leftovers) {
        let mut unseen = Vec::new();
        while !left.kept.is_empty() {
            // A snapshot that is seen to be open under this mutex has yet to empty the stripe.
            let mut stripe = shim::lock(self.kept.for_this_thread());
            for kept in (left.kept).drain(left.kept.len().saturating_sub(FILED_AT_A_TIME)..) {
                match self.newest_of(kept.since, kept.until, pin) {
                    Some(snapshot) => stripe.entry(snapshot).or_default().push(kept),
                    None => unseen.push(kept),
                }
            }
        }
        if !unseen.is_empty() {
            // SeqCst: stands in for the fence after the closing, which another thread may have done.
            fence(SeqCst);
        }
        for kept in unseen {
            // SAFETY: a record is unlinked only after the snapshots that see its values have closed.
            unsafe { kept.release(|| self.open(pin), pin, left) };
        }
    }

    fn publish(&self, open: Open, left: &mut Leftovers) {
        let new = match open.is_empty() {
            true => ptr::null_mut(),
            false => Box::into_raw(Box::new(open)),
        };
        if let Some(old) = NonNull::new(self.open.swap(new, AcqRel)) {
            // SAFETY: it is a box, which the swap has made ours.
            left.discard(unsafe { Erased::from_box(old) }, Urgency::Low);
        }
        // SeqCst: see the module's docs.
        fence(SeqCst);
    }
}
