//! Runs a script against a store, and keeps what the checks need.

mod batch;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use sync_core::CachePadded;

pub use batch::Batched;

use super::check::{self, Client, Tally, Visit};
use super::records::{Number, Records};
use super::script::{Aim, Operation, Script, Step};
use super::stamp::{Scanned, Stamp};
use super::store::Store;
use crate::check::Check;
use crate::contender::{Contender, Finished, Verdict};
use crate::ring::Replay;

pub struct Ycsb<R: Records, S> {
    store: S,
    progress: Progress<R>,
}

/// Thread `t` of `T` inserts the numbers `records + t`, `records + t + T` and so on, so inserters
/// share no counter.
struct Progress<R: Records> {
    script: Arc<Script<R>>,
    /// Each thread's next number. Release and acquire: all its earlier ones are in the store.
    acknowledged: Vec<CachePadded<AtomicU64>>,
    /// Each thread's steps in earlier runs.
    resume_at: Vec<u64>,
}

pub struct Worker<'a, R: Records, S: Store<R>> {
    store: &'a S,
    session: S::Session<'a>,
    place: Place<'a, R>,
}

/// Where a thread is in its script.
struct Place<'a, R: Records> {
    script: &'a Script<R>,
    steps: Replay<'a, Step<R>>,
    buffer: R::Buffer,
    aim: Aim,
    thread: usize,
    loaded: u64,
    /// Every number below this is in the store.
    frontier: u64,
    tally: Tally,
}

impl<R: Records> Progress<R> {
    #[inline(never)]
    fn new(script: Arc<Script<R>>) -> Self {
        let first_insert = |thread| AtomicU64::new(script.workload.records + thread as u64).into();
        Self {
            acknowledged: (0..script.threads.len()).map(first_insert).collect(),
            resume_at: vec![0; script.threads.len()],
            script,
        }
    }

    #[inline(never)]
    fn place(&self, thread: usize) -> Place<'_, R> {
        let (script, began) = (&*self.script, self.resume_at[thread]);
        Place {
            script,
            steps: script.threads[thread].replay_from(began),
            buffer: R::buffer(&script.value_lengths, thread),
            aim: script.aim,
            thread,
            loaded: script.workload.records,
            frontier: script.workload.records,
            tally: Tally::new(began, self.acknowledged[thread].load(Acquire)),
        }
    }

    /// Tells the other threads of this one's inserts, and learns of theirs.
    #[inline(never)]
    fn exchange_inserts(&self, place: &mut Place<R>, wanted: u64) -> u64 {
        let workload = &self.script.workload;
        if workload.insert_budget == 0 {
            return wanted;
        }
        let next_insert = place.tally.next_insert;
        self.acknowledged[place.thread].store(next_insert, Release);
        let acknowledged = self.acknowledged.iter().map(|next| next.load(Acquire));
        let frontier = acknowledged.fold(next_insert, u64::min);
        if frontier != place.frontier && place.aim.follows_inserts() {
            place.frontier = frontier;
            let since = place.steps.position();
            place.tally.frontiers.push((since, frontier));
        }
        // Any of the steps may be an insert.
        let numbers_left = workload.capacity().saturating_sub(next_insert);
        wanted.min(numbers_left.div_ceil(self.acknowledged.len() as u64))
    }
}

impl<R: Records, S: Store<R>> Contender for Ycsb<R, S> {
    type Inputs = Script<R>;
    type Variant = S::Variant;
    type Worker<'a> = Worker<'a, R, S>;
    type Tally = Tally;

    fn unsupported(script: &Script<R>, _: S::Variant) -> Option<&'static str> {
        let inserts_at_once = script.workload.insert_budget > 0 && script.threads.len() > 1;
        let races = inserts_at_once && !S::SHARED_INSERTS;
        S::refuses(&script.workload).or(races.then_some("it is not safe for concurrent inserts"))
    }

    fn build(script: Arc<Script<R>>, variant: S::Variant) -> Self {
        let (records, capacity) = (script.workload.records, script.workload.capacity());
        let ycsb = Self {
            store: S::new(if records == 0 { 0 } else { capacity as usize }, variant),
            progress: Progress::new(script),
        };
        load(&mut ycsb.worker(0), records);
        ycsb
    }

    #[inline(never)]
    fn worker(&self, thread: usize) -> Worker<'_, R, S> {
        Worker::new(&self.store, &self.progress, thread)
    }

    fn begin_batch<'a>(&'a self, worker: &mut Worker<'a, R, S>, wanted: u64) -> u64 {
        worker.refresh();
        self.progress.exchange_inserts(&mut worker.place, wanted)
    }

    #[inline(always)]
    fn step<'a>(&'a self, worker: &mut Worker<'a, R, S>) {
        let place = &mut worker.place;
        let (position, step) = (place.steps.position(), place.steps.advance());
        let respelled;
        let (number, spelling) = if place.aim == Aim::Loaded {
            (step.draw, &step.spelling)
        } else {
            let number = place
                .script
                .number_at(place.thread, position, place.frontier);
            respelled = place.script.spell(number);
            (number, &respelled)
        };
        let is_right = R::with_key(
            number,
            spelling,
            #[inline(always)]
            |key| match step.operation {
                Operation::Read => {
                    let found = worker.read_key(&self.store, key);
                    worker.place.tally.note_read(position, number, found)
                }
                Operation::Update => {
                    let stamp = worker.place.stamp(number, position);
                    worker.update_key(&self.store, key, stamp)
                }
                rarer => worker.rarer_operation(rarer, position, number, key),
            },
        );
        if !is_right {
            worker.place.tally.wrong_answers += 1;
        }
    }

    fn finish<'a>(&'a self, Worker { mut place, .. }: Worker<'a, R, S>) -> Tally {
        place.tally.steps.end = place.steps.position();
        place.tally
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        for (resume_at, tally) in self.progress.resume_at.iter_mut().zip(&run.tallies) {
            *resume_at = tally.steps.end;
        }
        let connect = |visit: Visit| -> Check { visit(&mut self.worker(0)) };
        check::verify(&self.progress.script, &run, &connect)
    }
}

#[inline(never)]
fn load(client: &mut dyn Client, records: u64) {
    for number in 0..records as Number {
        client.insert(number);
        if number.is_multiple_of(1_024) {
            client.refresh();
        }
    }
}

impl<R: Records> Place<'_, R> {
    #[inline(always)]
    fn stamp(&self, number: Number, position: u64) -> Stamp {
        Stamp::original(number, self.loaded).written(self.thread, position)
    }
}

impl<'a, R: Records, S: Store<R>> Worker<'a, R, S> {
    fn new(store: &'a S, progress: &'a Progress<R>, thread: usize) -> Self {
        Self {
            store,
            session: store.session(),
            place: progress.place(thread),
        }
    }

    #[inline(always)]
    fn read_key(&mut self, store: &S, key: &R::Key) -> Option<Stamp> {
        let copy = |value: &R::Value| R::decode(value, &mut self.place.buffer);
        store.read(&self.session, key, copy).map(Stamp)
    }

    #[inline(always)]
    fn update_key(&mut self, store: &S, key: &R::Key, stamp: Stamp) -> bool {
        let value = R::encode(stamp.0, &mut self.place.buffer);
        store.update(&self.session, key, value)
    }

    #[inline(never)]
    fn read_out_of_line(&mut self, key: &R::Key) -> Option<Stamp> {
        self.read_key(self.store, key)
    }

    #[inline(never)]
    fn update_out_of_line(&mut self, key: &R::Key, stamp: Stamp) -> bool {
        self.update_key(self.store, key, stamp)
    }

    #[inline(never)]
    fn scan_key(&mut self, key: &R::Key, count: u32) -> Scanned {
        let (mut scanned, buffer) = (Scanned::default(), &mut self.place.buffer);
        self.store.scan(
            &self.session,
            key,
            count as usize,
            #[inline(always)]
            |value| scanned.add(Stamp(R::decode(value, buffer))),
        );
        scanned
    }

    #[inline(never)]
    fn rarer_operation(
        &mut self,
        operation: Operation,
        position: u64,
        number: Number,
        key: &R::Key,
    ) -> bool {
        match operation {
            Operation::Insert => {
                let fresh = self.place.tally.next_insert as Number;
                self.place.tally.next_insert += self.place.script.threads.len() as u64;
                self.insert(fresh)
            }
            Operation::Scan => {
                let count = self.place.script.scan_length(self.place.thread, position);
                let scanned = self.scan_key(key, count);
                self.place.tally.note_scan(position, scanned);
                (count.min(1)..=count).contains(&scanned.rows)
            }
            // YCSB makes this two requests, not one atomic one.
            Operation::ReadModifyWrite => {
                let found = self.read_out_of_line(key);
                self.place.tally.note_read(position, number, found)
                    && self.update_out_of_line(key, self.place.stamp(number, position))
            }
            Operation::Read | Operation::Update => unreachable!("`step` runs these itself"),
        }
    }
}

impl<R: Records, S: Store<R>> Client for Worker<'_, R, S> {
    fn read(&mut self, number: Number) -> Option<Stamp> {
        let spelling = self.place.script.spell(number);
        R::with_key(number, &spelling, |key| self.read_out_of_line(key))
    }

    fn update(&mut self, number: Number, stamp: Stamp) -> bool {
        let spelling = self.place.script.spell(number);
        R::with_key(number, &spelling, |key| self.update_out_of_line(key, stamp))
    }

    #[inline(never)]
    fn insert(&mut self, number: Number) -> bool {
        let spelling = self.place.script.spell(number);
        let stamp = Stamp::original(number, self.place.loaded);
        let value = R::encode(stamp.0, &mut self.place.buffer);
        R::with_key(number, &spelling, |key| {
            self.store.insert(&self.session, key, value)
        })
    }

    fn scan(&mut self, start: Number, count: u32) -> Scanned {
        let spelling = self.place.script.spell(start);
        R::with_key(start, &spelling, |key| self.scan_key(key, count))
    }

    fn len(&self) -> usize {
        self.store.len()
    }

    fn refresh(&mut self) {
        S::refresh(&mut self.session);
    }
}
