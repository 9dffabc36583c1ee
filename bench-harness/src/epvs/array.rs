//! Reads, writes and pushes on a resizable array.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use epvs::ResizableArray;
use epvs::array::{Growth, PinnedArray};
use harness_core::check::expect_equal;
use harness_core::contender::{Contender, Finished, Verdict};
use harness_core::experiment::{Rng, Shape};
use rand::RngExt;
use sync_core::CachePadded;

use super::guard::Crowd;
use super::schemes::Scheme;

#[derive(Clone, Copy)]
pub struct Setup {
    /// For each thread.
    pub operations: usize,
    /// The rest are reads and writes in equal shares. With none, the array starts full.
    pub push_share: f64,
    /// Added to each resize.
    pub delay: Duration,
    pub table_slots: Option<usize>,
}

/// Reads and writes name one of the thread's own elements, so that replaying gives the outcome.
#[derive(Clone, Copy)]
enum Step {
    Get(u32),
    Set(u32),
    Push,
}

pub struct Inputs {
    setup: Setup,
    /// Elements that each thread owns from the start.
    preloaded: usize,
    scripts: Vec<Vec<Step>>,
    _crowd: Crowd,
}

impl Setup {
    pub fn draw(self, shape: Shape) -> Inputs {
        let preloaded = if self.push_share == 0.0 {
            self.operations.div_ceil(shape.threads)
        } else {
            0
        };
        let script = |rng: &mut Rng| {
            let mut owned = preloaded as u32;
            let step = |_| {
                if owned == 0 || rng.random_bool(self.push_share) {
                    owned += 1;
                    return Step::Push;
                }
                let own = rng.random_range(0..owned);
                if rng.random() {
                    Step::Get(own)
                } else {
                    Step::Set(own)
                }
            };
            (0..self.operations).map(step).collect()
        };
        Inputs {
            setup: self,
            preloaded,
            scripts: shape.per_thread(script),
            _crowd: Crowd::filling(self.table_slots, shape),
        }
    }
}

impl Inputs {
    fn first_len(&self) -> usize {
        self.preloaded * self.scripts.len()
    }

    fn last_len(&self) -> usize {
        let pushes = self
            .scripts
            .iter()
            .flatten()
            .filter(|step| matches!(step, Step::Push));
        self.first_len() + pushes.count()
    }
}

pub trait Array: Sync + 'static {
    type Local<'a>;

    const RESIZES: bool = true;

    /// An empty array with room for the preloaded elements.
    fn new(inputs: &Inputs) -> Self;
    fn local(&self) -> Self::Local<'_>;
    fn get<'a>(&'a self, local: &mut Self::Local<'a>, index: usize) -> Option<u64>;
    fn set<'a>(&'a self, local: &mut Self::Local<'a>, index: usize, value: u64);
    fn push<'a>(&'a self, local: &mut Self::Local<'a>, value: u64) -> usize;
}

fn resizable(inputs: &Inputs, growth: Growth) -> ResizableArray<u64> {
    let delay = inputs.setup.delay;
    let array = ResizableArray::with_capacity(inputs.first_len()).growth(growth);
    array.on_copy(move |_| std::thread::sleep(delay))
}

pub struct Ours<const TWO_PHASE: bool>(ResizableArray<u64>);

impl<const TWO_PHASE: bool> Array for Ours<TWO_PHASE> {
    type Local<'a> = ();

    fn new(inputs: &Inputs) -> Self {
        Self(resizable(
            inputs,
            if TWO_PHASE {
                Growth::TwoPhase
            } else {
                Growth::Simple
            },
        ))
    }

    fn local(&self) {}

    #[inline(always)]
    fn get(&self, (): &mut (), index: usize) -> Option<u64> {
        self.0.get(index)
    }

    #[inline(always)]
    fn set(&self, (): &mut (), index: usize, value: u64) {
        self.0.set(index, value);
    }

    #[inline(always)]
    fn push(&self, (): &mut (), value: u64) -> usize {
        self.0.push(value)
    }
}

pub struct Pinned(ResizableArray<u64>);

impl Array for Pinned {
    type Local<'a> = PinnedArray<'a, u64>;

    fn new(inputs: &Inputs) -> Self {
        Self(resizable(inputs, Growth::Simple))
    }

    fn local(&self) -> Self::Local<'_> {
        self.0.pin()
    }

    #[inline(always)]
    fn get(&self, pinned: &mut Self::Local<'_>, index: usize) -> Option<u64> {
        pinned.get(index)
    }

    #[inline(always)]
    fn set(&self, pinned: &mut Self::Local<'_>, index: usize, value: u64) {
        pinned.set(index, value);
    }

    #[inline(always)]
    fn push(&self, pinned: &mut Self::Local<'_>, value: u64) -> usize {
        pinned.push(value)
    }
}

impl Array for boxcar::Vec<AtomicU64> {
    type Local<'a> = ();

    const RESIZES: bool = false;

    fn new(inputs: &Inputs) -> Self {
        Self::with_capacity(inputs.first_len())
    }

    fn local(&self) {}

    #[inline(always)]
    fn get(&self, (): &mut (), index: usize) -> Option<u64> {
        Some(self.get(index)?.load(Acquire))
    }

    #[inline(always)]
    fn set(&self, (): &mut (), index: usize, value: u64) {
        self[index].store(value, Release);
    }

    #[inline(always)]
    fn push(&self, (): &mut (), value: u64) -> usize {
        self.push(AtomicU64::new(value))
    }
}

/// Operations share a lock, and a resize has it alone. With no lock, it never has to resize.
pub struct Latched<S>(S);

pub struct Elements {
    slots: Vec<AtomicU64>,
    claimed: CachePadded<AtomicUsize>,
    delay: Duration,
}

impl<S: Scheme<Elements>> Array for Latched<S> {
    type Local<'a> = S::Local<'a>;

    fn new(inputs: &Inputs) -> Self {
        let capacity = if S::EXCLUDES {
            inputs.first_len()
        } else {
            inputs.last_len()
        };
        let elements = Elements {
            slots: super::counters(capacity),
            claimed: CachePadded::default(),
            delay: inputs.setup.delay,
        };
        Self(S::new(
            elements,
            inputs.setup.table_slots.unwrap_or(super::USUAL_TABLE_SLOTS),
        ))
    }

    fn local(&self) -> S::Local<'_> {
        self.0.local()
    }

    #[inline(always)]
    fn get<'a>(&'a self, local: &mut S::Local<'a>, index: usize) -> Option<u64> {
        self.0.read(local, |elements| {
            Some(elements.slots.get(index)?.load(Acquire))
        })
    }

    #[inline(always)]
    fn set<'a>(&'a self, local: &mut S::Local<'a>, index: usize, value: u64) {
        self.0.read(local, |elements| {
            elements.slots[index].store(value, Release)
        });
    }

    #[inline(always)]
    fn push<'a>(&'a self, local: &mut S::Local<'a>, value: u64) -> usize {
        let mut claim = None;
        loop {
            let stored = self.0.read(local, |elements| {
                let index = *claim.get_or_insert_with(|| elements.claimed.fetch_add(1, Relaxed));
                elements.slots.get(index)?.store(value, Release);
                Some(index)
            });
            match stored {
                Some(index) => return index,
                None => self.0.write(local, Elements::make_room),
            }
        }
    }
}

impl Elements {
    fn make_room(&mut self) {
        if *self.claimed.get_mut() > self.slots.len() {
            std::thread::sleep(self.delay);
            self.slots
                .resize_with((2 * self.slots.len()).max(8), AtomicU64::default);
        }
    }
}

pub struct Scripted<A> {
    array: A,
    inputs: Arc<Inputs>,
}

pub struct Worker<'a, A: Array> {
    local: A::Local<'a>,
    steps: &'a [Step],
    tally: Tally,
}

pub struct Tally {
    /// The index of each of the thread's elements.
    own: Vec<u32>,
    sum_read: u64,
}

impl<A: Array> Contender for Scripted<A> {
    type Inputs = Inputs;
    type Variant = ();
    type Worker<'a> = Worker<'a, A>;
    type Tally = Tally;

    fn unsupported(inputs: &Inputs, (): ()) -> Option<&'static str> {
        (!A::RESIZES && !inputs.setup.delay.is_zero()).then_some("it has no resize to delay")
    }

    fn build(inputs: Arc<Inputs>, (): ()) -> Self {
        let array = A::new(&inputs);
        let mut local = array.local();
        for _ in 0..inputs.first_len() {
            array.push(&mut local, 0);
        }
        drop(local);
        Self { array, inputs }
    }

    fn worker(&self, thread: usize) -> Worker<'_, A> {
        Worker {
            local: self.array.local(),
            steps: &self.inputs.scripts[thread],
            tally: self.inputs.first_tally(thread),
        }
    }

    fn begin_batch<'a>(&'a self, worker: &mut Worker<'a, A>, wanted: u64) -> u64 {
        wanted.min(worker.steps.len() as u64)
    }

    /// A step writes the number of steps that are left.
    #[inline(always)]
    fn step<'a>(
        &'a self,
        Worker {
            local,
            steps,
            tally,
        }: &mut Worker<'a, A>,
    ) {
        let value = steps.len() as u64;
        match *steps
            .split_off_first()
            .expect("batches end with the script")
        {
            Step::Get(own) => {
                tally.sum_read += self
                    .array
                    .get(local, tally.own[own as usize] as usize)
                    .unwrap_or(1 << 32);
            }
            Step::Set(own) => self
                .array
                .set(local, tally.own[own as usize] as usize, value),
            Step::Push => tally.own.push(self.array.push(local, value) as u32),
        }
    }

    fn finish<'a>(&'a self, worker: Worker<'a, A>) -> Tally {
        worker.tally
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        let local = &mut self.array.local();
        self.inputs
            .check(run.tallies, &mut |index| self.array.get(local, index))
    }
}

impl Inputs {
    #[inline(never)]
    fn check(&self, tallies: Vec<Tally>, get: &mut dyn FnMut(usize) -> Option<u64>) -> Verdict {
        for (script, tally) in self.scripts.iter().zip(tallies) {
            let (mut model, mut sum_read) = (vec![0; self.preloaded], 0);
            for (step, value) in script.iter().zip((1..=script.len() as u64).rev()) {
                match *step {
                    Step::Get(own) => sum_read += model[own as usize],
                    Step::Set(own) => model[own as usize] = value,
                    Step::Push => model.push(value),
                }
            }
            expect_equal("sum of the values read", tally.sum_read, sum_read)?;
            for (&index, value) in tally.own.iter().zip(model) {
                expect_equal("an element", get(index as usize), Some(value))?;
            }
        }
        Ok(Vec::new())
    }

    #[inline(never)]
    fn first_tally(&self, thread: usize) -> Tally {
        let mut own = Vec::with_capacity(self.setup.operations);
        own.extend(
            (thread as u32..)
                .step_by(self.scripts.len())
                .take(self.preloaded),
        );
        Tally { own, sum_read: 0 }
    }
}
