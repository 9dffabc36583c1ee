//! Random schedules of the shipped code, with more threads and steps than loom can take.
#![cfg(manycore_shuttle)]

use mvrlu::collections::SortedList;
use mvrlu::{Clock, Obj, read, reclaim, write};
use shuttle::thread;
use sync_core::model::explore;

/// Another thread can run while it is cloned, and a dropped one is no longer what it was.
struct Slow(u64);

impl Clone for Slow {
    fn clone(&self) -> Self {
        let value = self.0;
        thread::yield_now();
        Self(value)
    }
}

impl Drop for Slow {
    fn drop(&mut self) {
        *std::hint::black_box(&mut self.0) = u64::MAX;
    }
}

fn writers_readers_and_collectors(clock: Clock) {
    mvrlu::set_clock(clock);
    let twins = [0, 0].map(|zero| Obj::new(Slow(zero)));
    let increment = || {
        write(|s| {
            twins
                .iter()
                .try_for_each(|twin| s.lock(twin).map(|mut it| it.0 += 1))
        })
    };
    let look = || {
        read(|s| {
            let first = s.get(&twins[0]);
            let value = first.0;
            thread::yield_now();
            assert!(value <= 4 && [first.0, s.get(&twins[1]).0] == [value; 2]);
            value
        })
    };
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                for own_commits in 1..=2 {
                    increment();
                    assert!(look() >= own_commits);
                }
            });
        }
        scope.spawn(|| assert!([look(), look(), look()].is_sorted()));
        reclaim();
    });
    reclaim();
    assert_eq!(look(), 4);
}

#[test]
fn snapshots_hold_while_logs_go_round() {
    explore(|| writers_readers_and_collectors(Clock::logical()));
}

#[test]
fn snapshots_hold_on_a_skewed_clock() {
    explore(|| writers_readers_and_collectors(Clock::skewed(8)));
}

#[test]
fn neighbours_in_a_list_come_and_go() {
    explore(|| {
        let list = &SortedList::from_iter([10, 20, 30]);
        thread::scope(|scope| {
            for (gone, new) in [(10, 25), (20, 15), (30, 35)] {
                scope.spawn(move || {
                    assert!(write(|s| list.remove(s, &gone)) && write(|s| list.insert(s, new)));
                });
            }
        });
        read(|s| assert!(list.iter(s).eq(&[15, 25, 35])));
        reclaim();
    });
}
