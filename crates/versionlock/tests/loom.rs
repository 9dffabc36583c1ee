//! Exhaustive models of the shipped code under Rust's memory model.
#![cfg(manycore_loom)]

mod common;

use std::cell::Cell;

use common::Identity;
use loom::cell::UnsafeCell;
use loom::sync::atomic::{AtomicU64, Ordering::Relaxed};
use loom::thread;
use sync_core::model::{race, race_within, with_sleeping};
use versionlock::{HashMap, InlineMap, VersionCell, VersionLock, read_all, write_all};

#[derive(Default)]
struct Twins {
    lock: VersionLock,
    values: [AtomicU64; 2],
}

impl Twins {
    fn load(&self) -> [u64; 2] {
        [0, 1].map(|index| self.values[index].load(Relaxed))
    }

    fn store(&self, value: u64) {
        self.values
            .iter()
            .for_each(|twin| twin.store(value, Relaxed));
    }

    fn increment(&self) {
        let _guard = self.lock.write();
        self.store(self.load()[0] + 1);
    }
}

#[test]
fn a_validated_read_is_consistent() {
    race(
        Twins::default,
        [Twins::increment, |twins| {
            let version = twins.lock.read();
            let [first, second] = twins.load();
            assert!(!twins.lock.validate(version) || first == second);
        }],
        |twins| assert_eq!(twins.load(), [1, 1]),
    );
}

#[test]
fn an_upgrade_loses_no_update() {
    race(
        Twins::default,
        [Twins::increment, |twins| {
            loop {
                let version = twins.lock.read_wait();
                let [seen, _] = twins.load();
                if let Some(_guard) = twins.lock.upgrade(version) {
                    break twins.store(seen + 1);
                }
                thread::yield_now();
            }
        }],
        |twins| assert_eq!(twins.load(), [2, 2]),
    );
}

/// Thirteen bytes are a word, a half word and a byte.
#[test]
fn a_cell_is_never_torn() {
    race::<VersionCell<[u8; 13]>, _>(
        || VersionCell::new([0u8; 13]),
        [
            |cell| *cell.write() = [1; 13],
            |cell| assert!([[0; 13], [1; 13]].contains(&cell.read())),
        ],
        |cell| assert_eq!(cell.read(), [1; 13]),
    );
}

type Accounts = (VersionCell<u64>, VersionCell<u64>);

fn accounts() -> Accounts {
    (VersionCell::new(5), VersionCell::new(5))
}

fn transfer(from: &VersionCell<u64>, to: &VersionCell<u64>, amount: u64) {
    let (mut from, mut to) = write_all((from, to));
    *from -= amount;
    *to += amount;
}

#[test]
fn a_snapshot_sees_a_whole_transfer() {
    race(
        accounts,
        [
            |(a, b)| transfer(a, b, 1),
            |(a, b)| assert!([(5, 5), (4, 6)].contains(&read_all((a, b)))),
        ],
        |(a, b)| assert_eq!(read_all((a, b)), (4, 6)),
    );
}

#[test]
fn opposite_transfers_both_finish() {
    race(
        accounts,
        [|(a, b)| transfer(a, b, 1), |(a, b)| transfer(b, a, 3)],
        |(a, b)| assert_eq!(read_all((a, b)), (7, 3)),
    );
}

type Table = InlineMap<u64, u64, Identity>;

/// Two chains, odd and even. Each key maps to ten times itself.
fn table(keys: &[u64]) -> Table {
    let map = Table::default();
    for &key in keys {
        map.insert(key, 10 * key);
    }
    assert_eq!(map.capacity(), 5);
    map
}

fn sorted_keys(map: &Table) -> Vec<u64> {
    let mut keys: Vec<_> = map.keys().collect();
    keys.sort_unstable();
    keys
}

#[test]
fn a_lookup_finds_a_key_that_a_resize_is_moving() {
    race::<Table, _>(
        || table(&[0, 2]),
        [
            |map| map.reserve(8),
            |map| assert_eq!(map.get(&2), Some(20)),
        ],
        |map| assert_eq!((map.capacity(), map.get(&2)), (10, Some(20))),
    );
}

#[test]
fn a_published_size_comes_with_its_buckets() {
    race::<Table, _>(
        || table(&[3]),
        [
            |map| map.reserve(8),
            |map| {
                while map.capacity() < 10 {
                    thread::yield_now();
                }
                assert_eq!(map.get(&3), Some(30));
            },
        ],
        |map| assert_eq!(map.len(), 1),
    );
}

#[test]
fn a_lookup_follows_a_key_through_two_resizes() {
    race::<Table, _>(
        || table(&[6]),
        [
            |map| map.reserve(19),
            |map| assert_eq!(map.get(&6), Some(60)),
        ],
        |map| assert_eq!(map.capacity(), 20),
    );
}

#[test]
fn a_resize_loses_no_write() {
    race::<Table, _>(
        || table(&[2]),
        [
            |map| map.reserve(8),
            |map| {
                map.insert(2, 21);
                map.insert(6, 60);
            },
        ],
        |map| assert_eq!([map.get(&2), map.get(&6)], [Some(21), Some(60)]),
    );
}

#[test]
fn iteration_meets_each_key_once_during_a_resize() {
    race::<Table, _>(
        || table(&[0, 2]),
        [
            |map| map.reserve(8),
            |map| assert_eq!(sorted_keys(map), [0, 2]),
        ],
        |map| assert_eq!(sorted_keys(map), [0, 2]),
    );
}

#[test]
fn a_lookup_finds_a_key_that_a_removal_is_moving() {
    race::<Table, _>(
        || table(&[0, 2, 4, 6]),
        [
            |map| assert_eq!(map.remove(&0), Some(0)),
            |map| assert_eq!(map.get(&6), Some(60)),
        ],
        |map| assert_eq!(sorted_keys(map), [2, 4, 6]),
    );
}

/// The writer that reuses the bucket may have locked its own chain before the bucket was freed.
#[test]
fn a_reader_notices_that_its_overflow_bucket_was_reused() {
    race::<Table, _>(
        || {
            // Four chains, of which 0 has an overflow bucket and 1 is full.
            let mut map = Table::with_capacity_and_hasher(10, Identity::default());
            map.extend([0, 4, 8, 12, 1, 5, 9].map(|key| (key, 10 * key)));
            map
        },
        [
            |map| assert_eq!(map.remove(&0), Some(0)),
            |map| assert_eq!(map.insert(13, 130), None),
            |map| assert_eq!(map.get(&12), Some(120)),
        ],
        |map| assert_eq!(sorted_keys(map), [1, 4, 5, 8, 9, 12, 13]),
    );
}

#[test]
fn a_change_to_two_keys_is_seen_whole() {
    race::<Table, _>(
        || table(&[1]),
        [
            |map| {
                map.compute_many([1, 2], |entries| {
                    entries[0].remove();
                    entries[1].set(10);
                });
            },
            |map| {
                let seen = map.get_many([&1, &2]);
                assert!(seen == [Some(10), None] || seen == [None, Some(10)]);
            },
        ],
        |map| assert_eq!(sorted_keys(map), [2]),
    );
}

/// Loom reports a read that is not ordered between the creation and the drop.
struct Tracked(UnsafeCell<u64>);

// SAFETY: written only in `drop`, and loom checks every access.
unsafe impl Sync for Tracked {}

impl Drop for Tracked {
    fn drop(&mut self) {
        LIVE.set(LIVE.get() - 1);
        // SAFETY: `&mut self`, unless the map is wrong, which loom then reports.
        self.0.with_mut(|value| unsafe { *value = 0 });
    }
}

impl Tracked {
    fn new() -> Self {
        LIVE.set(LIVE.get() + 1);
        Self(UnsafeCell::new(1))
    }

    fn read(&self) {
        // SAFETY: loom stops the run before a racing read.
        assert_ne!(self.0.with(|value| unsafe { *value }), 0);
    }
}

thread_local! {
    /// All of a model's threads run on the test's own, and so share this.
    static LIVE: Cell<usize> = const { Cell::new(0) };
}

type Boxes = HashMap<u64, Tracked, Identity>;

/// Two entries of one chain.
fn boxes() -> Boxes {
    Boxes::from_iter([0, 2].map(|key| (key, Tracked::new())))
}

fn read_last(map: &Boxes) {
    map.get(&2).inspect(|value| value.read());
}

fn assert_no_garbage(map: &Boxes) {
    assert_eq!(LIVE.get(), map.len());
}

#[test]
fn a_value_outlives_its_readers_and_no_more() {
    let writes: [fn(&Boxes); 3] = [
        |map| drop(map.update(&2, |_| Tracked::new()).inspect(|new| new.read())),
        |map| drop(map.remove(&2)),
        |map| map.clear(),
    ];
    for write in writes {
        race(boxes, [read_last, write], assert_no_garbage);
    }
}

#[test]
fn the_duty_to_drop_passes_from_reader_to_reader() {
    let remove = |map: &Boxes| drop(map.remove(&2));
    race_within(1, boxes, [read_last, read_last, remove], assert_no_garbage);
}

#[test]
fn a_readers_note_moves_with_its_entry() {
    let moves: [fn(&Boxes); 2] = [
        |map| _ = map.remove_batch(&[0, 2]),
        |map| drop((map.reserve(8), map.remove(&2))),
    ];
    for write in moves {
        race_within(1, boxes, [read_last, write], assert_no_garbage);
    }
}

#[test]
fn a_new_value_is_kept_for_the_writer_that_made_it() {
    race(
        boxes,
        [
            |map| map.upsert(2, |_| Tracked::new()).read(),
            |map| drop(map.insert(2, Tracked::new())),
        ],
        assert_no_garbage,
    );
}

/// A model's record has two slots.
#[test]
fn a_spilled_hazard_keeps_its_value() {
    race(
        boxes,
        [
            |map| {
                let _both_slots = [map.get(&0), map.get(&0)];
                read_last(map);
            },
            |map| drop(map.remove(&2)),
        ],
        assert_no_garbage,
    );
}

#[test]
fn a_buffer_is_not_reused_under_its_readers() {
    race::<HashMap<u64, String, Identity>, _>(
        || HashMap::from_iter([(0, "a".to_owned())]),
        [
            |map| {
                let value = map.get(&0).unwrap();
                let before = value.clone();
                thread::yield_now();
                assert_eq!(*value, before);
            },
            |map| assert!(map.overwrite(&0, "b") && map.overwrite(&0, "c")),
        ],
        |map| assert_eq!(*map.get(&0).unwrap(), "c"),
    );
}

#[test]
fn a_snapshot_notices_replaced_values() {
    race::<Table, _>(
        || table(&[1, 2]),
        [
            |map| assert!(map.overwrite(&1, &0) && map.overwrite(&2, &0)),
            |map| assert_ne!(map.get_many([&1, &2]), [Some(10), Some(0)]),
        ],
        |map| assert_eq!(map.get(&2), Some(0)),
    );
}

#[test]
fn an_update_follows_an_entry_that_moved_and_loses_no_other() {
    race_within::<Table, _>(
        1,
        || table(&[0, 2]),
        [
            |map| _ = map.update(&2, |old| old + 1),
            |map| _ = (map.remove(&0), map.update(&2, |old| old + 1)),
        ],
        |map| assert_eq!(map.get(&2), Some(22)),
    );
}

/// A release is a plain store, after which no sleeper may stay asleep.
#[test]
fn sleepers_on_a_lock_are_woken() {
    let write: fn(&VersionLock) = |lock| drop(lock.write());
    with_sleeping(|| {
        race(VersionLock::new, [write, write], |lock| {
            assert!(!lock.is_locked())
        });
        race(
            VersionLock::new,
            [write, |lock| _ = lock.read_wait()],
            |_| (),
        );
    });
}

/// Under a checker an operation claims a turn at its first counted loss.
#[test]
fn writers_that_give_way_are_woken() {
    let increment: fn(&Table) = |map| (0..2).for_each(|_| _ = map.update(&2, |old| old + 1));
    with_sleeping(|| {
        race(
            || table(&[2]),
            [increment; 2],
            |map| assert_eq!(map.get(&2), Some(24)),
        );
    });
}

/// Under a checker, the second replacement in a chain opens it.
fn open_table() -> Table {
    let map = table(&[0, 2]);
    assert!(map.overwrite(&2, &20) && map.overwrite(&2, &20));
    map
}

#[test]
fn a_write_without_the_lock_is_not_lost_when_its_entry_moves() {
    let moves: [fn(&Table); 2] = [|map| _ = map.remove(&0), |map| map.reserve(8)];
    with_sleeping(|| {
        for moving in moves {
            let write = |map: &Table| assert!(map.overwrite(&2, &21));
            race_within(1, open_table, [write, moving], |map| {
                assert_eq!(map.get(&2), Some(21))
            });
        }
    });
}

#[test]
fn updates_with_and_without_the_lock_lose_nothing() {
    let increments: [fn(&Table); 2] = [
        |map| _ = map.update(&2, |old| old + 1),
        |map| map.compute_many([2], |it| it[0].set(it[0].get().unwrap() + 1)),
    ];
    for other in increments {
        race(open_table, [increments[0], other], |map| {
            assert_eq!(map.get(&2), Some(22))
        });
    }
}

#[test]
fn a_snapshot_notices_writes_without_the_lock() {
    race(
        open_table,
        [
            |map| assert!(map.overwrite(&0, &1) && map.overwrite(&2, &1)),
            |map| assert_ne!(map.get_many([&0, &2]), [Some(0), Some(1)]),
        ],
        |map| assert_eq!(map.get(&2), Some(1)),
    );
}

#[test]
fn a_value_replaced_without_the_lock_outlives_its_readers_and_no_more() {
    let open_boxes = || {
        let map = boxes();
        (0..2).for_each(|_| drop(map.insert(2, Tracked::new())));
        map
    };
    let update = |map: &Boxes| map.update(&2, |_| Tracked::new()).unwrap().read();
    for other in [read_last, update] {
        race(open_boxes, [update, other], assert_no_garbage);
    }
}

/// A value of two words is always replaced under the lock.
#[test]
fn updates_of_a_large_value_lose_nothing_and_tear_nothing() {
    type Large = InlineMap<u64, [u64; 2], Identity>;
    let increment = |map: &Large| _ = map.update(&0, |old| old.map(|half| half + 1));
    race(
        || Large::from_iter([(0, [0; 2])]),
        [increment; 2],
        |map| assert_eq!(map.get(&0), Some([2; 2])),
    );
}
