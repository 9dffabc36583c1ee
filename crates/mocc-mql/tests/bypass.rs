//! The lock with bounded bypass. Futures stand in for waiters, so that each step is scripted.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::{Duration, Instant};

use mocc_mql::BypassRwLock;
use mocc_mql::mql::BYPASS_LIMIT;

fn poll<F: Future>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

#[test]
fn a_fresh_head_is_passed() {
    // An attempt says nothing if this thread was held up for the whole limit.
    let is_passed = |_| {
        let (lock, began) = (BypassRwLock::new(0), Instant::now());
        let (held, mut waiter) = (lock.write(), pin!(lock.write_async()));
        assert!(poll(waiter.as_mut()).is_pending());
        drop(held);
        let is_passed = lock.try_write().is_some();
        assert!(poll(waiter).is_ready());
        (began.elapsed() < BYPASS_LIMIT).then_some(is_passed)
    };
    assert_eq!((0..1_000).find_map(is_passed), Some(true));
}

#[test]
fn an_overdue_head_is_passed_by_no_reader_and_no_writer() {
    let lock = BypassRwLock::new(0);
    let (reader, mut writer) = (lock.read(), pin!(lock.write_async()));
    assert!(poll(writer.as_mut()).is_pending());
    thread::sleep(BYPASS_LIMIT);
    assert!(lock.try_read().is_none());
    drop(reader);
    assert!(lock.try_write().is_none() && poll(writer).is_ready());
}

#[test]
fn a_woken_head_that_does_not_run_is_passed_a_bounded_number_of_times() {
    let lock = BypassRwLock::new(0);
    let (held, mut waiter) = (lock.write(), pin!(lock.read_async()));
    assert!(poll(waiter.as_mut()).is_pending());
    drop(held);
    drop(lock.try_write());
    thread::sleep(BYPASS_LIMIT);
    assert!((0..1_000).map_while(|_| lock.try_write().map(drop)).count() < 64);
    assert!(poll(waiter).is_ready());
}

#[test]
fn a_woken_reader_that_does_not_run_holds_up_no_other_reader() {
    let lock = BypassRwLock::new(0);
    let (held, mut reader) = (lock.write(), pin!(lock.read_async()));
    assert!(poll(reader.as_mut()).is_pending());
    drop(held);
    thread::sleep(BYPASS_LIMIT);
    assert!((0..1_000).all(|_| lock.try_read().is_some()));
    assert!(!lock_is_free(&lock) && poll(reader).is_ready());
}

#[test]
fn neighbouring_readers_are_handed_the_lock_together() {
    let lock = BypassRwLock::new(0);
    let (held, mut first, mut second) = (
        lock.write(),
        pin!(lock.read_async()),
        pin!(lock.read_async()),
    );
    assert!(poll(first.as_mut()).is_pending() && poll(second.as_mut()).is_pending());
    thread::sleep(BYPASS_LIMIT);
    drop(held);
    assert!(poll(first).is_ready());
    assert!(!lock_is_free(&lock) && poll(second).is_ready());
}

fn lock_is_free(lock: &BypassRwLock<u32>) -> bool {
    lock.try_write().is_some()
}

#[test]
fn a_request_is_granted_without_anybody_looking() {
    let lock = BypassRwLock::new(0);
    let (held, cancelled, request) = (lock.write(), lock.request_write(), lock.request_read());
    cancelled.cancel();
    drop(held);
    assert!(request.is_granted() && lock.try_write().is_none());
}

#[test]
fn a_writer_that_times_out_strands_no_reader() {
    let lock = BypassRwLock::new(0);
    let _reader = lock.read();
    thread::scope(|scope| {
        let writer = scope.spawn(|| lock.try_write_for(Duration::from_millis(30)).is_none());
        thread::sleep(Duration::from_millis(10));
        assert_eq!(*lock.read(), 0);
        assert!(writer.join().unwrap());
    });
    assert!(lock.try_write_until(Instant::now()).is_none());
    assert!(lock.try_read_for(Duration::MAX).is_some());
}

#[test]
fn a_writer_finishes_beside_readers_that_never_all_leave() {
    let lock = BypassRwLock::new(false);
    thread::scope(|scope| {
        let mut reader = lock.read();
        scope.spawn(|| *lock.write() = true);
        while let Some(next) = lock.try_read() {
            reader = next;
        }
        drop(reader);
    });
    assert!(lock.into_inner());
}

#[test]
fn many_threads_with_time_outs_lose_no_write() {
    let lock = &BypassRwLock::new([0u32; 2]);
    let work = |thread: u64| {
        for round in 0..2_000 {
            let timeout = Duration::from_micros((round + thread) % 50);
            let mut twins = lock.try_write_for(timeout).unwrap_or_else(|| lock.write());
            twins[0] += 1;
            if round % 100 == 0 {
                thread::yield_now();
            }
            twins[1] += 1;
            drop(twins);
            assert!(
                lock.try_read_for(timeout)
                    .is_none_or(|twins| twins[0] == twins[1])
            );
        }
    };
    thread::scope(|scope| (0..32).for_each(|thread| drop(scope.spawn(move || work(thread)))));
    assert_eq!(*lock.read(), [64_000; 2]);
}
