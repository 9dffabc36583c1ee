//! Versions, transitions and state machines.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

mod common;

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed, Ordering::SeqCst};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use common::Stages;
use epvs::{Epvs, Phase, Signal, State, StateMachine, TryAdvanceError, Version};

fn state(version: u64, phase: u32) -> State {
    State {
        version: Version(version),
        phase: Phase(phase),
    }
}

#[test]
fn a_blocking_transition_borrows_and_returns() {
    let word = String::from("borrowed");
    let words = Epvs::new(Vec::new());
    let len = words.advance(|words| {
        words.push(word.as_str());
        words.len()
    });
    assert_eq!((len, words.enter().state()), (1, state(1, 0)));
    assert_eq!(words.into_inner(), ["borrowed"]);
}

#[test]
fn a_target_is_reached_once_and_never_from_above() {
    let runs = Epvs::new(0);
    assert_eq!(runs.advance_to(Version(5), |runs| *runs += 1), Some(()));
    assert_eq!(runs.advance_to(Version(5), |runs| *runs += 1), None);
    let guard = runs.enter();
    // All three are ahead when they are queued.
    for target in [9, 7, 9] {
        runs.defer_advance_to(Version(target), |runs| *runs += 1);
    }
    drop(guard);
    runs.wait_for_deferred();
    runs.wait_for_version(Version(8));
    assert_eq!((*runs.enter(), runs.version()), (2, Version(9)));
}

#[test]
fn deferred_changes_wait_for_guards_and_keep_their_order() {
    let log = Epvs::new(Vec::new());
    let mut guard = log.enter();
    log.defer_advance(|log| log.push(1));
    log.defer_advance(|log| log.push(2));
    let nested = log.enter();
    guard.refresh();
    assert!(guard.is_empty() && nested.is_empty());
    drop((guard, nested));
    log.advance(|log| log.push(3));
    assert_eq!(*log.enter(), [1, 2, 3]);
}

#[test]
fn a_refreshing_thread_lets_transitions_through() {
    let count = Epvs::new(0);
    let mut guard = count.enter();
    thread::scope(|scope| {
        scope.spawn(|| (0..100).for_each(|_| count.advance(|count| *count += 1)));
        while *guard < 100 {
            assert_eq!(Version(*guard), guard.version());
            guard.refresh();
        }
    });
}

#[test]
fn try_advance_says_why_it_did_not_run() {
    let count = Epvs::new(0);
    let mut guard = count.enter();
    let nested = count.enter();
    assert_eq!(guard.try_advance(|_| ()), Err(TryAdvanceError::Nested));
    drop(nested);
    count.defer_advance(|count| *count += 1);
    assert_eq!(guard.try_advance(|_| ()), Err(TryAdvanceError::Busy));
    while guard.try_advance(|count| *count *= 10).is_err() {}
    assert_eq!((*guard, guard.version()), (10, Version(2)));
}

#[test]
fn an_idle_instance_runs_a_machine_of_many_phases_to_its_end() {
    let history = Epvs::new(Vec::new());
    history.execute_to(Version(7), Stages::eager(100_000));
    let history = history.enter();
    assert_eq!(history[..2], [state(0, 1), state(0, 2)]);
    assert_eq!((history.len(), history.state()), (100_001, state(7, 0)));
}

#[test]
fn a_step_that_is_not_ready_waits_for_a_signal_and_blocks_no_region() {
    let (history, is_ready) = (Epvs::new(Vec::new()), Arc::new(AtomicBool::new(false)));
    let seen_ready = Arc::clone(&is_ready);
    let is_ready_in = move |phase| phase == Phase::REST || seen_ready.load(SeqCst);
    history.execute(Stages {
        last: 1,
        is_ready: Box::new(is_ready_in),
    });
    history.execute(Stages::eager(0));
    assert_eq!(history.enter().state(), state(0, 1));
    is_ready.store(true, SeqCst);
    let signal = history.signal();
    signal.notify();
    assert_eq!(history.version(), Version(2));
    assert_eq!(
        history.into_inner(),
        [state(0, 1), state(1, 0), state(2, 0)]
    );
    signal.notify();
}

#[test]
fn regions_run_during_the_hook() {
    struct Pauses(Sender<()>, Receiver<()>);
    impl StateMachine<()> for Pauses {
        fn next_step(&mut self, (): &(), _: State) -> Option<Phase> {
            Some(Phase::REST)
        }
        fn on_entering(&mut self, (): &mut (), _: State, _: State) {}
        fn after_entering(&mut self, (): &(), _: State, _: &Signal) {
            self.0.send(()).unwrap();
            self.1.recv().unwrap();
        }
    }
    let ((paused, has_paused), (resume, resumed)) = (channel(), channel());
    let scheme = Epvs::new(());
    thread::scope(|scope| {
        scope.spawn(|| scheme.execute(Pauses(paused, resumed)));
        has_paused.recv().unwrap();
        assert_eq!(scheme.enter().state(), state(1, 0));
        resume.send(()).unwrap();
    });
}

#[test]
fn a_long_chain_of_deferred_transitions_needs_no_stack() {
    fn count_down(scheme: Arc<Epvs<u32>>) {
        Arc::clone(&scheme).defer_advance(|left| {
            *left -= 1;
            if *left > 0 {
                count_down(scheme);
            }
        });
    }
    let scheme = Arc::new(Epvs::new(200_000));
    count_down(Arc::clone(&scheme));
    // Only looking, so the rest is the background thread's.
    while scheme.version() < Version(200_000) {
        thread::yield_now();
    }
    assert_eq!(*scheme.enter(), 0);
}

#[test]
fn a_guard_holds_up_only_its_own_instance() {
    let instances = Vec::from_iter((0..3_000).map(Epvs::new));
    let guards = Vec::from_iter(instances.iter().step_by(2).map(Epvs::enter));
    for (index, instance) in instances.iter().enumerate() {
        instance.defer_advance(|value| *value += 1);
        assert_eq!(instance.version(), Version(index as u64 % 2));
    }
    drop(guards);
    for instance in &instances {
        instance.wait_for_version(Version(1));
    }
}

#[test]
fn there_is_no_cap_on_threads() {
    const THREADS: usize = 300;
    let (count, all_inside) = (Epvs::new(0), Barrier::new(THREADS));
    thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| {
                let guard = count.enter();
                all_inside.wait();
                count.defer_advance(|count| *count += 1);
                all_inside.wait();
                assert_eq!(*guard, 0);
            });
        }
    });
    assert_eq!(count.into_inner(), THREADS);
}

#[test]
fn every_kind_of_change_at_once_stays_exclusive() {
    fn grow(texts: &mut [String; 2]) {
        let next = texts[0].parse::<u64>().unwrap() + 1;
        *texts = [next, next].map(|number| number.to_string());
    }
    let schemes = &[(); 2].map(|()| Epvs::new(["0", "0"].map(String::from)));
    thread::scope(|scope| {
        for worker in 0..8 {
            let (scheme, other) = (&schemes[worker % 2], &schemes[1 - worker % 2]);
            scope.spawn(move || {
                for round in 0..6_000 {
                    let mut guard = scheme.enter();
                    assert!(
                        guard
                            .iter()
                            .all(|text| *text == guard.version().to_string())
                    );
                    match round % 30 {
                        0 => scheme.defer_advance(grow),
                        10 => while guard.try_advance(grow).is_err() {},
                        15 => assert!(!other.enter()[1].is_empty()),
                        20 => {
                            drop(guard);
                            scheme.advance(grow);
                        }
                        _ => guard.refresh(),
                    }
                }
            });
        }
    });
    for scheme in schemes {
        scheme.wait_for_deferred();
        assert_eq!(
            (scheme.version(), scheme.is_poisoned()),
            (Version(2_400), false)
        );
    }
}

#[test]
fn neither_side_starves_the_other() {
    let (scheme, is_done) = (Arc::new(Epvs::new(())), Arc::new(AtomicBool::new(false)));
    fn requeue(scheme: Arc<Epvs<()>>, is_done: Arc<AtomicBool>) {
        Arc::clone(&scheme).defer_advance(|()| {
            thread::sleep(Duration::from_millis(2));
            if !is_done.load(SeqCst) {
                requeue(scheme, is_done);
            }
        });
    }
    thread::scope(|scope| {
        scope.spawn(|| requeue(Arc::clone(&scheme), Arc::clone(&is_done)));
        while scheme.version() == Version(0) {
            thread::yield_now();
        }
        let seen = scheme.enter().version();
        assert!(scheme.advance(|()| scheme.version()) >= seen);
        is_done.store(true, SeqCst);
    });
}

#[test]
fn work_that_is_deferred_inside_other_work_runs_after_it() {
    type Outer = fn(&Epvs<u32>, Box<dyn FnOnce(&mut u32) + Send>);
    let outers: [Outer; 2] = [
        |it, work| it.advance(work),
        |it, work| it.defer_advance(work),
    ];
    for outer in outers {
        let (source, copies) = (Arc::new(Epvs::new(0)), Arc::new(Epvs::new(Vec::new())));
        let (from, to) = (Arc::clone(&source), Arc::clone(&copies));
        let transition = move |value: &mut u32| {
            to.defer_advance(move |copies| copies.push(*from.enter()));
            to.enter().leave();
            to.signal().notify();
            *value = 2;
        };
        outer(&source, Box::new(transition));
        source.wait_for_deferred();
        copies.wait_for_deferred();
        assert_eq!((&**copies.enter(), copies.is_poisoned()), (&[2][..], false));
    }
}

#[test]
fn a_chain_across_instances_needs_no_stack() {
    fn pass_on(left: u32, done: Sender<()>) {
        let next = Arc::new(Epvs::new(()));
        Arc::clone(&next).defer_advance(move |()| {
            match left {
                0 => done.send(()).unwrap(),
                _ => pass_on(left - 1, done),
            }
            drop(next);
        });
    }
    let (done, is_done) = channel();
    pass_on(50_000, done);
    assert_eq!(is_done.recv(), Ok(()));
}

#[test]
fn a_reader_is_not_made_to_run_a_backlog() {
    let (scheme, epoch, (ran, runners)) = (Epvs::new(()), epvs::Epoch::new(), channel());
    let guards = (scheme.enter(), epoch.acquire());
    for _ in 0..100 {
        let [change, action] = [ran.clone(), ran.clone()].map(|ran| {
            move || {
                thread::sleep(Duration::from_millis(1));
                ran.send(thread::current().id()).unwrap();
            }
        });
        scheme.defer_advance(move |()| change());
        epoch.bump_with(action);
    }
    drop((guards, ran));
    let (here, elsewhere): (Vec<_>, _) =
        runners.iter().partition(|&it| it == thread::current().id());
    assert!(here.len() <= 30 && here.len() + elsewhere.len() == 200);
}

#[test]
fn a_reader_that_waits_for_another_is_not_deadlocked_by_a_change() {
    let changes: [fn(&Epvs<u32>); 2] = [
        |it| it.defer_advance(|value| *value += 1),
        |it| it.advance(|value| *value += 1),
    ];
    for change in changes {
        let setting = &Epvs::new(1);
        thread::scope(|scope| {
            let guard = setting.enter();
            scope.spawn(move || change(setting));
            thread::sleep(Duration::from_millis(20));
            // Only the first has to wait.
            let worker = scope.spawn(|| (0..1_000).map(|_| *setting.enter()).sum::<u32>());
            assert_eq!((worker.join().unwrap(), *guard), (1_000, 1));
        });
        setting.wait_for_version(Version(1));
    }
}

#[test]
fn overlapping_regions_that_outlast_a_round_do_not_starve_a_transition() {
    let (is_done, everyone) = (Epvs::new(false), Barrier::new(3));
    thread::scope(|scope| {
        for first in [200, 600] {
            let (is_done, everyone) = (&is_done, &everyone);
            scope.spawn(move || {
                let (mut guard, mut length) = (is_done.enter(), first);
                everyone.wait();
                while !*guard {
                    thread::sleep(Duration::from_millis(std::mem::replace(&mut length, 700)));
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

/// Between two transitions there are enough regions for the gate to open wide.
#[test]
fn rare_transitions_exclude_regions_that_run_no_fence() {
    let (twins, regions) = (Epvs::new([0, 0].map(AtomicU32::new)), AtomicU32::new(0));
    thread::scope(|scope| {
        scope.spawn(|| {
            while twins.version() < Version(50) {
                for _ in 0..10_000 {
                    let guard = twins.enter();
                    assert_eq!(guard[0].load(Relaxed), guard[1].load(Relaxed));
                }
                regions.fetch_add(10_000, Relaxed);
            }
        });
        for version in 1..=50 {
            while regions.load(Relaxed) < version * 1_000_000 {
                thread::yield_now();
            }
            twins.advance(|twins| twins.iter().for_each(|it| it.store(version, SeqCst)));
        }
    });
}

#[test]
fn the_thread_that_deferred_inside_a_transition_runs_the_change_afterwards() {
    // The background thread may get there first.
    let is_prompt = |_| {
        let (outer, inner) = (Epvs::new(()), Epvs::new(None));
        outer.advance(|()| inner.defer_advance(|ran| *ran = Some(thread::current().id())));
        *inner.enter() == Some(thread::current().id())
    };
    assert!((0..100).any(is_prompt));
}
