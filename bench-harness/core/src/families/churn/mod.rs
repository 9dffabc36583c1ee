//! Sets of numbers under look-ups, insertions and removals.

mod check;
mod peers;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use rand::seq::index;
use rand::{RngExt, SeedableRng};

use crate::contender::{Contender, Finished, Metric, Verdict};
use crate::experiment::{Lineup, Rng, Shape};
use crate::families::ycsb::{Zipf, scramble};
use crate::ring::{self, Replay, Ring};
use check::{AnySet, Books};
pub use peers::PlainSet;

/// Above zero, which is the key of every bucket's sentinel.
pub type Key = u64;

/// Filling a longer list in random order would take too long.
const LONGEST_SHUFFLED_LIST: u64 = 20_000;

#[derive(Clone, Copy)]
pub struct Setup {
    pub items: u64,
    pub buckets: u64,
    pub update_percent: u32,
    /// The Zipfian skew of the keys, if they are not uniform.
    pub theta: Option<f64>,
}

pub struct Inputs {
    setup: Setup,
    initial: Vec<Key>,
    threads: Vec<Ring<Step>>,
}

#[derive(Clone, Copy)]
struct Step {
    key: u32,
    bucket: u32,
    is_update: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Update {
    Insert,
    Remove,
}

pub trait Set: Sync + Sized + 'static {
    type Variant: Copy + Send + Sync;

    const ABORTS: bool = false;
    /// Whether a bucket is searched from one end.
    const IS_LIST: bool;

    fn unsupported(_threads: usize, _: Self::Variant) -> Option<&'static str> {
        None
    }
    fn new(buckets: usize, threads: usize, variant: Self::Variant) -> Self;
    fn prepare(&self) {}
    fn contains(&self, caller: &mut Caller, bucket: usize, key: Key) -> bool;
    /// Whether the set changed.
    fn update(&self, caller: &mut Caller, bucket: usize, update: Update, key: Key) -> bool;
    /// A bucket's keys, in the order of the structure.
    fn keys(&mut self, bucket: usize) -> Vec<Key>;
    /// Events on the calling thread, to be reported for each operation.
    fn thread_counts() -> Vec<(Metric, u64)> {
        Vec::new()
    }
}

/// One for each thread at a time.
#[derive(Default)]
pub struct Caller {
    pub thread: usize,
    pub aborts: u64,
}

impl Setup {
    pub fn new(items: u64, buckets: u64, update_percent: u32) -> Self {
        Self {
            items,
            buckets,
            update_percent,
            theta: None,
        }
    }

    pub fn lineup(self, name: String) -> Lineup<Inputs> {
        Lineup::new(name, move |shape| self.draw(shape)).bytes(200 * self.items)
    }

    /// Keys come from twice the number of items, so that half of all updates change the set.
    fn key_range(self) -> u64 {
        (2 * self.items).min(u32::MAX.into())
    }

    fn draw(self, shape: Shape) -> Inputs {
        let range = self.key_range();
        let ranks = self.theta.map(|theta| Zipf::with_theta(range, theta));
        let step = |rng: &mut Rng| {
            let key = 1 + match &ranks {
                Some(ranks) => scramble(ranks.draw(rng)) % range,
                None => rng.random_range(0..range),
            };
            let is_update = rng.random_ratio(self.update_percent, 100);
            Step {
                key: key as u32,
                bucket: (key % self.buckets) as u32,
                is_update,
            }
        };
        // A lap touches most keys, within a bound over all threads.
        let steps = (range as usize)
            .min((1 << 25) / shape.threads)
            .max(ring::SHORTEST);
        let rng = &mut Rng::seed_from_u64(!shape.seed);
        let initial = index::sample(rng, range as usize, self.items as usize);
        Inputs {
            setup: self,
            initial: initial.iter().map(|key| key as Key + 1).collect(),
            threads: shape.per_thread(|rng| Ring::from_fn(steps, || step(rng))),
        }
    }
}

pub struct Churned<S> {
    set: S,
    inputs: Arc<Inputs>,
    books: Books,
}

/// A count and a sum of keys, or a change in them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Contents(i64, i64);

pub struct Worker<'a> {
    steps: Replay<'a, Step>,
    caller: Caller,
    change: Contents,
    hits: u64,
}

pub struct Tally {
    counts: Vec<(Metric, u64)>,
    position: u64,
    aborts: u64,
    change: Contents,
}

impl Contents {
    fn of(keys: &[Key]) -> Self {
        Self(keys.len() as i64, keys.iter().sum::<Key>() as i64)
    }

    #[inline(always)]
    fn add(&mut self, Self(count, sum): Self) {
        *self = Self(self.0 + count, self.1 + sum);
    }
}

impl Inputs {
    #[inline(never)]
    fn fill(&self, set: &dyn AnySet, is_list: bool) -> Books {
        let (Setup { items, buckets, .. }, mut keys) = (self.setup, self.initial.clone());
        if is_list && items / buckets > LONGEST_SHUFFLED_LIST {
            keys.sort_unstable();
            keys.reverse();
        }
        for &key in &keys {
            set.update(0, (key % buckets) as usize, Update::Insert, key);
        }
        Books {
            contents: Contents::of(&keys),
            resume_at: vec![0; self.threads.len()],
        }
    }
}

impl<S: Set> Contender for Churned<S> {
    type Inputs = Inputs;
    type Variant = S::Variant;
    type Worker<'a> = Worker<'a>;
    type Tally = Tally;

    fn unsupported(inputs: &Inputs, variant: S::Variant) -> Option<&'static str> {
        S::unsupported(inputs.threads.len(), variant)
    }

    fn build(inputs: Arc<Inputs>, variant: S::Variant) -> Self {
        let set = S::new(inputs.setup.buckets as usize, inputs.threads.len(), variant);
        let books = inputs.fill(&set, S::IS_LIST);
        Self { set, inputs, books }
    }

    fn prepare(&self) {
        self.set.prepare();
    }

    fn worker(&self, thread: usize) -> Worker<'_> {
        Worker {
            steps: self.inputs.threads[thread].replay_from(self.books.resume_at[thread]),
            caller: Caller { thread, aborts: 0 },
            change: Contents::default(),
            hits: 0,
        }
    }

    #[inline(always)]
    fn step<'a>(&'a self, worker: &mut Worker<'a>) {
        let step = *worker.steps.advance();
        let (bucket, key) = (step.bucket as usize, step.key.into());
        if !step.is_update {
            worker.hits += u64::from(Set::contains(&self.set, &mut worker.caller, bucket, key));
            return;
        }
        // A step that did the same on every lap of the ring would soon change nothing.
        let (update, sign) = match ring::toss(worker.steps.position()) {
            true => (Update::Insert, 1),
            false => (Update::Remove, -1),
        };
        let count = sign
            * i64::from(Set::update(
                &self.set,
                &mut worker.caller,
                bucket,
                update,
                key,
            ));
        worker.change.add(Contents(count, count * key as i64));
    }

    fn finish<'a>(&'a self, worker: Worker<'a>) -> Tally {
        std::hint::black_box(worker.hits);
        Tally {
            counts: S::thread_counts(),
            position: worker.steps.position(),
            aborts: worker.caller.aborts,
            change: worker.change,
        }
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        self.books.verify(&mut self.set, &self.inputs, run.tallies)
    }
}

/// The items of a binary tree in order. `open` gives a link's item and the two links below it.
pub fn in_order<L, T>(mut link: L, open: impl Fn(L) -> Option<(T, [L; 2])>) -> Vec<T> {
    let (mut items, mut above) = (Vec::new(), Vec::new());
    loop {
        link = if let Some((item, [left, right])) = open(link) {
            above.push((item, right));
            left
        } else if let Some((item, right)) = above.pop() {
            items.push(item);
            right
        } else {
            return items;
        };
    }
}
