//! Each thread's operations, drawn before the clock starts.

use std::cmp::Ordering;
use std::sync::{Arc, OnceLock};

use rand::{RngExt, SeedableRng};

use super::distribution::{self, Distribution, Zipf, scramble};
use super::lengths;
use super::records::{Number, Numbers, Records, ValueLengths};
use super::store::BATCH;
use super::workload::{Mix, Workload};
use crate::experiment::{Life, Lineup, Rng, Shape};
use crate::ring::{self, Ring};

/// After this many draws of records not yet inserted, the draw is folded into range.
const MOST_REDRAWS: u64 = 64;
/// Over all threads.
const MOST_STEPS: usize = 1 << 25;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Read,
    Update,
    Insert,
    Scan,
    ReadModifyWrite,
}

impl Operation {
    pub fn updates(self) -> bool {
        matches!(self, Self::Update | Self::ReadModifyWrite)
    }
}

pub struct Step<R: Records> {
    pub operation: Operation,
    /// What this means depends on the script's [`Aim`].
    pub draw: Number,
    pub spelling: R::Spelling,
}

/// How a step's draw names a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aim {
    /// It is the number of a loaded record.
    Loaded,
    /// It is the number of a record that may not have been inserted yet.
    Anticipated,
    /// It is a distance back from the newest acknowledged record.
    Latest,
    /// It counts the earlier steps of this lap that named a record. Threads take the records in turn.
    Sequential,
}

impl Aim {
    pub fn follows_inserts(self) -> bool {
        matches!(self, Self::Anticipated | Self::Latest)
    }
}

pub struct Script<R: Records> {
    pub workload: Workload,
    pub aim: Aim,
    pub threads: Vec<Ring<Step<R>>>,
    pub value_lengths: ValueLengths,
    scan_lengths: Ring<usize>,
    /// The loaded records by key, once a check has asked.
    loaded_order: OnceLock<Vec<Number>>,
}

/// A case for `workload`, ready for contenders.
pub fn lineup<R: Records>(name: &str, workload: Workload) -> Lineup<Script<R>> {
    lineup_of(name, workload, Script::draw)
}

/// A case in which each [`BATCH`] steps are all reads or all updates, of records that were loaded.
pub fn batched_lineup(name: &str, workload: Workload) -> Lineup<Script<Numbers>> {
    lineup_of(name, workload, |workload, shape| {
        let script = Script::draw_in_runs(workload, shape, BATCH);
        let mix = script.workload.mix;
        assert!(script.aim == Aim::Loaded && mix.insert + mix.scan + mix.read_modify_write == 0.0);
        script
    })
}

fn lineup_of<R: Records>(
    name: &str,
    workload: Workload,
    draw: fn(Workload, Shape) -> Script<R>,
) -> Lineup<Script<R>> {
    let life = match (workload.records, workload.insert_budget) {
        (_, 0) => Life::Steady,
        (0, _) => Life::Filling,
        _ => Life::Growing,
    };
    let per_record = R::bytes_per_record(workload.longest_value());
    // Each thread has a value's buffer, and a replaced value can wait in a batch of garbage.
    let records = workload.records + workload.insert_budget + 256;
    Lineup::new(name, move |shape| draw(workload.clone(), shape))
        .life(life)
        .bytes(records.saturating_mul(per_record))
}

impl<R: Records> Script<R> {
    pub fn draw(workload: Workload, shape: Shape) -> Self {
        Self::draw_in_runs(workload, shape, 1)
    }

    /// Each `run` steps share their operation.
    fn draw_in_runs(workload: Workload, shape: Shape, run: usize) -> Self {
        let aim = match workload.distribution {
            Distribution::Latest | Distribution::Exponential { .. } => Aim::Latest,
            Distribution::Zipfian if workload.insert_budget > 0 => Aim::Anticipated,
            Distribution::Sequential => Aim::Sequential,
            Distribution::Zipfian | Distribution::Uniform | Distribution::Hotspot { .. } => {
                Aim::Loaded
            }
        };
        // Twice the records, so that a lap touches most of them.
        let steps = (2 * workload.records as usize).max(ring::SHORTEST);
        let steps = steps.min(MOST_STEPS / shape.threads.next_power_of_two());
        let (loaded, among) = (workload.records.max(1), &workload.requested);
        let (scrambled, recent) = (Zipf::for_scrambling(), Zipf::new(loaded));
        let anticipated = among.end - among.start + workload.insert_budget;
        let thread = |rng: &mut Rng| {
            let (mut named, mut drawn, mut operation) = (0, 0, Operation::Read);
            Ring::from_fn(steps, || {
                let draw = match workload.distribution {
                    Distribution::Uniform => rng.random_range(among.clone()),
                    Distribution::Zipfian => {
                        among.start + scramble(scrambled.draw(rng)) % anticipated
                    }
                    Distribution::Latest => recent.draw(rng),
                    Distribution::Sequential => named,
                    Distribution::Hotspot {
                        records,
                        operations,
                    } => distribution::hotspot(among.clone(), records, operations, rng),
                    Distribution::Exponential {
                        percentile,
                        records,
                    } => distribution::exponential(loaded, percentile, records, rng),
                } as Number;
                if drawn % run == 0 {
                    operation = draw_operation(workload.mix, rng);
                }
                drawn += 1;
                named += u64::from(operation != Operation::Insert);
                Step {
                    operation,
                    draw,
                    spelling: R::spell(draw, workload.keys),
                }
            })
        };
        let rng = &mut Rng::seed_from_u64(!shape.seed);
        Self {
            aim,
            threads: shape.per_thread(thread),
            value_lengths: ValueLengths {
                drawn: Arc::new(workload.field_lengths.sums(workload.field_count, rng)),
                longest: workload.longest_value() as usize,
            },
            scan_lengths: workload.scan_lengths.sums(1, rng),
            loaded_order: OnceLock::new(),
            workload,
        }
    }

    /// The record that a step names, when every number below `frontier` is in the store.
    #[inline]
    pub fn number_at(&self, thread: usize, position: u64, frontier: u64) -> Number {
        let (steps, frontier) = (&self.threads[thread], frontier as Number);
        let draw = steps.at(position).draw;
        match self.aim {
            Aim::Loaded => draw,
            Aim::Latest => frontier - 1 - draw,
            Aim::Anticipated => {
                // Other steps' draws stand in for drawing again.
                let mut draws =
                    (0..MOST_REDRAWS).map(|redraw| steps.at(position + redraw * 1_021).draw);
                let first = self.workload.requested.start as Number;
                draws
                    .find(|&draw| draw < frontier)
                    .unwrap_or_else(|| first + draw % (frontier - first))
            }
            Aim::Sequential => {
                let last = steps.at(steps.len() - 1);
                let in_a_lap =
                    u64::from(last.draw) + u64::from(last.operation != Operation::Insert);
                let turn = (position >> steps.len().ilog2()) * in_a_lap + u64::from(draw);
                let among = &self.workload.requested;
                let place = turn * self.threads.len() as u64 + thread as u64;
                (among.start + place % (among.end - among.start)) as Number
            }
        }
    }

    #[inline(always)]
    pub fn spell(&self, number: Number) -> R::Spelling {
        R::spell(number, self.workload.keys)
    }

    #[inline(always)]
    pub fn scan_length(&self, thread: usize, position: u64) -> u32 {
        *self.scan_lengths.at(lengths::start_of(thread) + position) as u32
    }

    /// How the keys of two records compare.
    pub fn order(&self, first: Number, second: Number) -> Ordering {
        R::with_key(first, &self.spell(first), |first| {
            R::with_key(second, &self.spell(second), |second| first.cmp(second))
        })
    }

    pub fn loaded_order(&self) -> &[Number] {
        self.loaded_order.get_or_init(|| {
            let numbers = 0..self.workload.records as Number;
            let spellings = Vec::from_iter(numbers.clone().map(|number| self.spell(number)));
            let mut numbers = Vec::from_iter(numbers);
            crate::check::sort(&mut numbers, &|first, second| {
                R::with_key(first, &spellings[first as usize], |first| {
                    R::with_key(second, &spellings[second as usize], |it| first.cmp(it))
                })
            });
            numbers
        })
    }

    /// The loaded records that a scan from `start` meets, in order.
    pub fn loaded_from(&self, start: Number) -> &[Number] {
        let all = self.loaded_order();
        &all[all.partition_point(|&number| self.order(number, start).is_lt())..]
    }
}

fn draw_operation(mix: Mix, rng: &mut Rng) -> Operation {
    let mut point: f64 = rng.random();
    let shares = [
        (mix.read, Operation::Read),
        (mix.update, Operation::Update),
        (mix.insert, Operation::Insert),
        (mix.scan, Operation::Scan),
        (mix.read_modify_write, Operation::ReadModifyWrite),
    ];
    // Rounding can leave the point just past the end, which belongs to the last share.
    let mut chosen = Operation::Read;
    for (share, operation) in shares.into_iter().filter(|(share, _)| *share > 0.0) {
        chosen = operation;
        point -= share;
        if point < 0.0 {
            break;
        }
    }
    chosen
}

#[cfg(test)]
mod tests;
