//! No wake-up is lost. Loom reports one that is as a deadlock.
#![cfg(manycore_loom)]

use std::future::poll_fn;
use std::task::Poll;

use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::{Acquire, Release};
use sync_core::model::{race, race_within, with_sleeping};
use sync_core::wait::{self, Flags, Key, Signal};

type Doors = [AtomicBool; 2];

fn open<const DOOR: usize>(doors: &Doors) {
    doors[DOOR].store(true, Release);
    wait::wake(Key::of(&doors[DOOR]));
}

fn pass<const DOOR: usize>(doors: &Doors) {
    wait::until(Key::of(&doors[DOOR]), || {
        doors[DOOR].load(Acquire).then_some(())
    });
}

#[test]
fn a_plain_store_wakes_a_sleeper() {
    with_sleeping(|| race_within(4, Doors::default, [open::<0>, pass::<0>], |_| ()));
}

#[test]
fn two_sleepers_on_one_key_both_wake() {
    with_sleeping(|| race(Doors::default, [open::<0>, pass::<0>, pass::<0>], |_| ()));
}

/// Under a checker a dormitory lists one key, so the other sleeper is unlisted.
#[test]
fn keys_that_share_a_dormitory_each_get_their_wake_up() {
    let relay = |doors: &Doors| {
        pass::<0>(doors);
        open::<1>(doors);
    };
    with_sleeping(|| race(Doors::default, [open::<0>, relay, pass::<1>], |_| ()));
}

fn pass_in_line<const DOOR: usize>(doors: &Doors) {
    wait::in_line(Key::of(&doors[DOOR]), || {
        doors[DOOR].load(Acquire).then_some(())
    });
}

#[test]
fn the_head_of_a_line_calls_the_next() {
    let threads = [open::<0>, pass_in_line::<0>, pass_in_line::<0>];
    with_sleeping(|| race(Doors::default, threads, |_| ()));
}

#[test]
fn nobody_stands_in_another_keys_line() {
    let relay = |doors: &Doors| {
        pass_in_line::<0>(doors);
        open::<1>(doors);
    };
    let threads = [open::<0>, relay, pass_in_line::<1>];
    with_sleeping(|| race(Doors::default, threads, |_| ()));
}

const READY: Flags = Flags::nth(0);
const OTHER: Flags = Flags::nth(1);

#[derive(Default)]
struct Letter(Signal, UnsafeCell<u8>);

// SAFETY: the signal has to order the accesses, and loom checks that it does.
unsafe impl Sync for Letter {}

fn post(letter: &Letter) {
    letter.0.raise(OTHER);
    letter.1.with_mut(drop);
    letter.0.raise(READY);
}

#[test]
fn a_signal_wakes_a_thread_and_passes_on_what_was_written() {
    let read = |letter: &Letter| {
        assert!(letter.0.wait(READY, None));
        letter.1.with(drop);
    };
    race_within(4, Letter::default, [post, read], |_| ());
}

#[test]
fn a_signal_wakes_a_task() {
    let read = |letter: &Letter| {
        loom::future::block_on(poll_fn(|context| {
            match letter.0.poll(READY, context.waker()) {
                true => Poll::Ready(()),
                false => Poll::Pending,
            }
        }));
        letter.0.forget_task();
        letter.1.with(drop);
    };
    race_within(3, Letter::default, [post, read], |_| ());
}
