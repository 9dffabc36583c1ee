//! What every clock promises.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::sync::mpsc::channel;
use std::thread;

use sync_core::{Clock, ClockSource, TimeOrder, allowed_cpus, pin_current_thread};

fn clocks() -> Vec<Clock> {
    let hardware = Clock::hardware().inspect_err(|why| eprintln!("no hardware clock: {why}"));
    [Clock::logical(), Clock::skewed(40)]
        .into_iter()
        .chain(hardware)
        .collect()
}

#[test]
fn close_readings_are_uncertain_and_a_new_time_is_not() {
    for clock in clocks() {
        let earlier = clock.now();
        let later = clock.new_time(earlier);
        assert_eq!(clock.compare(earlier, earlier), TimeOrder::Uncertain);
        assert_eq!(clock.compare(earlier, later), TimeOrder::Before);
        assert_eq!(clock.compare(later, earlier), TimeOrder::After);
    }
    let clock = Clock::skewed(40);
    assert_eq!(
        clock.compare(clock.now(), clock.now()),
        TimeOrder::Uncertain
    );
}

#[test]
fn an_advance_separates_the_readings_of_every_cpu() {
    for clock in &clocks() {
        let (ask, questions) = channel();
        let (answer, answers) = channel();
        thread::scope(|scope| {
            scope.spawn(move || {
                pin_current_thread(*allowed_cpus().last().unwrap()).ok();
                questions.iter().try_for_each(|()| answer.send(clock.now()))
            });
            scope.spawn(move || {
                pin_current_thread(allowed_cpus()[0]).ok();
                let elsewhere = || ask.send(()).map(|()| answers.recv().unwrap()).unwrap();
                for _ in 0..300 {
                    let (before, divide, after) = (elsewhere(), clock.advance(), elsewhere());
                    assert!(before.ticks() < divide.ticks() && divide.ticks() <= after.ticks());
                    assert_ne!(clock.compare(after, clock.now()), TimeOrder::After);
                }
            });
        });
    }
}

#[test]
fn a_skewed_clock_runs_backwards_between_threads() {
    let clock = Clock::skewed(1_000);
    let read = |_| thread::scope(|scope| scope.spawn(|| clock.now().ticks()).join().unwrap());
    assert!(!(0..50).map(read).is_sorted());
}

#[test]
fn few_cpus_get_the_counter() {
    assert!(allowed_cpus().len() >= 16 || Clock::auto().source() == ClockSource::Logical);
}

#[cfg(target_os = "linux")]
#[test]
fn measuring_leaves_the_callers_affinity_alone() {
    let mask = || rustix::thread::sched_getaffinity(None).unwrap();
    let before = mask();
    let _ = Clock::hardware();
    assert_eq!(mask(), before);
}

#[test]
fn a_hardware_clock_that_falls_back_keeps_its_stamps_in_order() {
    use sync_core::{Clock, ClockSource, TimeOrder};

    let Ok(clock) = &Clock::hardware() else {
        return;
    };
    let keep_order = || {
        for _ in 0..20_000 {
            let (before, advanced, after) = (clock.now(), clock.advance(), clock.now());
            assert!(before.ticks() < advanced.ticks() && advanced.ticks() <= after.ticks());
            assert_eq!(
                clock.compare(after, clock.new_time(after)),
                TimeOrder::Before
            );
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(keep_order);
        keep_order();
        scope.spawn(keep_order);
        std::thread::sleep(std::time::Duration::from_millis(1));
        clock.distrust_hardware();
    });
    assert_eq!(clock.source(), ClockSource::Logical);
}
