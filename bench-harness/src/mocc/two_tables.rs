//! A table of one record, which every transaction uses, beside a large one that they only read.

use std::convert::Infallible;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use harness_core::check::expect_equal;
use harness_core::contender::{Contender, Finished, Metric, Moment, Verdict, abort_ratio};
use harness_core::experiment::{Lineup, Shape};
use harness_core::families::ledger::opening_balance;
use harness_core::ring::{self, Replay, Ring};
use mocc_mql::{Abort, Conflict};
use rand::RngExt;

use super::tables::{Engine, Schema, Storage, Table};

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

pub struct TwoTables<S: Storage> {
    small: Table<S, u32, i64>,
    large: Table<S, u32, i64>,
}

impl<S: Storage> Schema<S> for TwoTables<S> {
    fn create(storage: &S) -> Self {
        Self {
            small: storage.table(),
            large: storage.table(),
        }
    }
}

struct Counted<E> {
    engine: E,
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

impl<S: Storage, E: Engine<Storage = S, Schema = TwoTables<S>>> Counted<E> {
    fn new(inputs: Arc<Inputs>, variant: E::Variant) -> Self {
        let engine = E::new(variant);
        for start in (0..inputs.records).step_by(100) {
            let loaded = engine.untimed(&mut |tables, tx| {
                if start == 0 {
                    S::put(tx, &tables.small, 0, 0)?;
                }
                for key in (start..inputs.records).take(100) {
                    S::put(tx, &tables.large, key, opening_balance(key))?;
                }
                Ok(())
            });
            loaded.expect("loading has no error of its own");
        }
        Self {
            engine,
            inputs,
            increments: 0,
        }
    }

    /// `read_large` says whether it found what it should. `seen` is the last count that this thread
    /// saw, which can only grow.
    fn run(
        &self,
        tally: &mut Tally,
        seen: &mut i64,
        increments: bool,
        read_large: impl Fn(&S::Tx<'_>, &Table<S, u32, i64>) -> Result<bool, Conflict>,
    ) {
        let Ok((count, is_right)) = self.engine.transact(|tables, tx| {
            tally.attempts += 1;
            let count = if increments {
                S::update(tx, &tables.small, 0, |count| {
                    *count += 1;
                    *count
                })?
            } else {
                S::get(tx, &tables.small, 0, |count| *count)?
            };
            let is_right = read_large(tx, &tables.large)?;
            Ok::<_, Abort<Infallible>>((count.expect("it exists"), is_right))
        });
        let is_fresh = count >= std::mem::replace(seen, count) + i64::from(increments);
        tally.add(Tally {
            commits: 1,
            attempts: 0,
            increments: increments.into(),
            wrong_answers: (!is_right || !is_fresh).into(),
        });
    }

    fn verify(&mut self, total: Tally) -> Verdict {
        self.increments += total.increments;
        self.engine.untimed(&mut |tables, tx| {
            let count = S::get(tx, &tables.small, 0, |count| *count as u64)?;
            expect_equal("increments", count, Some(self.increments)).map_err(Abort::Error)
        })?;
        expect_equal("wrong answers", total.wrong_answers, 0)?;
        let aborts = (
            Metric::AbortRatio,
            abort_ratio(total.attempts, total.commits),
        );
        Ok(Vec::from_iter(E::ABORTS.then_some(aborts)))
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

pub struct LongScan<E>(Counted<E>);

impl<S: Storage, E: Engine<Storage = S, Schema = TwoTables<S>>> Contender for LongScan<E> {
    type Inputs = Inputs;
    type Variant = E::Variant;
    type Worker<'a> = (Replay<'a, u32>, i64, Tally);
    type Tally = Tally;

    fn build(inputs: Arc<Inputs>, variant: E::Variant) -> Self {
        Self(Counted::new(inputs, variant))
    }

    fn worker(&self, thread: usize) -> Self::Worker<'_> {
        (
            self.0.inputs.keys[thread].replay_from(0),
            0,
            Tally::default(),
        )
    }

    fn step<'a>(&'a self, (keys, seen, tally): &mut Self::Worker<'a>) {
        let len = SCAN_LEN.min(self.0.inputs.records);
        let start = (*keys.advance()).min(self.0.inputs.records - len);
        self.0.run(tally, seen, true, |tx, large| {
            let (mut next, mut is_right) = (start, true);
            S::scan(tx, large, start..=start + len - 1, |_, &value| {
                is_right &= value == opening_balance(next);
                next += 1;
            })?;
            Ok(is_right && next == start + len)
        });
    }

    fn finish<'a>(&'a self, (.., tally): Self::Worker<'a>) -> Tally {
        tally
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        self.0.verify(Tally::total(run.tallies.into_iter()))
    }
}

pub struct Shifting<E> {
    tables: Counted<E>,
    began: OnceLock<Instant>,
    series: Vec<Moment>,
}

pub struct ShiftWorker<'a> {
    keys: Replay<'a, u32>,
    seen: i64,
    slice: usize,
    slices: Vec<Tally>,
}

impl<S: Storage, E: Engine<Storage = S, Schema = TwoTables<S>>> Contender for Shifting<E> {
    type Inputs = Inputs;
    type Variant = E::Variant;
    type Worker<'a> = ShiftWorker<'a>;
    type Tally = Vec<Tally>;

    fn build(inputs: Arc<Inputs>, variant: E::Variant) -> Self {
        Self {
            tables: Counted::new(inputs, variant),
            began: OnceLock::new(),
            series: Vec::new(),
        }
    }

    fn worker(&self, thread: usize) -> ShiftWorker<'_> {
        let slices = vec![Tally::default(); PERIODS * SLICES_PER_PERIOD];
        ShiftWorker {
            keys: self.tables.inputs.keys[thread].replay_from(0),
            seen: 0,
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
        let tally = &mut worker.slices[worker.slice];
        self.tables
            .run(tally, &mut worker.seen, increments, |tx, large| {
                keys.iter().try_fold(true, |is_right, &&key| {
                    let value = S::get(tx, large, key, |value| *value)?;
                    Ok(value == Some(opening_balance(key)) && is_right)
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
        self.tables
            .verify(Tally::total(run.tallies.into_iter().flatten()))
    }

    fn series(&mut self) -> Vec<Moment> {
        std::mem::take(&mut self.series)
    }
}
