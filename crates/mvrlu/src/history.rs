//! Records concurrent histories, and checks them for snapshot isolation.
//!
//! Writers add one to two of a few counters, and to the tally of that pair. A snapshot is whole if
//! each counter is the sum of its tallies. Tickets from one atomic put sections in real-time order.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Barrier, Mutex};
use std::thread;

use crate::stamp::Stamp;
use crate::timeline::Era;
use crate::{Clock, Obj, Section, Tuning};

const COUNTERS: usize = 5;

/// The clock and the tuning belong to the process.
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

thread_local! {
    static COMMIT: Cell<Commit> = const { Cell::new(Commit::AsShipped) };
}

#[derive(Clone, Copy)]
enum Commit {
    AsShipped,
    /// Reads the clock before readers can tell that a commit is under way, as the paper does.
    WithoutCommittingStep,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Anomaly {
    TornSnapshot,
    LostUpdate,
    StaleRead,
}

/// Pair `i` is counters `i` and `i + 1`, round the circle. Boxes give the collector something to drop.
#[derive(Default)]
struct Objects {
    counters: [Obj<Box<u64>>; COUNTERS],
    tallies: [Obj<Box<u64>>; COUNTERS],
    tickets: AtomicU64,
}

struct Read {
    began: u64,
    counters: [u64; COUNTERS],
    tallies: [u64; COUNTERS],
}

struct Write {
    counter: usize,
    value: u64,
    returned: u64,
}

pub(crate) fn stamp_too_early(era: &Era) -> Option<Stamp> {
    matches!(COMMIT.get(), Commit::WithoutCommittingStep).then(|| {
        let stamp = era.advance();
        thread::yield_now();
        stamp
    })
}

impl Objects {
    fn read(&self, dawdles: bool) -> Read {
        let began = self.tickets.fetch_add(1, SeqCst);
        let section = Section::begin();
        let value = |object| **section.get::<Box<u64>>(object);
        let counters = self.counters.each_ref().map(value);
        if dawdles {
            thread::yield_now();
        }
        Read {
            began,
            counters,
            tallies: self.tallies.each_ref().map(value),
        }
    }

    fn write(&self, pair: usize) -> [Write; 2] {
        let counters = [pair, (pair + 1) % COUNTERS];
        let values = crate::write(|section| {
            let add_one = |object| {
                let mut locked = section.lock::<Box<u64>>(object)?;
                **locked += 1;
                Ok(**locked)
            };
            add_one(&self.tallies[pair])?;
            Ok([
                add_one(&self.counters[counters[0]])?,
                add_one(&self.counters[counters[1]])?,
            ])
        });
        let returned = self.tickets.fetch_add(1, SeqCst);
        [0, 1].map(|at| Write {
            counter: counters[at],
            value: values[at],
            returned,
        })
    }
}

fn record(threads: usize, rounds: usize, commit: Commit) -> (Vec<Read>, Vec<Write>) {
    let (objects, start) = (Objects::default(), Barrier::new(threads));
    let history = Mutex::new((Vec::new(), Vec::new()));
    let work = |thread: usize| {
        COMMIT.set(commit);
        start.wait();
        let round = |round: usize| {
            let writes = objects.write((thread + round * round) % COUNTERS);
            (objects.read(round.is_multiple_of(8)), writes)
        };
        let (reads, writes): (Vec<_>, Vec<_>) = (0..rounds).map(round).unzip();
        let mut history = history.lock().unwrap();
        history.0.extend(reads);
        history.1.extend(writes.into_iter().flatten());
    };
    thread::scope(|scope| (0..threads).for_each(|thread| drop(scope.spawn(move || work(thread)))));
    history.into_inner().unwrap()
}

fn check((reads, mut writes): (Vec<Read>, Vec<Write>)) -> BTreeSet<Anomaly> {
    let mut found = BTreeSet::new();
    writes.sort_by_key(|write| write.value);
    for counter in 0..COUNTERS {
        let writes = Vec::from_iter(writes.iter().filter(|write| write.counter == counter));
        if !writes
            .iter()
            .map(|write| write.value)
            .eq(1..=writes.len() as u64)
        {
            found.insert(Anomaly::LostUpdate);
        }
        // When the first write of each value or a higher one returned.
        let mut passed_at = Vec::from_iter(writes.iter().map(|write| write.returned));
        for value in (1..passed_at.len()).rev() {
            passed_at[value - 1] = passed_at[value - 1].min(passed_at[value]);
        }
        for read in &reads {
            let seen = read.counters[counter];
            if seen != read.tallies[counter] + read.tallies[(counter + COUNTERS - 1) % COUNTERS] {
                found.insert(Anomaly::TornSnapshot);
            }
            if passed_at
                .get(seen as usize)
                .is_some_and(|&passed| passed < read.began)
            {
                found.insert(Anomaly::StaleRead);
            }
        }
    }
    found
}

fn assert_isolated(clock: Clock) {
    let _alone = ONE_AT_A_TIME.lock();
    crate::set_clock(clock);
    let tiny = Tuning {
        segment_bytes: 128,
        low_watermark: 200,
        dereference_watermark: 8,
        ..Tuning::default()
    };
    for (tuning, threads, rounds) in [
        (tiny, 128, 100),
        (tiny, 3, 10_000),
        (Tuning::default(), 3, 10_000),
    ] {
        crate::set_tuning(tuning);
        assert_eq!(
            check(record(threads, rounds, Commit::AsShipped)),
            BTreeSet::new()
        );
    }
}

#[test]
fn histories_on_the_logical_clock_are_isolated() {
    assert_isolated(Clock::logical());
}

#[test]
fn histories_on_a_skewed_clock_are_isolated() {
    assert_isolated(Clock::skewed(50));
}

#[test]
fn histories_on_the_hardware_clock_are_isolated() {
    match (0..20)
        .map(|_| Clock::hardware())
        .find(Result::is_ok)
        .unwrap_or_else(Clock::hardware)
    {
        Ok(clock) => assert_isolated(clock),
        Err(why) => eprintln!("no hardware clock: {why}"),
    }
}

#[test]
fn a_commit_without_the_committing_step_tears_snapshots() {
    let _alone = ONE_AT_A_TIME.lock();
    // The collector relies on that step too, so it is kept away from these versions.
    let _stalled = Section::begin();
    let tears =
        |_| check(record(8, 200, Commit::WithoutCommittingStep)).contains(&Anomaly::TornSnapshot);
    assert!((0..200).any(tears));
}

#[test]
fn the_checker_finds_lost_updates_and_stale_reads() {
    let write = |value, returned| Write {
        counter: 0,
        value,
        returned,
    };
    let nothing_yet = |began| Read {
        began,
        counters: [0; COUNTERS],
        tallies: [0; COUNTERS],
    };
    assert_eq!(
        check((vec![nothing_yet(0)], vec![write(1, 1)])),
        BTreeSet::new()
    );
    assert_eq!(
        check((vec![nothing_yet(2)], vec![write(1, 1)])),
        [Anomaly::StaleRead].into()
    );
    assert_eq!(
        check((vec![], vec![write(1, 1), write(1, 2)])),
        [Anomaly::LostUpdate].into()
    );
}
