//! The array's storage, and the two ways to double it.

use std::sync::Arc;

use sync_core::shim::atomic::AtomicBool;
use sync_core::shim::atomic::Ordering::{Acquire, Release};
use sync_core::wait::{self, Key};

use super::Element;
use crate::callout::contain;
use crate::{Phase, Signal, State, StateMachine};

const COPYING: Phase = Phase(1);
const SMALLEST: usize = if sync_core::shim::MODEL { 1 } else { 8 };

pub(super) type CopyHook = Arc<dyn Fn(usize) + Send + Sync>;

pub(super) struct Buffers<T: Element> {
    pub(super) current: Buffer<T>,
    /// The larger buffer, while `current` is being copied into it. `current` is then read-only.
    pub(super) next: Option<Buffer<T>>,
}

type Buffer<T> = Box<[Slot<T>]>;

pub(super) struct Slot<T: Element> {
    /// Release and acquire: the push has stored its value.
    is_ready: AtomicBool,
    cell: T::Cell,
}

impl<T: Element> Slot<T> {
    #[inline]
    pub(super) fn fill(&self, value: T::Packed) {
        T::store(&self.cell, value);
        self.is_ready.store(true, Release);
        wait::wake(Key::of(self));
    }

    #[inline]
    pub(super) fn is_ready(&self) -> bool {
        self.is_ready.load(Acquire)
    }

    /// The cell of an index that has been handed out. Its push is in a region with nothing left to
    /// do but store, so the wait is short.
    #[inline]
    pub(super) fn cell(&self) -> &T::Cell {
        if !self.is_ready() {
            wait::until(Key::of(self), || self.is_ready().then_some(()));
        }
        &self.cell
    }
}

impl<T: Element> Buffers<T> {
    pub(super) fn with_capacity(capacity: usize) -> Self {
        Self {
            current: empty(capacity),
            next: None,
        }
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.next.as_ref().unwrap_or(&self.current).len()
    }

    /// Where an index below the capacity lives.
    #[inline]
    pub(super) fn slot(&self, index: usize) -> &Slot<T> {
        match (self.current.get(index), &self.next) {
            (Some(slot), _) => slot,
            (None, Some(next)) => &next[index],
            (None, None) => unreachable!("an index is handed out only when it has a slot"),
        }
    }

    #[inline]
    pub(super) fn is_being_copied(&self, index: usize) -> bool {
        self.next.is_some() && index < self.current.len()
    }

    /// Doubles a full array in one transition.
    pub(super) fn double(&mut self, hook: Option<&CopyHook>) {
        let larger = self.larger();
        self.copy_into(&larger, hook);
        self.current = larger;
    }

    fn larger(&self) -> Buffer<T> {
        empty(SMALLEST.max(2 * self.current.len()))
    }

    /// Growth starts only from a full buffer, and a push fills its slot in the region that claimed
    /// it, so every slot is ready.
    fn copy_into(&self, larger: &[Slot<T>], hook: Option<&CopyHook>) {
        if let Some(hook) = hook {
            contain(|| hook(larger.len()));
        }
        for (old, new) in self.current.iter().zip(larger) {
            new.fill(T::load(old.cell()));
        }
    }
}

fn empty<T: Element>(capacity: usize) -> Buffer<T> {
    let slot = |_| Slot {
        is_ready: AtomicBool::new(false),
        cell: T::Cell::default(),
    };
    (0..capacity).map(slot).collect()
}

/// Doubles a full array, with only two swaps of a pointer under exclusion.
pub(super) struct TwoPhaseGrowth<T: Element> {
    /// The new buffer on its way in, and then the old one on its way out.
    pub(super) spare: Option<Buffer<T>>,
    pub(super) hook: Option<CopyHook>,
}

impl<T: Element> StateMachine<Buffers<T>> for TwoPhaseGrowth<T> {
    fn next_step(&mut self, buffers: &Buffers<T>, current: State) -> Option<Phase> {
        if current.phase == COPYING {
            return Some(Phase::REST);
        }
        self.spare = Some(buffers.larger());
        Some(COPYING)
    }

    fn on_entering(&mut self, buffers: &mut Buffers<T>, _: State, _: State) {
        match buffers.next.take() {
            None => buffers.next = self.spare.take(),
            Some(filled) => self.spare = Some(std::mem::replace(&mut buffers.current, filled)),
        }
    }

    fn after_entering(&mut self, buffers: &Buffers<T>, _: State, _: &Signal) {
        if let Some(next) = &buffers.next {
            buffers.copy_into(next, self.hook.as_ref());
        }
    }
}
