//! Runs a script against a store, and checks every answer.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use sync_core::CachePadded;

use super::records::{Number, Records};
use super::script::{Aim, Operation, Script, Step};
use super::store::Store;
use crate::cli::MOST_THREADS;
use crate::contender::{Contender, Finished, Metric, Verdict, expect_equal};
use crate::ring::Replay;

/// How many of its last updates each thread remembers for the final check.
const REMEMBERED: usize = 256;
/// After this many draws of records not yet inserted, the draw is folded into range.
const MOST_REDRAWS: u64 = 64;

/// The first word of a value: whose record it is, who wrote it, and at which of their steps.
#[derive(Clone, Copy, Default)]
struct Stamp(u64);

impl Stamp {
    #[inline(always)]
    fn new(number: Number, thread: usize, step: u64) -> Self {
        Self((step * MOST_THREADS + thread as u64) << 16 | u64::from(number as u16))
    }

    #[inline(always)]
    fn is_of(self, number: Number) -> bool {
        self.0 as u16 == number as u16
    }

    fn thread(self) -> usize {
        ((self.0 >> 16) % MOST_THREADS) as usize
    }

    /// Zero for a value that was never updated.
    fn step(self) -> u64 {
        (self.0 >> 16) / MOST_THREADS
    }
}

/// Thread `t` of `T` inserts the numbers `records + t`, `records + t + T` and so on, so inserters
/// share no counter.
pub struct Ycsb<R: Records, S> {
    store: S,
    script: Arc<Script<R>>,
    /// Each thread's next number. Release and acquire: all its earlier ones are in the store.
    acknowledged: Vec<CachePadded<AtomicU64>>,
    /// Each thread's steps in earlier runs.
    resume_at: Vec<u64>,
}

pub struct Worker<'a, R: Records, S: Store<R>> {
    steps: Replay<'a, Step<R>>,
    session: S::Session<'a>,
    buffer: R::Buffer,
    aim: Aim,
    thread: usize,
    /// Every number below this is in the store.
    frontier: u64,
    tally: Tally,
}

pub struct Tally {
    steps: u64,
    wrong_answers: u64,
    next_insert: u64,
    updates: usize,
    last_updates: [(Number, Stamp); REMEMBERED],
}

impl<R: Records, S: Store<R>> Contender for Ycsb<R, S> {
    type Inputs = Script<R>;
    type Worker<'a> = Worker<'a, R, S>;
    type Tally = Tally;

    fn unsupported(script: &Script<R>) -> Option<&'static str> {
        let inserts_at_once = script.workload.insert_budget > 0 && script.threads.len() > 1;
        let races = inserts_at_once && !S::SHARED_INSERTS;
        S::refuses(&script.workload).or(races.then_some("it is not safe for concurrent inserts"))
    }

    fn build(script: Arc<Script<R>>) -> Self {
        let workload = script.workload;
        let presized = if workload.records == 0 {
            0
        } else {
            workload.capacity()
        };
        let first_insert = |thread| AtomicU64::new(workload.records + thread as u64).into();
        let ycsb = Self {
            store: S::with_capacity(presized as usize),
            acknowledged: (0..script.threads.len()).map(first_insert).collect(),
            resume_at: vec![0; script.threads.len()],
            script,
        };
        {
            let mut loader = ycsb.worker(0);
            for number in 0..workload.records as Number {
                ycsb.insert(&mut loader, number);
                if number.is_multiple_of(1_024) {
                    S::refresh(&mut loader.session);
                }
            }
        }
        ycsb
    }

    fn worker(&self, thread: usize) -> Worker<'_, R, S> {
        let workload = &self.script.workload;
        Worker {
            steps: self.script.threads[thread].replay_from(self.resume_at[thread]),
            session: self.store.session(),
            buffer: R::buffer(workload.value_bytes() as usize),
            aim: self.script.aim,
            thread,
            frontier: workload.records,
            tally: Tally {
                steps: 0,
                wrong_answers: 0,
                next_insert: self.acknowledged[thread].load(Acquire),
                updates: 0,
                last_updates: [Default::default(); REMEMBERED],
            },
        }
    }

    fn begin_batch<'a>(&'a self, worker: &mut Worker<'a, R, S>, wanted: u64) -> u64 {
        S::refresh(&mut worker.session);
        if self.script.workload.insert_budget == 0 {
            return wanted;
        }
        let next_insert = worker.tally.next_insert;
        self.acknowledged[worker.thread].store(next_insert, Release);
        let acknowledged = self.acknowledged.iter().map(|next| next.load(Acquire));
        worker.frontier = acknowledged.fold(next_insert, u64::min);
        // Any of the steps may be an insert.
        let numbers_left = self.script.workload.capacity().saturating_sub(next_insert);
        wanted.min(numbers_left.div_ceil(self.threads()))
    }

    #[inline(always)]
    fn step<'a>(&'a self, worker: &mut Worker<'a, R, S>) {
        let step = worker.steps.advance();
        let respelled;
        let (number, spelling) = match worker.aim {
            Aim::Loaded => (step.draw, &step.spelling),
            _ if step.operation == Operation::Insert => (step.draw, &step.spelling),
            Aim::Anticipated | Aim::Latest => {
                let number = worker.resolve(step.draw);
                respelled = R::spell(number, self.script.workload.insert_order);
                (number, &respelled)
            }
        };
        let is_right = R::with_key(
            number,
            spelling,
            #[inline(always)]
            |key| match step.operation {
                Operation::Read => self.read(worker, number, key),
                Operation::Update => self.update(worker, number, key),
                rarer => self.rarer_operation(worker, rarer, number, key),
            },
        );
        worker.tally.wrong_answers += u64::from(!is_right);
    }

    fn finish<'a>(&'a self, worker: Worker<'a, R, S>) -> Tally {
        Tally {
            steps: worker.steps.position(),
            ..worker.tally
        }
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        let tallies = &run.tallies;
        self.resume_at = tallies.iter().map(|tally| tally.steps).collect();
        let wrong_answers: u64 = tallies.iter().map(|tally| tally.wrong_answers).sum();
        expect_equal("wrong answers", wrong_answers, 0)?;

        let records = self.script.workload.records;
        let checker = &mut self.worker(0);
        let mut expected_len = records as usize;
        for (thread, tally) in tallies.iter().enumerate() {
            let inserted = (records + thread as u64..tally.next_insert).step_by(tallies.len());
            for number in inserted {
                self.stamp_of(checker, number as Number)?;
                expected_len += 1;
            }
            for &(number, written) in &tally.last_updates[..tally.updates.min(REMEMBERED)] {
                let kept = self.stamp_of(checker, number)?;
                let earliest = if kept.thread() == thread {
                    written.step()
                } else {
                    1
                };
                let latest = tallies.get(kept.thread()).map_or(0, |writer| writer.steps);
                if !(earliest..=latest).contains(&kept.step()) {
                    return Err(format!("an update of record {number} was lost"));
                }
            }
        }
        expect_equal("records", self.store.len(), expected_len)?;
        let bytes_per_entry = run.heap_bytes as f64 / expected_len as f64;
        Ok(Vec::from_iter(
            (records == 0).then_some((Metric::BytesPerEntry, bytes_per_entry)),
        ))
    }
}

impl<R: Records, S: Store<R>> Ycsb<R, S> {
    fn threads(&self) -> u64 {
        self.acknowledged.len() as u64
    }

    #[inline(always)]
    fn read(&self, worker: &mut Worker<R, S>, number: Number, key: &R::Key) -> bool {
        let copy = |value: &R::Value| R::decode(value, &mut worker.buffer);
        let word = self.store.read(&worker.session, key, copy);
        word.is_some_and(|word| Stamp(word).is_of(number))
    }

    #[inline(always)]
    fn update(&self, worker: &mut Worker<R, S>, number: Number, key: &R::Key) -> bool {
        let stamp = Stamp::new(number, worker.thread, worker.steps.position());
        worker.tally.last_updates[worker.tally.updates % REMEMBERED] = (number, stamp);
        worker.tally.updates += 1;
        let value = R::encode(stamp.0, &mut worker.buffer);
        self.store.update(&worker.session, key, value)
    }

    #[inline(never)]
    fn rarer_operation(
        &self,
        worker: &mut Worker<R, S>,
        operation: Operation,
        number: Number,
        key: &R::Key,
    ) -> bool {
        match operation {
            Operation::Insert => {
                let fresh = worker.tally.next_insert as Number;
                worker.tally.next_insert += self.threads();
                self.insert(worker, fresh)
            }
            Operation::Scan(count) => {
                let (mut first, mut seen) = (None, 0);
                self.store
                    .scan(&worker.session, key, count.into(), |value| {
                        first.get_or_insert(Stamp(R::decode(value, &mut worker.buffer)));
                        seen += 1;
                    });
                seen <= usize::from(count) && first.is_some_and(|first| first.is_of(number))
            }
            // YCSB makes this two requests, not one atomic one.
            Operation::ReadModifyWrite => {
                self.read(worker, number, key) && self.update(worker, number, key)
            }
            Operation::Read | Operation::Update => unreachable!("`step` runs these itself"),
        }
    }

    #[inline(always)]
    fn insert(&self, worker: &mut Worker<R, S>, number: Number) -> bool {
        let value = R::encode(Stamp::new(number, 0, 0).0, &mut worker.buffer);
        let spelling = R::spell(number, self.script.workload.insert_order);
        R::with_key(number, &spelling, |key| {
            self.store.insert(&worker.session, key, value)
        })
    }

    fn stamp_of(&self, checker: &mut Worker<R, S>, number: Number) -> Result<Stamp, String> {
        let spelling = R::spell(number, self.script.workload.insert_order);
        let copy = |value: &R::Value| R::decode(value, &mut checker.buffer);
        let word = R::with_key(number, &spelling, |key| {
            self.store.read(&checker.session, key, copy)
        });
        let stamp = word.map(Stamp).filter(|stamp| stamp.is_of(number));
        stamp.ok_or_else(|| format!("record {number} is missing or has another's value"))
    }
}

impl<R: Records, S: Store<R>> Worker<'_, R, S> {
    /// The record that a draw names, given the inserts so far.
    #[inline(always)]
    fn resolve(&self, draw: Number) -> Number {
        let frontier = self.frontier as Number;
        if self.aim == Aim::Latest {
            return frontier - 1 - draw;
        }
        // Other steps' draws stand in for drawing again.
        let redraws = (1..MOST_REDRAWS).map(|redraw| self.steps.ahead(redraw * 1_021).draw);
        let mut draws = std::iter::once(draw).chain(redraws);
        draws
            .find(|&draw| draw < frontier)
            .unwrap_or_else(|| draw % frontier)
    }
}

#[cfg(test)]
mod tests;
