//! A log's way from its writer to its collector.

use std::collections::VecDeque;
use std::ptr;

use sync_core::shim::atomic::AtomicPtr;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::stats::Counter;
use crate::version::{Sequence, Version, VersionRef};

/// The part that writer and collector share.
#[derive(Default)]
pub(crate) struct Log {
    /// The latest version that the collector has not fetched. The writer releases and the collector
    /// acquires.
    latest: AtomicPtr<Version>,
    pub(crate) bytes_written: Counter,
    pub(crate) bytes_adopted: Counter,
    pub(crate) bytes_gone: Counter,
}

/// The versions of the open section.
#[derive(Default)]
pub(crate) struct Tail {
    /// The earliest and the latest.
    ends: Option<[VersionRef<'static>; 2]>,
    pub(crate) next: Sequence,
    bytes: usize,
}

impl Log {
    pub(crate) fn bytes(&self) -> usize {
        let gone = self.bytes_gone.get();
        (self.bytes_written.get() + self.bytes_adopted.get()).saturating_sub(gone) as usize
    }

    /// Hands a section's versions to the collector, which may reclaim them at once.
    #[inline]
    pub(crate) fn publish(&self, tail: Tail) {
        let Some([earliest, latest]) = tail.ends else {
            return;
        };
        self.bytes_written.add(tail.bytes as u64);
        _ = self.latest.fetch_update(Release, Relaxed, |earlier| {
            earliest.earlier_in_log.set(earlier);
            Some(latest.as_ptr())
        });
    }

    /// Appends what has been published, oldest first, and returns how much that was.
    pub(crate) fn fetch(&self, versions: &mut VecDeque<VersionRef<'static>>) -> usize {
        if self.latest.load(Relaxed).is_null() {
            return 0;
        }
        let (before, mut link) = (versions.len(), self.latest.swap(ptr::null_mut(), Acquire));
        // SAFETY: the swap has made them the caller's to reclaim.
        while let Some(version) = unsafe { VersionRef::new(link) } {
            versions.push_back(version);
            link = version.earlier_in_log.get();
        }
        let after = versions.len();
        (0..(after - before) / 2).for_each(|step| versions.swap(before + step, after - 1 - step));
        after - before
    }
}

impl Tail {
    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.ends.is_none()
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, version: VersionRef<'static>) {
        match &mut self.ends {
            Some([_, latest]) => {
                (version.earlier_in_log).set(std::mem::replace(latest, version).as_ptr())
            }
            None => self.ends = Some([version; 2]),
        }
        version.mark.store(self.next.0, Relaxed);
        self.next.0 = (self.next.0.checked_add(1)).expect("a section makes under 2^32 versions");
        self.bytes += version.bytes();
    }
}
