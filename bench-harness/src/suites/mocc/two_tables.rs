//! A table of one record, which every transaction uses, beside a large one that they only read.

use std::marker::PhantomData;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use mocc_mql::{Conflict, Database, Table, Transaction};
use rand::RngExt;

use super::engines::{Engine, zeros};
use crate::contender::{Contender, Finished, Metric, Moment, Verdict, abort_ratio, expect_equal};
use crate::experiment::{Lineup, Shape};
use crate::ring::{self, Replay, Ring};

const LARGE_READS: usize = 20;
const SCAN_LEN: u32 = 1_000;
/// The small record is read in the first and the third, and written in the others.
const PERIODS: usize = 4;
const SLICES_PER_PERIOD: usize = 10;

pub struct Inputs {
    records: u32,
    /// A period is twice `--duration`, which by default makes it the paper's tenth of a second.
    slice: Duration,
    keys: Vec<Ring<u32>>,
}

pub fn lineup(name: &str, records: u64) -> Lineup<Inputs> {
    let records = records as u32;
    let draw = move |shape: Shape| Inputs {
        records,
        slice: 2 * shape.duration / SLICES_PER_PERIOD as u32,
        keys: shape
            .per_thread(|rng| Ring::from_fn(4 * ring::SHORTEST, || rng.random_range(0..records))),
    };
    Lineup::new(name, draw).bytes(200 * u64::from(records))
}

struct Tables {
    database: Database,
    small: Table<u32, i64>,
    large: Table<u32, i64>,
    inputs: Arc<Inputs>,
    increments: u64,
}

#[derive(Clone, Copy, Default)]
pub struct Tally {
    commits: u64,
    attempts: u64,
    increments: u64,
    wrong_answers: u64,
}

impl Tables {
    fn new(database: Database, inputs: Arc<Inputs>) -> Self {
        Self {
            small: zeros(&database, 1),
            large: zeros(&database, inputs.records),
            database,
            inputs,
            increments: 0,
        }
    }

    /// `read_large` says whether it found what it should.
    fn run(
        &self,
        tally: &mut Tally,
        increments: bool,
        read_large: impl Fn(&Transaction) -> Result<bool, Conflict>,
    ) {
        let is_right = self.database.transact(|tx| {
            tally.attempts += 1;
            let count = if increments {
                tx.get_for_update(&self.small, &0)?
            } else {
                tx.get(&self.small, &0)?
            };
            let is_right = read_large(tx)?;
            if increments {
                tx.put(&self.small, 0, count.expect("it exists") + 1)?;
            }
            Ok(is_right)
        });
        tally.add(Tally {
            commits: 1,
            attempts: 0,
            increments: increments.into(),
            wrong_answers: (!is_right).into(),
        });
    }

    fn verify(&mut self, tallies: impl Iterator<Item = Tally>) -> Verdict {
        let total = Tally::total(tallies);
        self.increments += total.increments;
        let count = self
            .database
            .transact(|tx| Ok(tx.get(&self.small, &0)?.copied()));
        expect_equal("increments", count, Some(self.increments as i64))?;
        expect_equal("wrong answers", total.wrong_answers, 0)?;
        Ok(vec![(
            Metric::AbortRatio,
            abort_ratio(total.attempts, total.commits),
        )])
    }
}

impl Tally {
    fn add(&mut self, other: Self) {
        self.commits += other.commits;
        self.attempts += other.attempts;
        self.increments += other.increments;
        self.wrong_answers += other.wrong_answers;
    }

    fn total(tallies: impl Iterator<Item = Self>) -> Self {
        let mut total = Self::default();
        tallies.for_each(|tally| total.add(tally));
        total
    }
}

pub struct LongScan<E>(Tables, PhantomData<E>);

impl<E: Engine> Contender for LongScan<E> {
    type Inputs = Inputs;
    type Worker<'a> = (Replay<'a, u32>, Tally);
    type Tally = Tally;

    fn build(inputs: Arc<Inputs>) -> Self {
        Self(Tables::new(E::database(), inputs), PhantomData)
    }

    fn worker(&self, thread: usize) -> Self::Worker<'_> {
        (self.0.inputs.keys[thread].replay_from(0), Tally::default())
    }

    fn step<'a>(&'a self, (keys, tally): &mut Self::Worker<'a>) {
        let len = SCAN_LEN.min(self.0.inputs.records);
        let start = (*keys.advance()).min(self.0.inputs.records - len);
        self.0.run(tally, true, |tx| {
            let found = tx
                .range(&self.0.large, start..start + len)
                .try_fold(0, |found, entry| entry.map(|(_, zero)| found + 1 + zero))?;
            Ok(found == i64::from(len))
        });
    }

    fn finish<'a>(&'a self, (_, tally): Self::Worker<'a>) -> Tally {
        tally
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        self.0.verify(run.tallies.into_iter())
    }
}

pub struct Shifting<E> {
    tables: Tables,
    began: OnceLock<Instant>,
    series: Vec<Moment>,
    engine: PhantomData<E>,
}

pub struct ShiftWorker<'a> {
    keys: Replay<'a, u32>,
    slice: usize,
    slices: Vec<Tally>,
}

impl<E: Engine> Contender for Shifting<E> {
    type Inputs = Inputs;
    type Worker<'a> = ShiftWorker<'a>;
    type Tally = Vec<Tally>;

    fn build(inputs: Arc<Inputs>) -> Self {
        Self {
            tables: Tables::new(E::database(), inputs),
            began: OnceLock::new(),
            series: Vec::new(),
            engine: PhantomData,
        }
    }

    fn worker(&self, thread: usize) -> ShiftWorker<'_> {
        let slices = vec![Tally::default(); PERIODS * SLICES_PER_PERIOD];
        ShiftWorker {
            keys: self.tables.inputs.keys[thread].replay_from(0),
            slice: 0,
            slices,
        }
    }

    fn begin_batch<'a>(&'a self, worker: &mut ShiftWorker<'a>, wanted: u64) -> u64 {
        let elapsed = self.began.get_or_init(Instant::now).elapsed();
        let slice = elapsed.div_duration_f64(self.tables.inputs.slice) as usize;
        worker.slice = slice.min(worker.slices.len() - 1);
        // A thread that starts very late still does one batch.
        if slice == worker.slice || worker.keys.position() == 0 {
            wanted
        } else {
            0
        }
    }

    fn step<'a>(&'a self, worker: &mut ShiftWorker<'a>) {
        let keys = [(); LARGE_READS].map(|()| worker.keys.advance());
        let increments = worker.slice / SLICES_PER_PERIOD % 2 == 1;
        self.tables
            .run(&mut worker.slices[worker.slice], increments, |tx| {
                keys.iter().try_fold(true, |is_right, key| {
                    Ok(tx.get(&self.tables.large, *key)? == Some(&0) && is_right)
                })
            });
    }

    fn finish<'a>(&'a self, worker: ShiftWorker<'a>) -> Vec<Tally> {
        worker.slices
    }

    fn verify(&mut self, run: Finished<Vec<Tally>>) -> Verdict {
        let seconds = self.tables.inputs.slice.as_secs_f64();
        let moment = |slice: usize| {
            let total = Tally::total(run.tallies.iter().map(|slices| slices[slice]));
            Moment {
                at_ms: (slice as f64 + 0.5) * seconds * 1e3,
                ops_per_sec: total.commits as f64 / seconds,
                abort_ratio: abort_ratio(total.attempts, total.commits),
            }
        };
        self.series = (0..PERIODS * SLICES_PER_PERIOD).map(moment).collect();
        self.tables.verify(run.tallies.into_iter().flatten())
    }

    fn series(&mut self) -> Vec<Moment> {
        std::mem::take(&mut self.series)
    }
}
