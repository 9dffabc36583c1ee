//! Random schedules of the shipped code, with more threads and steps than loom can take.
#![cfg(manycore_shuttle)]

mod common;

use common::Identity;
use shuttle::thread;
use sync_core::model::explore;
use versionlock::InlineMap;

type Table = InlineMap<u64, u64, Identity>;

#[test]
fn writers_share_several_doublings_and_lose_nothing() {
    explore(|| {
        let map = &Table::from_iter([(62, 0), (63, 0)]);
        thread::scope(|scope| {
            for writer in 0..3 {
                scope.spawn(move || {
                    for key in (writer..27).step_by(3) {
                        assert_eq!(map.insert(key, key), None);
                        map.update(&63, |count| count + 1).unwrap();
                    }
                    assert_eq!(map.remove(&writer), Some(writer));
                });
            }
            scope.spawn(|| map.reserve(10));
            assert_eq!(map.keys().filter(|&key| key >= 62).count(), 2);
        });
        assert_eq!((map.len(), map.iter().count()), (26, 26));
        assert!((3..27).all(|key| map.get(&key) == Some(key)));
        assert_eq!(map.get(&63), Some(27));
    });
}

#[test]
fn tokens_move_between_keys_without_being_lost_or_copied() {
    const KEYS: [u64; 4] = [0, 2, 4, 7];
    explore(|| {
        let map = &Table::from_iter([(0, 2), (7, 1)]);
        let total = || map.get_many(&KEYS).into_iter().flatten().sum::<u64>();
        thread::scope(|scope| {
            for (from, to) in [(0, 2), (7, 0), (2, 4), (0, 7)] {
                scope.spawn(move || {
                    map.compute_many([from, to], |entries| {
                        let sum = entries.iter().filter_map(|entry| entry.get()).sum();
                        entries[0].remove();
                        entries[1].set(sum);
                    });
                });
            }
            scope.spawn(|| map.reserve(16));
            assert_eq!(total(), 3);
        });
        assert_eq!(total(), 3);
        assert_eq!(map.len(), map.iter().count());
    });
}

#[test]
fn each_entry_goes_to_one_drainer() {
    explore(|| {
        let map = &Table::from_iter((0..9).map(|key| (key, 1 << key)));
        let sum = thread::scope(|scope| {
            scope.spawn(|| map.reserve(40));
            let drain = || map.drain().map(|(_, bit)| bit).sum::<u64>();
            let (drained, removed) = (scope.spawn(drain), scope.spawn(|| map.remove(&8)));
            drain() + drained.join().unwrap() + removed.join().unwrap().unwrap_or(0)
        });
        assert_eq!((sum, map.len()), (0x1ff, 0));
    });
}

#[test]
fn len_never_shows_a_part_of_a_change() {
    explore(|| {
        let map = &Table::from_iter([(0, 0)]);
        thread::scope(|scope| {
            for first in [0, 1] {
                scope.spawn(move || {
                    for _ in 0..2 {
                        // Moves the one entry, if it is there.
                        map.compute_many([first, 1 - first], |entries| {
                            if entries[0].get().is_some() {
                                entries[0].remove();
                                entries[1].set(0);
                            }
                        });
                    }
                });
            }
            scope.spawn(|| (0..3).for_each(|_| _ = (map.insert(2, 0), map.remove(&2))));
            assert!((0..3).all(|_| (1..=2).contains(&map.len())));
        });
    });
}

/// Without turns, the writers could make it lose once for each of their writes.
#[test]
fn an_update_loses_a_bounded_number_of_times() {
    const WRITERS: u64 = 2;
    explore(|| {
        let (map, mut runs) = (&Table::from_iter([(0, 0)]), 0);
        thread::scope(|scope| {
            for writer in 1..=WRITERS {
                scope
                    .spawn(move || (0..12).for_each(|step| _ = map.insert(0, 100 * writer + step)));
            }
            map.update(&0, |old| {
                runs += 1;
                (0..10).for_each(|_| thread::yield_now());
                old + 1_000
            });
        });
        // Two before it has its turn, one for each writer that had passed it, and the last.
        assert!(runs <= 2 + WRITERS + 1, "{runs} runs");
    });
}
