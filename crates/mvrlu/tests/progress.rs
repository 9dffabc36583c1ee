//! Every `write` ends, and a long reader does not get slower.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::thread;

use mvrlu::collections::{HashMap, TreeMap};
use mvrlu::{Conflict, Obj, Section, WriteSection, read, stats, write, write_serializable};

/// Turns and statistics belong to the process.
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

/// Four losses, and turns whose length has grown to minutes.
const MOST_ATTEMPTS: u32 = 12;

fn increment(section: &WriteSection, object: &Obj<u64>) -> Result<(), Conflict> {
    section.lock(object).map(|mut count| *count += 1)
}

/// Runs `long` while two threads repeat `short`.
fn beside(short: impl Fn(u32) + Sync, long: impl FnOnce() + Send) {
    let (_alone, is_done) = (ONE_AT_A_TIME.lock(), AtomicBool::new(false));
    let (rounds, long) = (AtomicU32::new(0), std::panic::AssertUnwindSafe(long));
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                while !is_done.load(SeqCst) {
                    short(rounds.fetch_add(1, SeqCst));
                }
            });
        }
        while rounds.load(SeqCst) < 100 {
            thread::yield_now();
        }
        let outcome = std::panic::catch_unwind(long);
        is_done.store(true, SeqCst);
        outcome.unwrap();
    });
}

fn bounded<R>(mut body: impl FnMut(&WriteSection) -> R) -> impl FnMut(&WriteSection) -> R {
    let mut attempts = 0;
    move |section| {
        attempts += 1;
        assert!(attempts <= MOST_ATTEMPTS);
        body(section)
    }
}

#[test]
fn a_long_section_commits_beside_short_ones() {
    let (hot, first) = (Obj::new(0), Obj::new(String::new()));
    let others = Vec::from_iter((0..5_000).map(|_| Obj::new(0)));
    // The rivals begin with an object of another type than the one that they win on.
    let short = |_| write(|s| s.lock_const(&first).and(increment(s, &hot)));
    beside(short, || {
        for _ in 0..5 {
            write(bounded(|s| {
                others.iter().try_for_each(|it| increment(s, it))?;
                increment(s, &hot)
            }));
            write_serializable(bounded(|s| {
                s.get(&hot);
                others.iter().try_for_each(|it| increment(s, it))
            }));
        }
    });
    assert!(read(|s| others.iter().all(|it| *s.get(it) == 10)));
}

#[test]
fn maps_are_cleared_beside_insertions() {
    let (tree, hash) = (TreeMap::new(), HashMap::new());
    let short = |key| {
        write(|s| {
            tree.try_insert(s, key, ())
                .and(hash.try_insert(s, key, ()))
                .map(drop)
        })
    };
    beside(short, || {
        for _ in 0..20 {
            thread::yield_now();
            write(bounded(|s| tree.clear(s).and(hash.clear(s))));
        }
    });
    assert!(read(|s| tree.len(s) == hash.len(s)));
}

#[test]
fn a_turn_lapses_if_its_holder_waits_for_a_writer() {
    let (_alone, count, mut attempts) = (ONE_AT_A_TIME.lock(), Obj::new(0), 0);
    write(|s| {
        attempts += 1;
        if attempts <= 5 {
            thread::scope(|scope| drop(scope.spawn(|| write(|s| increment(s, &count)))));
        }
        // The holder's own sections do not wait for it.
        write(|s| increment(s, &Obj::new(0)));
        increment(s, &count)
    });
    assert_eq!((attempts, read(|s| *s.get(&count))), (6, 6));
}

#[test]
fn a_long_reader_walks_a_chain_once() {
    let (_alone, hot, reader) = (ONE_AT_A_TIME.lock(), Obj::new(0), Section::begin());
    (0..100_000).for_each(|_| write(|s| increment(s, &hot)));
    // These keep their versions in the chain.
    let _later = [(); 20].map(|()| {
        write(|s| increment(s, &hot));
        Section::begin()
    });
    let before = stats().chain_hops;
    (0..1_000).for_each(|_| assert_eq!(*reader.get(&hot), 0));
    assert!((20..50_000).contains(&(stats().chain_hops - before)));
    let before = stats().chain_hops;
    assert_eq!((*reader.get(&hot), stats().chain_hops), (0, before));
}
