//! The epoch framework alone.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::channel;
use std::thread;

use epvs::Epoch;

#[test]
fn an_action_waits_for_earlier_guards_only() {
    let (epoch, (ran, has_run)) = (Epoch::new(), channel());
    let early = epoch.acquire();
    epoch.bump_with(move || ran.send(()).unwrap());
    let mut nested = epoch.acquire();
    nested.refresh();
    early.release();
    assert_eq!(
        (nested.epoch(), epoch.current(), epoch.pending()),
        (0, 1, 1)
    );
    nested.refresh();
    has_run.recv().unwrap();
    assert_eq!((nested.epoch(), epoch.pending()), (1, 0));
}

#[test]
fn an_action_runs_at_once_on_an_idle_epoch_and_at_the_latest_on_drop() {
    let (epoch, (ran, has_run)) = (Epoch::new(), channel());
    let report = |number| {
        let ran = ran.clone();
        move || ran.send(number).unwrap()
    };
    epoch.bump_with(report(1));
    std::mem::forget(epoch.acquire());
    epoch.bump_with(|| panic!("this strands nobody"));
    epoch.bump_with(report(2));
    assert_eq!(Vec::from_iter(has_run.try_iter()), [1]);
    drop(epoch);
    assert_eq!(Vec::from_iter(has_run.try_iter()), [2]);
}

#[test]
fn actions_can_use_their_own_epoch_and_chain_without_a_deep_stack() {
    fn chain(epoch: Arc<Epoch>, left: u32, done: std::sync::mpsc::Sender<()>) {
        Arc::clone(&epoch).bump_with(move || {
            epoch.acquire().release();
            epoch.synchronize();
            match left {
                0 => done.send(()).unwrap(),
                _ => chain(epoch, left - 1, done),
            }
        });
    }
    let (done, is_done) = channel();
    chain(Arc::default(), 100_000, done);
    assert_eq!(is_done.recv(), Ok(()));
}

/// Resources are numbers, and `reclaimed` is above every one that has been given up.
#[test]
fn no_resource_is_reclaimed_in_use_and_every_action_runs_once() {
    let (epoch, in_use) = (Epoch::new(), AtomicU64::new(0));
    let (reclaimed, runs) = (Arc::new(AtomicU64::new(0)), Arc::new(AtomicU64::new(0)));
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                for round in 0..5_000 {
                    let guard = epoch.acquire();
                    let resource = in_use.load(SeqCst);
                    let old = in_use.fetch_add(1, SeqCst);
                    let (reclaim, runs) = (Arc::clone(&reclaimed), Arc::clone(&runs));
                    epoch.bump_with(move || {
                        reclaim.fetch_max(old + 1, SeqCst);
                        runs.fetch_add(1, SeqCst);
                    });
                    assert!(reclaimed.load(SeqCst) <= resource);
                    drop(guard);
                    if round % 1_000 == 0 {
                        epoch.synchronize();
                    }
                }
            });
        }
    });
    // No thread enters again.
    while runs.load(SeqCst) < 40_000 {
        thread::yield_now();
    }
    drop(epoch);
    assert_eq!(runs.load(SeqCst), 40_000);
}

#[test]
fn an_action_that_renews_itself_does_not_keep_its_caller() {
    fn renew(epoch: Arc<Epoch>, stop: std::sync::mpsc::Receiver<()>) {
        if stop.try_recv().is_err() {
            Arc::clone(&epoch).bump_with(move || renew(epoch, stop));
        }
    }
    let (stop, is_stopped) = std::sync::mpsc::sync_channel(0);
    renew(Arc::default(), is_stopped);
    // It takes a running action to receive this.
    assert_eq!(stop.send(()), Ok(()));
}
