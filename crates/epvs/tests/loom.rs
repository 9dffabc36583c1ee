//! Exhaustive models of the shipped code under Rust's memory model.
#![cfg(manycore_loom)]

use std::sync::Arc;

use epvs::array::Growth;
use epvs::{Epoch, Epvs, ResizableArray, Version};
use loom::cell::UnsafeCell;
use loom::sync::atomic::{AtomicBool, Ordering::Relaxed};
use loom::thread;
use sync_core::model::race;

/// Loom reports any write that is not ordered with every other access.
#[derive(Default)]
struct Tracked(UnsafeCell<u64>);

// SAFETY: the code under test has to keep accesses apart, and loom checks that it does.
unsafe impl Sync for Tracked {}

impl Tracked {
    fn get(&self) -> u64 {
        // SAFETY: loom stops the run before a racing read.
        self.0.with(|value| unsafe { *value })
    }

    fn increment(&self) {
        // SAFETY: loom stops the run before a racing write.
        self.0.with_mut(|value| unsafe { *value += 1 });
    }
}

type Counter = Epvs<Tracked>;

fn read(counter: &Counter) {
    let guard = counter.enter();
    assert_eq!(Version(guard.get()), guard.version());
}

fn advance(counter: &Counter) {
    counter.advance(|count| count.increment());
}

fn ends_at<const VERSION: u64>(counter: &Counter) {
    assert_eq!(counter.enter().get(), VERSION);
}

#[test]
fn a_transition_never_overlaps_a_region() {
    race(Counter::default, [read, advance], ends_at::<1>);
}

/// Under a checker, the first region opens the gate wide.
#[test]
fn a_transition_never_overlaps_a_region_without_a_fence() {
    let wide_open = || {
        let counter = Counter::default();
        read(&counter);
        counter
    };
    race(wide_open, [read, advance], ends_at::<1>);
    let twice = |counter: &Counter| (0..2).for_each(|_| read(counter));
    race(Counter::default, [twice, advance], ends_at::<1>);
}

#[test]
fn transitions_exclude_each_other() {
    race(Counter::default, [advance, advance], ends_at::<2>);
}

#[test]
fn a_refreshed_or_nested_guard_stays_protected() {
    let refresh_and_nest = |counter: &Counter| {
        let mut outer = counter.enter();
        outer.refresh();
        let inner = counter.enter();
        let before = outer.get();
        drop(outer);
        assert_eq!(inner.get(), before);
    };
    race(Counter::default, [refresh_and_nest, advance], ends_at::<1>);
}

#[test]
fn an_entry_beyond_the_first_is_seen() {
    race::<[Counter; 2], _>(
        Default::default,
        [
            |[outer, inner]| {
                let _outer = outer.enter();
                read(inner);
            },
            |[_, inner]| advance(inner),
        ],
        |[_, inner]| ends_at::<1>(inner),
    );
}

#[test]
fn of_two_guards_in_one_version_one_advances_from_it() {
    let advance_once = |counter: &Counter| {
        let mut guard = counter.enter();
        while guard.get() == 0 {
            let _ = guard.try_advance(|count| count.increment());
        }
    };
    race(Counter::default, [advance_once, advance_once], ends_at::<1>);
}

/// The wait at the end only looks, so it is the leaver or the watcher that has to do the work.
#[test]
fn a_deferred_transition_is_never_stranded() {
    race::<Counter, _>(
        Counter::default,
        [read, |counter| {
            counter.defer_advance(|count| count.increment())
        }],
        |counter| {
            while counter.version() == Version(0) {
                thread::yield_now();
            }
        },
    );
}

#[derive(Default)]
struct Resource {
    is_unlinked: AtomicBool,
    contents: Tracked,
    is_reclaimed: AtomicBool,
}

#[test]
fn an_action_waits_for_readers_and_is_never_stranded() {
    race::<(Epoch, Arc<Resource>), _>(
        Default::default,
        [
            |(epoch, resource)| {
                let mut guard = epoch.acquire();
                for _ in 0..2 {
                    if !resource.is_unlinked.load(Relaxed) {
                        assert_eq!(resource.contents.get(), 0);
                    }
                    guard.refresh();
                }
            },
            |(epoch, resource)| {
                let resource = Arc::clone(resource);
                resource.is_unlinked.store(true, Relaxed);
                epoch.bump_with(move || {
                    resource.contents.increment();
                    resource.is_reclaimed.store(true, Relaxed);
                });
            },
        ],
        |(_, resource)| {
            while !resource.is_reclaimed.load(Relaxed) {
                thread::yield_now();
            }
        },
    );
}

#[test]
fn a_guard_is_never_in_an_epoch_whose_action_has_run() {
    race::<(Epoch, Arc<Tracked>), _>(
        Default::default,
        [
            |(epoch, of_epoch_0)| {
                let guard = epoch.acquire();
                assert!(guard.epoch() > 0 || of_epoch_0.get() == 0);
            },
            |(epoch, of_epoch_0)| {
                let of_epoch_0 = Arc::clone(of_epoch_0);
                epoch.bump_with(move || of_epoch_0.increment());
            },
        ],
        |(epoch, _)| assert_eq!(epoch.current(), 1),
    );
}

#[test]
fn an_unfinished_push_is_never_read() {
    race::<ResizableArray<u64>, _>(
        || ResizableArray::with_capacity(1).growth(Growth::Simple),
        [
            |array| assert_eq!(array.push(7), 0),
            |array| {
                let expected = if array.is_empty() {
                    array.get(0).and(Some(7))
                } else {
                    Some(7)
                };
                assert!(expected.is_none() || array.get(0) == expected);
            },
        ],
        |array| assert_eq!(array.get(0), Some(7)),
    );
}
