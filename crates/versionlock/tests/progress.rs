//! Slow operations finish beside a thread that keeps writing what they read.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

mod common;

use std::borrow::Borrow;
use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use common::Identity;
use versionlock::{HashMap, InlineMap, VersionCell, VersionLock, read_all};

const MOST_ATTEMPTS: u32 = 100;

/// Runs `slow` while another thread repeats `write`, and returns how often that did. `slow` calls
/// its argument in each attempt, which lets two writes through unless the writer is held up.
fn beside(write: impl Fn() + Sync, slow: impl FnOnce(&dyn Fn())) -> u64 {
    let (writes, is_done, attempts) = (AtomicU64::new(0), AtomicBool::new(false), Cell::new(0));
    let linger = || {
        attempts.set(attempts.get() + 1);
        assert!(attempts.get() < MOST_ATTEMPTS, "it starves");
        let enough = writes.load(SeqCst) + 2;
        let naps = (0..20).take_while(|_| writes.load(SeqCst) < enough);
        naps.for_each(|_| thread::sleep(Duration::from_millis(1)));
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(SeqCst) {
                write();
                writes.fetch_add(1, SeqCst);
            }
        });
        let outcome = catch_unwind(AssertUnwindSafe(|| slow(&linger)));
        is_done.store(true, SeqCst);
        outcome.unwrap_or_else(|panic| resume_unwind(panic));
    });
    writes.into_inner()
}

#[test]
fn slow_closures_finish_and_lose_no_write() {
    type Counters = HashMap<u64, u128>;
    type Increment = fn(&Counters, &dyn Fn(&u128) -> u128);
    let increments: [Increment; 5] = [
        |map, next| drop(map.update(&0, next)),
        |map, next| drop(map.upsert(0, |old| next(old.unwrap()))),
        |map, next| _ = map.update_batch(&[0], |_, old| next(old)),
        |map, next| map.compute(0, |it| it.set(next(it.get().unwrap()))),
        |map, next| map.compute_many(0..300, |it| it[0].set(next(it[0].get().unwrap()))),
    ];
    for (turn, slow) in increments.iter().enumerate() {
        let map = Counters::from([(0, 0)]);
        let fast = increments[(turn + 1) % increments.len()];
        let writes = beside(
            || fast(&map, &|old| old + 1),
            |linger| slow(&map, &|old| (linger(), old + 1).1),
        );
        assert_eq!(*map.get(&0).unwrap(), u128::from(writes) + 1);
    }
}

#[test]
fn slow_removals_finish() {
    let map = InlineMap::<u64, u64>::new();
    let write = || _ = map.update(&0, |old| old + 1);
    map.insert(0, 0);
    beside(write, |linger| {
        _ = map.remove_if(&0, |_| (linger(), true).1)
    });
    assert!(map.insert(0, 0).is_none());
    beside(write, |linger| map.retain(|_, _| (linger(), false).1));
    assert!(map.is_empty());
}

/// A key whose comparison, on this side, is slow.
struct Slow<'a>(u64, Option<&'a dyn Fn()>);

trait Probe {
    fn parts(&self) -> Slow<'_>;
}

impl Probe for u64 {
    fn parts(&self) -> Slow<'_> {
        Slow(*self, None)
    }
}

impl Probe for Slow<'_> {
    fn parts(&self) -> Slow<'_> {
        Slow(self.0, self.1)
    }
}

impl<'a> Borrow<dyn Probe + 'a> for u64 {
    fn borrow(&self) -> &(dyn Probe + 'a) {
        self
    }
}

impl Hash for dyn Probe + '_ {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.parts().0.hash(state);
    }
}

impl PartialEq for dyn Probe + '_ {
    fn eq(&self, other: &Self) -> bool {
        other.parts().1.inspect(|linger| linger());
        self.parts().0 == other.parts().0
    }
}

impl Eq for dyn Probe + '_ {}

#[test]
fn lookups_with_a_slow_comparison_finish() {
    let map = InlineMap::<u64, u64, Identity>::from_iter([(0, 0)]);
    let reshape = || _ = (map.insert(2, 0), map.remove(&2));
    beside(reshape, |linger| {
        assert_eq!(map.get::<dyn Probe>(&Slow(4, Some(linger))), None);
    });
    let replace = || assert!(map.overwrite(&0, &7));
    replace();
    beside(replace, |linger| {
        assert_eq!(
            map.get_many::<dyn Probe>([&Slow(0, Some(linger)) as _]),
            [Some(7)]
        );
    });
}

#[test]
fn a_slow_read_of_a_lock_finishes() {
    let lock = VersionLock::new();
    let write = || lock.write().unlock();
    beside(write, |linger| lock.read_with(linger));
}

#[test]
fn long_snapshots_of_cells_finish() {
    let cells = Vec::from_iter((0..100_000).map(|_| VersionCell::new(0u64)));
    let large = VersionCell::new([0u64; 4_096]);
    let write = || {
        *cells[0].write() += 1;
        large.write()[0] += 1;
    };
    beside(write, |linger| {
        for _ in 0..10 {
            linger();
            let earlier = large.read()[0];
            assert!(read_all(cells.as_slice())[0] >= earlier);
        }
    });
}

#[test]
fn a_closure_that_has_its_turn_may_wait_for_a_writer() {
    let (map, mut runs) = (InlineMap::from([(0u8, 0u64)]), 0);
    let new = map.update(&0, |&old| {
        runs += 1;
        if runs <= 10 {
            thread::sleep(Duration::from_millis(1));
            thread::scope(|scope| drop(scope.spawn(|| map.insert(0, old + 1))));
        }
        100 * old
    });
    assert_eq!((new, runs), (Some(1_000), 11));
}
