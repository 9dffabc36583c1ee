//! Waiting on real threads.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::thread;
use std::time::{Duration, Instant};

use sync_core::wait::{self, Flags, Key, Signal, Wait};

#[test]
fn more_keys_than_the_table_lists_are_all_woken() {
    let doors = &Vec::from_iter((0..2_000).map(|_| AtomicBool::new(false)));
    let passed = &AtomicU32::new(0);
    thread::scope(|scope| {
        for door in doors {
            let pass = move || {
                wait::until(Key::of(door), || door.load(SeqCst).then_some(()));
                passed.fetch_add(1, SeqCst);
            };
            thread::Builder::new()
                .stack_size(64 << 10)
                .spawn_scoped(scope, pass)
                .unwrap();
        }
        assert_eq!(passed.load(SeqCst), 0);
        for door in doors {
            door.store(true, SeqCst);
            wait::wake(Key::of(door));
        }
    });
    assert_eq!(passed.load(SeqCst), 2_000);
}

#[test]
fn a_sleeper_does_not_poll() {
    let (door, looks) = (&AtomicBool::new(false), &AtomicU32::new(0));
    let sleep = || {
        let mut wait = Wait::new();
        while !door.load(SeqCst) {
            wait.pause(Key::of(door), &mut || {
                looks.fetch_add(1, SeqCst);
                !door.load(SeqCst)
            });
        }
    };
    thread::scope(|scope| {
        scope.spawn(sleep);
        thread::sleep(Duration::from_millis(200));
        door.store(true, SeqCst);
        wait::wake(Key::of(door));
    });
    // Two for each sleep. The other test's keys can share its dormitory, and so wake it.
    assert!(looks.load(SeqCst) < 60, "{looks:?}");
}

#[test]
fn a_signal_that_is_not_raised_times_out() {
    let (signal, [wanted, other]) = (Signal::default(), [0, 1].map(Flags::nth));
    signal.raise(other);
    assert!(!signal.wait(wanted, Some(Instant::now() + Duration::from_millis(5))));
    signal.raise(wanted);
    assert!(signal.wait(wanted, Some(Instant::now())));
}
