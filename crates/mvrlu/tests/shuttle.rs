//! Random schedules of the shipped code, with more threads and steps than loom can take.
#![cfg(manycore_shuttle)]

use std::hash::{BuildHasherDefault, DefaultHasher};

use mvrlu::collections::{HashMap, SortedList, TreeMap};
use mvrlu::{Clock, Obj, Section, read, reclaim, write, write_serializable};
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

/// Versions are bypassed, reclaimed and reused under readers that stay open and keep walking.
#[test]
fn chains_are_trimmed_under_old_snapshots() {
    explore(|| {
        let (count, oldest) = (&Obj::new(Slow(0)), Section::begin());
        thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| {
                    (0..4).for_each(|_| write(|s| s.lock(count).map(|mut it| it.0 += 1)))
                });
            }
            scope.spawn(|| {
                let sections = [(); 3].map(|()| Section::begin());
                let first = sections.each_ref().map(|s| s.get(count));
                let values = first.map(|it| it.0);
                assert_eq!(sections.each_ref().map(|s| s.get(count).0), values);
                assert!(values.is_sorted() && first.map(|it| it.0) == values && values[2] <= 8);
            });
            (0..3).for_each(|_| assert_eq!(oldest.get(count).0, 0));
        });
        drop(oldest);
        reclaim();
        assert_eq!(read(|s| s.get(count).0), 8);
    });
}

/// Nodes are narrow under a checker. The long section reads both maps, and so loses to every change.
#[test]
fn maps_grow_and_shrink_and_a_loser_gets_its_turn() {
    /// Two losses, and then a turn for each type and for each section that had slipped past.
    const MOST_ATTEMPTS: u32 = 6;

    explore(|| {
        let pairs = || (0..4u8).map(|key| (10 * key, ()));
        let tree = &TreeMap::from_iter(pairs());
        let hash = &HashMap::<_, _, BuildHasherDefault<DefaultHasher>>::from_iter(pairs());
        let (total, mut attempts) = (Obj::new(0), 0);
        thread::scope(|scope| {
            for (new, gone) in [([1, 2], [30, 20]), ([31, 32], [0, 10])] {
                scope.spawn(move || {
                    for key in new {
                        write(|s| tree.try_insert(s, key, ()).and(hash.try_insert(s, key, ())));
                    }
                    gone.map(|key| {
                        write(|s| tree.remove(s, &key).and(hash.remove(s, &key)).map(drop))
                    })
                });
            }
            write_serializable(|s| {
                attempts += 1;
                assert!(tree.len(s) == hash.len(s) && attempts <= MOST_ATTEMPTS);
                s.lock(&total).map(|mut total| *total = tree.len(s))
            });
        });
        read(|s| {
            assert!(tree.iter(s).map(|(key, ())| *key).eq([1, 2, 31, 32]));
            assert!(hash.len(s) == 4 && tree.iter(s).all(|(key, ())| hash.contains_key(s, key)));
        });
        reclaim();
    });
}
