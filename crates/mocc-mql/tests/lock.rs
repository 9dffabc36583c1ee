//! The queue lock as its users see it.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use mocc_mql::RwLock;
use mocc_mql::mql::Mode::{self, Read, Write};
use mocc_mql::mql::{MOST_READERS, RawRequest, RawRwLock};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn is_free(lock: &RawRwLock) -> bool {
    lock.held_as().is_none() && !lock.has_waiters() && lock.try_lock(Write).is_some()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    /// A step adds a request, or drops any one, whether it waits or holds.
    #[test]
    fn exactly_the_compatible_front_of_the_queue_is_granted(steps in prop::collection::vec((0..5u8, any::<prop::sample::Index>()), 0..80)) {
        let lock = RawRwLock::new();
        let mut requests = Vec::<(Mode, RawRequest)>::new();
        for (step, which) in steps {
            match step {
                0 | 1 => requests.push((Read, lock.request(Read))),
                2 => requests.push((Write, lock.request(Write))),
                _ if requests.is_empty() => {}
                _ => drop(requests.remove(which.index(requests.len()))),
            }
            let readers = requests.iter().take_while(|(mode, _)| *mode == Read).count();
            for (position, (_, request)) in requests.iter().enumerate() {
                prop_assert_eq!(request.is_granted(), position < readers.max(1));
            }
            prop_assert_eq!(lock.try_lock(Read).is_some(), readers == requests.len());
        }
        drop(requests);
        prop_assert!(is_free(&lock));
    }
}

#[test]
fn a_writer_that_times_out_lets_the_readers_behind_it_in() {
    let lock = RwLock::new(7);
    let (_reader, writer) = (lock.read(), lock.request_write());
    thread::scope(|scope| {
        let (behind, later) = (lock.request_read(), scope.spawn(|| *lock.read()));
        let behind = behind.poll().unwrap_err();
        writer
            .wait_for(Duration::from_millis(5))
            .unwrap_err()
            .cancel();
        assert_eq!((*behind.poll().unwrap(), later.join().unwrap()), (7, 7));
    });
}

#[test]
fn every_time_limit_works() {
    let lock = RwLock::new(0);
    assert!(
        lock.try_read_until(Instant::now()).is_some()
            && lock.try_write_for(Duration::ZERO).is_some()
    );
    let held = lock.write();
    assert!(
        lock.try_read_for(Duration::ZERO).is_none()
            && lock.try_write_until(Instant::now()).is_none()
    );
    thread::scope(|scope| {
        let patient = scope.spawn(|| lock.try_write_for(Duration::MAX).is_some());
        drop(held);
        assert!(patient.join().unwrap());
    });
}

#[test]
fn a_thread_holds_and_awaits_a_hundred_thousand_locks() {
    assert_eq!(size_of::<RawRwLock>(), 8);
    let locks = Vec::from_iter((0..100_000).map(|_| RawRwLock::new()));
    let guards = Vec::from_iter(locks.iter().map(|lock| lock.lock(Write)));
    let requests = Vec::from_iter(locks.iter().map(|lock| lock.request(Read)));
    assert!(!requests.iter().any(RawRequest::is_granted));
    drop(guards);
    assert!(requests.into_iter().all(|request| request.is_granted()) && locks.iter().all(is_free));
}

#[test]
#[should_panic = "more than 524287 readers"]
fn one_reader_too_many_is_an_error() {
    let lock = RwLock::new(());
    (0..MOST_READERS).for_each(|_| std::mem::forget(lock.read()));
    assert!(lock.try_write().is_none());
    drop(lock.read());
}

#[test]
fn a_forgotten_request_harms_no_other_lock() {
    let lock = Box::new(RwLock::new(0));
    std::mem::forget((lock.write(), lock.request_write()));
    drop(lock);
    let lock = Box::new(RwLock::new(0));
    let (held, next) = (lock.write(), lock.request_write());
    drop(held);
    assert!(next.is_granted());
}

#[test]
fn a_panic_releases_the_lock() {
    let lock = RwLock::new(0);
    let half_done = || {
        let mut guard = lock.write();
        *guard = 1;
        panic!("half done");
    };
    assert!(thread::scope(|scope| scope.spawn(half_done).join()).is_err());
    assert_eq!(*lock.read(), 1);
}

#[test]
fn time_outs_that_race_releases_keep_exclusion_and_everyone_gets_turns() {
    let (lock, inside) = (&RawRwLock::new(), &AtomicI32::new(0));
    let work = move |mut random: u64| {
        let mut turns = 0;
        while turns < 1_500 {
            random = random
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            let (mode, weight) = if random >> 63 == 0 {
                (Read, 1)
            } else {
                (Write, 1_000)
            };
            let guard = match random >> 40 & 63 {
                0..16 => Some(lock.lock(mode)),
                16..24 => lock.request(mode).poll().ok(),
                micros => lock.try_lock_for(mode, Duration::from_micros(micros - 24)),
            };
            if guard.is_some() {
                assert!(inside.fetch_add(weight, SeqCst) < if mode == Read { 1_000 } else { 1 });
                if turns % 16 == 0 {
                    thread::yield_now();
                }
                inside.fetch_sub(weight, SeqCst);
                turns += 1;
            }
        }
    };
    thread::scope(|scope| (0..16).for_each(|seed| drop(scope.spawn(move || work(seed)))));
    assert!(is_free(lock));
}

/// The kernel's word for it: a waiter that polled would be running, or keep being switched in.
#[cfg(target_os = "linux")]
#[test]
fn a_waiter_sleeps_until_it_is_granted() {
    let lock = RwLock::new(());
    let (held, (named, name)) = (lock.write(), std::sync::mpsc::channel());
    thread::scope(|scope| {
        scope.spawn(|| {
            named
                .send(std::fs::canonicalize("/proc/thread-self").unwrap())
                .unwrap();
            drop(lock.read());
        });
        let status = name.recv().unwrap().join("status");
        let activity = || {
            thread::sleep(Duration::from_millis(20));
            let status = std::fs::read_to_string(&status).unwrap();
            String::from_iter(
                status
                    .lines()
                    .filter(|line| line.contains("ctxt_switches") || line.starts_with("State")),
            )
        };
        let is_asleep = |_| {
            [activity(), activity()]
                .windows(2)
                .all(|pair| pair[0] == pair[1] && pair[0].contains("sleeping"))
        };
        assert!((0..200).any(is_asleep));
        drop(held);
    });
}
