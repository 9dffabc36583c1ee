//! The schedules that break the paper's reference code, each played step by step.

use std::mem::forget;
use std::thread;
use std::time::Duration;

use super::Mode::{Read, Write};
use super::node::{Manner::Strict, NUDGED, NodeId};
use super::queue::{Admission, Cancelled, Joined, LINKS, Queue};
use super::word::Word;
use super::{RawGuard, RawRwLock};

/// The first half of a release. The thread stalls before it admits anybody.
fn leave(lock: &RawRwLock, guard: RawGuard) {
    lock.0.leave(guard.mode());
    forget(guard);
}

fn is_free(lock: &RawRwLock) -> bool {
    lock.0.word() == Word::FREE
}

/// Long enough for another thread to reach the step that it cannot pass.
fn let_others_run() {
    thread::sleep(Duration::from_millis(10));
}

#[test]
fn a_stale_sight_of_the_next_writer_does_not_admit_it_beside_a_reader() {
    let lock = RawRwLock::new();
    let (last_reader, writer) = (lock.lock(Read), lock.request(Write));
    leave(&lock, last_reader);
    let seen = lock.0.candidate().unwrap();
    writer.cancel();
    let (reader, later_reader) = (lock.lock(Read), lock.lock(Read));
    drop(later_reader);
    let writer = lock.request(Write);
    assert_eq!(writer.node, Some(seen));

    assert_eq!(lock.0.admit_one(seen), Admission::Missed);
    assert!(!writer.is_granted());
    drop(reader);
    assert!(writer.is_granted());
}

#[test]
fn a_stale_sight_does_not_admit_a_node_that_waits_for_another_lock() {
    let (lock, other) = (RawRwLock::new(), RawRwLock::new());
    let (holder, waiter) = (lock.lock(Write), lock.request(Write));
    leave(&lock, holder);
    let seen = lock.0.candidate().unwrap();
    waiter.cancel();
    let (holder, waiter) = (other.lock(Write), other.request(Write));
    assert_eq!(waiter.node, Some(seen));

    assert_eq!(lock.0.admit_one(seen), Admission::Missed);
    assert!(is_free(&lock) && !waiter.is_granted());
    drop(holder);
    assert!(waiter.is_granted());
}

#[test]
fn the_only_access_after_a_grant_leaves_the_next_request_waiting() {
    let lock = RawRwLock::new();
    let (holder, request) = (lock.lock(Write), lock.request(Read));
    let node = request.node.unwrap().node();
    thread::scope(|scope| {
        let waiter = scope.spawn(|| drop(request.wait()));
        let_others_run();
        node.signal.raise(NUDGED);
        let_others_run();
        assert!(!waiter.is_finished());
        drop(holder);
    });
    assert!(is_free(&lock));
}

#[test]
fn a_failed_swing_of_the_tail_waits_for_the_successor_that_caused_it() {
    let lock = RawRwLock::new();
    let (holder, leaver, successor) = (lock.lock(Write), lock.request(Write), NodeId::take());
    let Joined::After(prev) = lock.0.join(successor, Write, Strict) else {
        panic!("the lock is held")
    };
    thread::scope(|scope| {
        let cancelling = scope.spawn(|| leaver.cancel());
        let_others_run();
        assert!(!cancelling.is_finished());
        Queue::link(successor, prev);
    });
    drop(holder);
    assert_eq!(lock.0.cancel(successor), Cancelled::TooLate);
    lock.0.release(Write);
    assert!(is_free(&lock));
}

#[test]
fn a_writer_that_is_being_relinked_is_granted_afterwards() {
    let lock = RawRwLock::new();
    let (reader, writer) = (lock.lock(Read), lock.request(Write));
    let node = writer.node.unwrap().node();
    assert!(node.try_pin_after(None));
    thread::scope(|scope| {
        scope.spawn(|| drop(reader));
        let_others_run();
        assert!(!writer.is_granted());
        Queue::link(writer.node.unwrap(), None);
    });
    assert!(writer.is_granted());
}

#[test]
fn a_canceller_keeps_its_pin_while_its_neighbour_leaves() {
    let lock = RawRwLock::new();
    let (_holder, first, second) = (lock.lock(Write), lock.request(Write), lock.request(Read));
    let (first_node, second_node) = (first.node.unwrap().node(), second.node.unwrap().node());
    let prev = second_node.try_pin().unwrap();
    thread::scope(|scope| {
        scope.spawn(|| first.cancel());
        while let Some(prev) = first_node.try_pin() {
            first_node.unpin_after(prev);
            sync_core::wait::wake(LINKS);
            let_others_run();
        }
        // Neither backs off and tries again, so they cannot chase each other.
        assert!((0..10_000).all(|_| first_node.try_pin().is_none()));
        second_node.unpin_after(prev);
        sync_core::wait::wake(LINKS);
        second.cancel();
    });
    assert!(!lock.has_waiters());
}

#[test]
fn a_release_just_before_a_writer_joins_is_not_missed() {
    let (lock, id) = (RawRwLock::new(), NodeId::take());
    let reader = lock.lock(Read);
    assert!(!lock.0.try_acquire(Write));
    drop(reader);
    assert!(matches!(lock.0.join(id, Write, Strict), Joined::AsHolder));
    assert_eq!(lock.held_as(), Some(Write));
}
