//! The number of entries, exact at one moment though writers share no counter.
//!
//! A change is counted while its chain keeps readers out, so the count and the entries agree. Each
//! stripe only ever rises. If two passes over them give the same totals, nothing moved in between.
//!
//! `SeqCst` throughout: every counter's changes and every pass fall in one order.

use sync_core::shim::atomic::Ordering::{Relaxed, SeqCst};
use sync_core::shim::atomic::{AtomicU64, AtomicUsize};
use sync_core::{CachePadded, Stripes, shim};

const PASSES_BEFORE_DIVERTING: usize = if shim::MODEL { 1 } else { 4 };

#[derive(Default)]
pub(super) struct Count {
    stripes: Stripes<Stripe>,
    /// Threads that could not find the stripes at rest. While there are any, writers use `diverted`,
    /// so the stripes come to rest. Relaxed: a hint.
    starving: AtomicUsize,
    /// Additions less removals, wrapping.
    diverted: Box<CachePadded<AtomicU64>>,
}

#[derive(Default)]
struct Stripe {
    added: AtomicU64,
    removed: AtomicU64,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Totals {
    added: u64,
    removed: u64,
}

impl Count {
    /// Returns a number that rises with this thread's additions.
    #[inline]
    pub(super) fn add(&self, entries: usize) -> u64 {
        let counter = match self.starving.load(Relaxed) {
            0 => &self.stripes.for_this_thread().added,
            _ => &**self.diverted,
        };
        counter.fetch_add(entries as u64, SeqCst)
    }

    #[inline]
    pub(super) fn subtract(&self, entries: usize) {
        match self.starving.load(Relaxed) {
            0 => (self.stripes.for_this_thread().removed).fetch_add(entries as u64, SeqCst),
            _ => self.diverted.fetch_sub(entries as u64, SeqCst),
        };
    }

    pub(super) fn stripes(&self) -> usize {
        self.stripes.iter().len()
    }

    /// It can be off by the writes that overlap the call.
    pub(super) fn estimate(&self) -> usize {
        self.totals().entries(self.diverted.load(SeqCst))
    }

    /// The number at some moment of the call.
    pub(super) fn exact(&self) -> usize {
        let mut before = self.totals();
        let mut passes = std::iter::repeat_with(|| {
            let (diverted, after) = (self.diverted.load(SeqCst), self.totals());
            (std::mem::replace(&mut before, after) == after).then(|| after.entries(diverted))
        });
        let early = passes
            .by_ref()
            .take(PASSES_BEFORE_DIVERTING)
            .flatten()
            .next();
        early.unwrap_or_else(|| {
            self.starving.fetch_add(1, Relaxed);
            let entries = passes.flatten().next();
            self.starving.fetch_sub(1, Relaxed);
            entries.expect("the passes never end")
        })
    }

    fn totals(&self) -> Totals {
        self.stripes
            .iter()
            .fold(Totals::default(), |sum, stripe| Totals {
                added: sum.added.wrapping_add(stripe.added.load(SeqCst)),
                removed: sum.removed.wrapping_add(stripe.removed.load(SeqCst)),
            })
    }
}

impl Totals {
    fn entries(self, diverted: u64) -> usize {
        let net = self.added.wrapping_sub(self.removed).wrapping_add(diverted);
        net.cast_signed().max(0) as usize
    }
}
