//! Contenders that stop or crawl.

use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use super::*;
use crate::contender::{Contender, Finished, Role, Verdict};
use crate::experiment::Lineup;
use crate::testing::{command, records};

#[derive(Clone, Copy, PartialEq)]
enum Habit {
    Runs,
    HangsInAStep,
    HangsInItsBuild,
    /// In the middle of a long batch it slows to a millisecond for each step.
    Collapses,
}

struct Idler {
    habit: Habit,
    steps: AtomicU64,
}

fn hang_if(is_so: bool) {
    if is_so {
        loop {
            thread::park();
        }
    }
}

impl Contender for Idler {
    type Inputs = ();
    type Variant = Habit;
    type Worker<'a> = usize;
    type Tally = ();

    fn build(_: Arc<()>, habit: Habit) -> Self {
        hang_if(habit == Habit::HangsInItsBuild);
        Self {
            habit,
            steps: 0.into(),
        }
    }

    fn worker(&self, thread: usize) -> usize {
        thread
    }

    fn begin_batch(&self, _: &mut usize, wanted: u64) -> u64 {
        // A batch that would take days.
        if self.habit == Habit::Collapses {
            1 << 30
        } else {
            wanted
        }
    }

    fn step(&self, thread: &mut usize) {
        hang_if(self.habit == Habit::HangsInAStep && *thread == 1);
        if self.habit == Habit::Collapses && self.steps.fetch_add(1, Relaxed) > 1_000 {
            thread::sleep(Duration::from_millis(1));
        }
    }

    fn finish(&self, _: usize) {}

    fn verify(&mut self, _: Finished<()>) -> Verdict {
        Ok(Vec::new())
    }
}

fn beside_a_peer(habit: Habit, arguments: &str) -> (String, ExitCode) {
    let lineup = Lineup::new("case", |_| ())
        .with_variant::<Idler>("ours", Role::Ours, habit)
        .with_variant::<Idler>("peer", Role::Peer, Habit::Runs);
    command(
        lineup.case(),
        &format!("--threads 2 --repeats 1 {arguments}"),
    )
}

#[test]
fn a_contender_that_hangs_gets_a_row_and_the_run_goes_on() {
    for habit in [Habit::HangsInAStep, Habit::HangsInItsBuild] {
        let (out, code) = beside_a_peer(habit, "--patience 1s --format json");
        let flags =
            |record: &serde_json::Value| ["stalled", "verified"].map(|it| record[it] == true);
        let flags = Vec::from_iter(records(&out).iter().map(flags));
        assert_eq!(flags, [[true, false], [false, true]]);
        assert_eq!(code, ExitCode::from(1));
    }
}

#[test]
fn a_contender_that_hangs_stays_in_the_mean() {
    let (table, _) = beside_a_peer(Habit::HangsInAStep, "--patience 1s");
    assert!(table.contains("NO PROGRESS") && table.contains("made no progress"));
    let mean = table.split("ours, 2 thread(s): ").nth(1).unwrap();
    let mean: f64 = mean.split("x best peer").next().unwrap().parse().unwrap();
    assert!(0.0 < mean && mean < 1.0, "{table}");
}

#[test]
fn a_collapse_inside_a_batch_ends_the_batch_and_is_no_stall() {
    let (out, code) = beside_a_peer(Habit::Collapses, "--format json");
    assert_eq!((records(&out).len(), code), (2, ExitCode::SUCCESS));
}

#[test]
fn medians_of_odd_and_even_counts() {
    assert_eq!(median(vec![9.0, 1.0, 2.0]), 2.0);
    assert_eq!(median(vec![9.0, 1.0, 2.0, 4.0]), 3.0);
}
