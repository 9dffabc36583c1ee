//! Random schedules of the shipped code, with more threads and steps than loom can take.
#![cfg(manycore_shuttle)]

mod common;

use std::sync::Arc;

use common::Stages;
use epvs::array::Growth;
use epvs::{Epvs, Phase, ResizableArray, State, Version};
use shuttle::sync::atomic::{AtomicBool, Ordering::SeqCst};
use shuttle::thread;
use sync_core::model::explore;

type History = Epvs<Vec<State>>;

fn record(history: &History) {
    history.advance(|entered| {
        let last = entered.last().copied().unwrap_or_default();
        assert_eq!(last.phase, Phase::REST);
        entered.push(State {
            version: last.version.next(),
            ..last
        });
    });
}

fn observe(history: &History) {
    let mut guard = history.enter();
    for _ in 0..2 {
        let state = guard.state();
        thread::yield_now();
        assert_eq!(guard.last().copied().unwrap_or_default(), state);
        guard.refresh();
    }
}

#[test]
fn machines_and_advances_compete_without_mixing() {
    explore(|| {
        let history = History::default();
        thread::scope(|scope| {
            scope.spawn(|| history.execute(Stages::eager(2)));
            scope.spawn(|| history.execute(Stages::eager(1)));
            scope.spawn(|| record(&history));
            scope.spawn(|| observe(&history));
        });
        history.wait_for_deferred();
        assert!(!history.is_poisoned());
        assert_eq!((history.version(), history.enter().len()), (Version(3), 6));
    });
}

#[test]
fn a_target_version_is_reached_once() {
    explore(|| {
        let history = History::default();
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| history.execute_to(Version(5), Stages::eager(1)));
            }
            observe(&history);
        });
        history.wait_for_deferred();
        assert_eq!((history.version(), history.enter().len()), (Version(5), 2));
    });
}

#[test]
fn a_signal_is_never_lost() {
    explore(|| {
        let (history, is_ready) = (History::default(), Arc::new(AtomicBool::new(false)));
        let seen_ready = Arc::clone(&is_ready);
        let machine = Stages {
            last: 1,
            is_ready: Box::new(move |phase| phase == Phase::REST || seen_ready.load(SeqCst)),
        };
        thread::scope(|scope| {
            scope.spawn(|| history.execute(machine));
            is_ready.store(true, SeqCst);
            history.signal().notify();
        });
        assert_eq!(history.version(), Version(1));
    });
}

#[test]
fn guards_nested_in_opposite_orders_get_past_waiting_transitions() {
    explore(|| {
        let [a, b] = &[(); 2].map(|()| History::default());
        thread::scope(|scope| {
            for (outer, inner) in [(a, b), (b, a)] {
                scope.spawn(|| {
                    let _outer = outer.enter();
                    observe(inner);
                });
                scope.spawn(|| record(outer));
            }
        });
        assert_eq!([a.version(), b.version()], [Version(1); 2]);
    });
}

fn no_write_is_lost(growth: Growth) {
    let array = &ResizableArray::new().growth(growth);
    thread::scope(|scope| {
        for writer in 0..3 {
            scope.spawn(move || {
                for value in [writer, writer + 3] {
                    let index = array.push(value);
                    assert_eq!(array.get(index), Some(value));
                    array.set(index, value + 10);
                }
            });
        }
    });
    let mut values = Vec::from_iter(array.iter());
    values.sort_unstable();
    assert_eq!(values, [10, 11, 12, 13, 14, 15]);
}

#[test]
fn simple_growth_loses_no_write() {
    explore(|| no_write_is_lost(Growth::Simple));
}

#[test]
fn two_phase_growth_loses_no_write() {
    explore(|| no_write_is_lost(Growth::TwoPhase));
}
