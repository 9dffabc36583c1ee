//! A circular log: segments go from the writer to the collector and round again.
//!
//! The circle takes in new segments when a large write set or a stalled reader demands it, and
//! frees those beyond a few spares.

use std::collections::VecDeque;
use std::ptr::NonNull;
use std::sync::Arc;

use sync_core::shim::atomic::Ordering::{Relaxed, Release};
use sync_core::shim::{self, Mutex};

use crate::segment::{Account, Segment};
use crate::tuning::tuning;
use crate::version::Version;

const MOST_SPARES: usize = 4;

/// The part that writer and collector share. It is locked once for a segment, not for a version.
#[derive(Default)]
pub(crate) struct Log {
    circle: Mutex<Circle>,
    account: Account,
    /// The writer is short of space, and another thread is collecting. Relaxed: it is a hint.
    pub(crate) is_wanted: std::sync::atomic::AtomicBool,
}

#[derive(Default)]
struct Circle {
    /// Those that have versions to settle, or will have; oldest first.
    queue: VecDeque<Arc<Segment>>,
    spares: Vec<Arc<Segment>>,
    /// Where the last writer stopped, until the next one comes.
    parked: Tail,
}

/// The writer's end.
#[derive(Default)]
pub(crate) struct Tail {
    segment: Option<Arc<Segment>>,
    used: usize,
    /// Segments that the open section has left behind, with the bytes used.
    filled: Vec<(Arc<Segment>, usize)>,
}

impl Log {
    pub(crate) fn oldest(&self) -> Option<Arc<Segment>> {
        shim::lock(&self.circle).queue.front().cloned()
    }

    /// Takes the oldest segment off the queue, once it is sealed and settled.
    pub(crate) fn pop_oldest(&self) {
        shim::lock(&self.circle).queue.pop_front();
    }

    pub(crate) fn bytes(&self) -> usize {
        self.account.load(Relaxed)
    }

    /// Leaves `tail` for the next writer, and returns what the last one left.
    pub(crate) fn exchange_tail(&self, tail: Tail) -> Tail {
        std::mem::replace(&mut shim::lock(&self.circle).parked, tail)
    }

    /// Lets the last segment of a log with no writer go. Returns whether there was one.
    pub(crate) fn seal_if_unused(&self) -> bool {
        self.exchange_tail(Tail::default()).segment.is_some()
    }

    /// Keeps the segment for reuse, if this is the last reference to it.
    pub(crate) fn recycle(&self, mut segment: Arc<Segment>) {
        if let Some(unused) = Arc::get_mut(&mut segment)
            && unused.capacity() == tuning().segment_bytes
        {
            unused.reset();
            let spares = &mut shim::lock(&self.circle).spares;
            if spares.len() < MOST_SPARES {
                spares.push(segment);
            }
        }
    }

    pub(crate) fn shrink(&self) {
        let circle = &mut *shim::lock(&self.circle);
        circle.spares.clear();
        circle.queue.shrink_to_fit();
    }

    fn extend(&'static self, at_least: usize) -> Arc<Segment> {
        let circle = &mut *shim::lock(&self.circle);
        let spare = circle.spares.pop_if(|spare| spare.capacity() >= at_least);
        let fresh = || {
            Arc::new(Segment::new(
                at_least.max(tuning().segment_bytes),
                &self.account,
            ))
        };
        let segment = spare.unwrap_or_else(fresh);
        circle.queue.push_back(Arc::clone(&segment));
        segment
    }
}

impl Tail {
    /// Space for a version, which has to be written before the next [`publish`](Self::publish).
    #[inline(always)]
    pub(crate) fn reserve(&mut self, log: &'static Log, bytes: usize) -> NonNull<Version> {
        loop {
            let wanted = self.used..self.used + bytes;
            if let Some(place) = self
                .segment
                .as_ref()
                .and_then(|segment| segment.place(wanted))
            {
                self.used += bytes;
                return place;
            }
            self.move_on(log, bytes);
        }
    }

    #[cold]
    fn move_on(&mut self, log: &'static Log, bytes: usize) {
        let full = self.segment.replace(log.extend(bytes));
        self.filled.extend(full.map(|full| (full, self.used)));
        self.used = 0;
    }

    /// Hands everything written so far to the collector.
    #[inline]
    pub(crate) fn publish(&mut self) {
        if !self.filled.is_empty() {
            self.seal_filled();
        }
        if let Some(segment) = &self.segment {
            segment.published.store(self.used, Release);
        }
    }

    #[cold]
    fn seal_filled(&mut self) {
        for (segment, used) in self.filled.drain(..) {
            segment.published.store(used, Release);
            segment.is_sealed.store(true, Release);
        }
        self.filled.shrink_to(MOST_SPARES);
    }
}

impl Drop for Tail {
    fn drop(&mut self) {
        if let Some(segment) = &self.segment {
            segment.is_sealed.store(true, Release);
        }
    }
}
