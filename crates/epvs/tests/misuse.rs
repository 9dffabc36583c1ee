//! Panics, leaks and self-deadlock each have an outcome that is not a silent hang.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

mod common;

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering::SeqCst};
use std::sync::mpsc::channel;
use std::sync::{Arc, LazyLock};
use std::thread;

use common::Stages;
use epvs::{Epoch, Epvs, Guard, Phase, TryAdvanceError, Version};
use sync_core::assert_panics;

#[test]
fn waiting_under_ones_own_guard_is_a_panic() {
    let scheme = Epvs::new(());
    let guard = scheme.enter();
    assert_panics("holds a guard", || scheme.advance(|()| ()));
    assert_panics("holds a guard", || scheme.advance_to(Version(1), |()| ()));
    assert_panics("holds a guard", || scheme.wait_for_version(Version(1)));
    assert_panics("holds a guard", || scheme.wait_for_deferred());
    scheme.wait_for_version(Version(0));
    drop(guard);
    scheme.advance(|()| ());
    assert!(!scheme.is_poisoned());

    let epoch = Epoch::new();
    let _guard = epoch.acquire();
    assert_panics("holds a guard", || epoch.synchronize());
}

#[test]
fn a_transition_cannot_wait_for_its_own_instance() {
    let scheme = Epvs::new(());
    scheme.advance(|()| {
        assert_panics("enter its own", || drop(scheme.enter()));
        assert_panics("its own Epvs", || scheme.advance(|()| ()));
        assert_panics("its own Epvs", || scheme.wait_for_version(Version(1)));
        scheme.defer_advance(|()| ());
    });
    assert_eq!(scheme.version(), Version(2));
}

#[test]
fn the_version_does_not_wrap() {
    let scheme = Epvs::new(());
    scheme.advance_to(Version(u64::MAX), |()| ());
    assert_panics("last version", || scheme.advance(|()| ()));
    assert_eq!(scheme.enter().version(), Version(u64::MAX));
}

#[test]
fn a_panicking_transition_poisons_and_ends_its_version() {
    fn half_done(count: &mut u64) {
        *count += 1;
        panic!("half done");
    }
    let count = Epvs::new(0);
    let expect = |version| {
        assert!(count.is_poisoned());
        assert_eq!(
            (*count.enter(), count.version()),
            (version, Version(version))
        );
        count.clear_poison();
    };
    assert_panics("half done", || count.advance(half_done));
    expect(1);
    count.defer_advance(half_done);
    expect(2);
    let mut guard = count.enter();
    assert_panics("half done", || guard.try_advance(half_done));
    expect(3);
    // The guard protects again.
    count.defer_advance(|count| *count = 0);
    assert_eq!(*guard, 3);
}

#[test]
fn a_panicking_machine_goes_to_rest_and_the_queue_goes_on() {
    let history = Epvs::new(Vec::new());
    let is_ready = Box::new(|phase| phase == Phase::REST || panic!("in phase 1"));
    history.execute(Stages {
        is_ready,
        ..Stages::eager(3)
    });
    assert!(history.is_poisoned());
    assert_eq!(history.enter().phase(), Phase::REST);
    history.defer_advance(Vec::clear);
    history.execute(Stages {
        last: 1,
        is_ready: Box::new(|_| false),
    });
    assert_eq!(
        (history.version(), history.into_inner()),
        (Version(2), vec![])
    );
}

#[test]
fn nested_and_new_readers_are_not_stuck_behind_a_waiting_writer() {
    let count = &Epvs::new(0);
    thread::scope(|scope| {
        let outer = count.enter();
        count.defer_advance(|count| *count += 1);
        scope.spawn(|| count.advance(|count| *count += 1));
        let (started, has_started) = channel();
        // This thread registers while the writers wait.
        let newcomer = scope.spawn(move || {
            Epvs::new(()).enter().leave();
            started.send(()).unwrap();
            *count.enter()
        });
        has_started.recv().unwrap();
        assert_eq!((*outer, *count.enter()), (0, 0));
        drop(outer);
        assert!(newcomer.join().unwrap() >= 1);
    });
}

#[test]
fn a_thread_that_exits_while_protected_is_reported() {
    static TEXT: LazyLock<Epvs<String>> = LazyLock::new(|| Epvs::new("kept".into()));
    static EPOCH: LazyLock<Epoch> = LazyLock::new(Epoch::new);
    static LEAKED: AtomicPtr<Guard<String>> = AtomicPtr::new(std::ptr::null_mut());
    let leak = || {
        std::mem::forget(EPOCH.acquire());
        let guard = Box::leak(Box::new(TEXT.enter()));
        // Keeps the leak checker quiet.
        LEAKED.store(guard, SeqCst);
        guard.as_str()
    };
    let survivor: &'static str = thread::spawn(leak).join().unwrap();

    assert_panics("exited without dropping", || TEXT.advance(String::clear));
    TEXT.defer_advance(String::clear);
    assert_panics("exited without dropping", || TEXT.advance(String::clear));
    assert_panics("exited without dropping", || {
        TEXT.wait_for_version(Version(1))
    });
    assert_panics("exited without dropping", || EPOCH.synchronize());
    // A new thread does not inherit the guard, and can still read.
    thread::spawn(|| assert_eq!(*TEXT.enter(), "kept"))
        .join()
        .unwrap();
    assert_eq!(survivor, "kept");
}

#[test]
fn a_forgotten_guard_ends_with_its_instance() {
    let scheme = Epvs::new(0);
    std::mem::forget(scheme.enter());
    scheme.defer_advance(|count| *count += 1);
    assert_eq!(scheme.into_inner(), 1);
    // Very likely at the same address.
    let successor = Epvs::new(0);
    assert_eq!(
        successor.enter().try_advance(|_| ()),
        Ok::<_, TryAdvanceError>(())
    );
}

#[test]
fn guards_work_in_thread_local_destructors() {
    static COUNT: LazyLock<Epvs<u32>> = LazyLock::new(Epvs::default);
    static HAS_RUN: AtomicBool = AtomicBool::new(false);
    struct AtExit(RefCell<Option<Guard<'static, u32>>>);
    impl Drop for AtExit {
        fn drop(&mut self) {
            COUNT.defer_advance(|count| *count += 1);
            let kept = self.0.take().unwrap();
            assert_eq!((*kept, *COUNT.enter()), (0, 0));
            drop(kept);
            COUNT.advance(|count| *count += 1);
            HAS_RUN.store(*COUNT.enter() == 2, SeqCst);
        }
    }
    thread_local!(static AT_EXIT: AtExit = const { AtExit(RefCell::new(None)) });
    // Registered first, so destroyed after the crate's own thread-local.
    let exit = || AT_EXIT.with(|at_exit| drop(at_exit.0.replace(Some(COUNT.enter()))));
    thread::spawn(exit).join().unwrap();
    assert!(HAS_RUN.load(SeqCst));
}

#[test]
fn a_transition_can_drop_the_last_handle_to_its_instance() {
    let data = Arc::new(());
    let scheme = Arc::new(Epvs::new(Arc::clone(&data)));
    let (last, is_ready) = (Arc::clone(&scheme), Arc::new(AtomicBool::new(false)));
    struct DropsWhenReady(Option<Arc<Epvs<Arc<()>>>>, Arc<AtomicBool>);
    impl epvs::StateMachine<Arc<()>> for DropsWhenReady {
        fn next_step(&mut self, _: &Arc<()>, _: epvs::State) -> Option<Phase> {
            self.1.load(SeqCst).then_some(Phase::REST)
        }
        fn on_entering(&mut self, data: &mut Arc<()>, _: epvs::State, _: epvs::State) {
            self.0 = None;
            assert_eq!(Arc::strong_count(data), 2);
        }
    }
    scheme.execute(DropsWhenReady(Some(last), Arc::clone(&is_ready)));
    let signal = scheme.signal();
    drop(scheme);
    is_ready.store(true, SeqCst);
    signal.notify();
    assert_eq!(Arc::strong_count(&data), 1);
}

#[test]
fn a_machine_that_tries_to_advance_its_own_instance_is_told_so() {
    static HISTORY: LazyLock<Epvs<Vec<epvs::State>>> = LazyLock::new(Epvs::default);
    let (tried, outcome) = channel();
    let is_ready = Box::new(move |_| tried.send(HISTORY.enter().try_advance(|_| ())).is_ok());
    HISTORY.execute(Stages { last: 0, is_ready });
    assert_eq!(outcome.recv(), Ok(Err(TryAdvanceError::Nested)));
}

#[test]
fn overlapping_readers_inside_another_instance_do_not_starve_a_transition() {
    let (outer, is_done) = (Epvs::new(()), Epvs::new(false));
    let everyone = std::sync::Barrier::new(5);
    thread::scope(|scope| {
        for reader in 0..4 {
            let (outer, is_done, everyone) = (&outer, &is_done, &everyone);
            scope.spawn(move || {
                let _outer = outer.enter();
                let mut guard = is_done.enter();
                everyone.wait();
                while !*guard {
                    thread::sleep(std::time::Duration::from_millis(5 + 2 * reader));
                    drop(guard);
                    guard = is_done.enter();
                }
            });
        }
        everyone.wait();
        is_done.advance(|is_done| *is_done = true);
    });
    assert_eq!(is_done.version(), Version(1));
}

#[test]
fn a_slow_thread_local_destructor_is_no_leak() {
    static COUNT: LazyLock<Epvs<u32>> = LazyLock::new(Epvs::default);
    struct AtExit(RefCell<Option<(Guard<'static, u32>, std::sync::mpsc::Sender<()>)>>);
    impl Drop for AtExit {
        fn drop(&mut self) {
            let (_guard, is_exiting) = self.0.take().unwrap();
            is_exiting.send(()).unwrap();
            thread::sleep(std::time::Duration::from_millis(1_500));
        }
    }
    thread_local!(static AT_EXIT: AtExit = const { AtExit(RefCell::new(None)) });
    let (is_exiting, exiting) = channel();
    thread::spawn(|| AT_EXIT.with(|it| drop(it.0.replace(Some((COUNT.enter(), is_exiting))))));
    exiting.recv().unwrap();
    assert_eq!(COUNT.advance(|count| *count + 1), 1);
}
