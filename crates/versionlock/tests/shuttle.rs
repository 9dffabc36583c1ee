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
