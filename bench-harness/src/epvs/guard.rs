//! Enter, read and leave, with a transition now and then.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::{Sender, channel};
use std::thread::{self, JoinHandle};

use harness_core::check::{SpotCheck, expect_equal};
use harness_core::contender::{Contender, Finished, Verdict};
use harness_core::experiment::Shape;
use harness_core::ring::{Replay, Ring};
use sync_core::CachePadded;

use super::schemes::{Scheme, check_exclusion};

/// Both count the transitions, so a region that overlaps one can see them differ.
pub type Twins = [u64; 2];

#[derive(Clone, Copy)]
pub struct Setup {
    /// The chance that an operation is a transition.
    pub probability: f64,
    /// Threads are dealt to this many separate instances.
    pub instances: usize,
    /// The size to give the table of readers, if not its usual one.
    pub table_slots: Option<usize>,
}

pub struct Inputs {
    setup: Setup,
    transitions: Vec<Ring<bool>>,
    _crowd: Crowd,
}

impl Setup {
    pub const fn with_probability(probability: f64) -> Self {
        Self {
            probability,
            instances: 1,
            table_slots: None,
        }
    }

    pub fn draw(self, shape: Shape) -> Inputs {
        Inputs {
            setup: self,
            transitions: shape.per_thread(|rng| Ring::coin(self.probability, rng)),
            _crowd: Crowd::filling(self.table_slots, shape),
        }
    }
}

/// Idle threads that each hold a slot. The epoch table has no size of its own: it has a slot for
/// every live thread that has used it.
pub struct Crowd(Vec<(Sender<()>, JoinHandle<()>)>);

impl Crowd {
    pub fn filling(table_slots: Option<usize>, shape: Shape) -> Self {
        let idle = |_| {
            let ((seated, is_seated), (dismiss, dismissed)) = (channel(), channel());
            let thread = thread::Builder::new().stack_size(64 << 10).spawn(move || {
                epvs::Epoch::new().acquire().release();
                let _ = seated.send(());
                let _ = dismissed.recv();
            });
            let _ = is_seated.recv();
            let thread = thread.inspect_err(|error| {
                harness_core::notice(format_args!(
                    "warning: the epoch table is smaller than its case says: {error}"
                ));
            });
            Some((dismiss, thread.ok()?))
        };
        Self(
            (shape.threads..table_slots.unwrap_or(0))
                .map_while(idle)
                .collect(),
        )
    }
}

impl Drop for Crowd {
    fn drop(&mut self) {
        for (dismiss, thread) in self.0.drain(..) {
            drop(dismiss);
            let _ = thread.join();
        }
    }
}

/// Each read is inside `DEPTH` nested regions, of different instances.
pub struct Guarded<S, const DEPTH: usize = 1> {
    instances: Vec<[CachePadded<S>; DEPTH]>,
    inputs: Arc<Inputs>,
    /// For each instance, the transitions of the workers that have finished.
    transitions: Vec<AtomicU64>,
}

pub struct Worker<'a, S: Scheme<Twins>, const DEPTH: usize> {
    schemes: &'a [CachePadded<S>; DEPTH],
    locals: [S::Local<'a>; DEPTH],
    transitions: Replay<'a, bool>,
    finished: &'a AtomicU64,
    /// The fewest transitions that the others are known to have made.
    foreign: u64,
    spot_check: SpotCheck,
    tally: Tally,
}

#[derive(Default)]
pub struct Tally {
    transitions: u64,
    /// The bits in which twins have differed.
    differences: u64,
    stale_reads: u64,
}

impl<S: Scheme<Twins>, const DEPTH: usize> Contender for Guarded<S, DEPTH> {
    type Inputs = Inputs;
    type Variant = ();
    type Worker<'a> = Worker<'a, S, DEPTH>;
    type Tally = Tally;

    fn unsupported(inputs: &Inputs, (): ()) -> Option<&'static str> {
        let races = inputs.setup.probability > 0.0 && inputs.transitions.len() > 1;
        (races && !S::EXCLUDES).then_some("it is not safe for concurrent writes")
    }

    fn build(inputs: Arc<Inputs>, (): ()) -> Self {
        let slots = inputs.setup.table_slots.unwrap_or(super::USUAL_TABLE_SLOTS);
        let mut instances = Vec::new();
        for _ in 0..inputs.setup.instances {
            instances.push(std::array::from_fn(|_| S::new([0; 2], slots).into()));
        }
        Self {
            instances,
            transitions: super::counters(inputs.setup.instances),
            inputs,
        }
    }

    fn worker(&self, thread: usize) -> Self::Worker<'_> {
        let instance = thread % self.instances.len();
        let schemes = &self.instances[instance];
        Worker {
            schemes,
            locals: schemes.each_ref().map(|scheme| scheme.local()),
            transitions: self.inputs.transitions[thread].replay_from(0),
            finished: &self.transitions[instance],
            foreign: 0,
            spot_check: SpotCheck::default(),
            tally: Tally::default(),
        }
    }

    fn begin_batch<'a>(&'a self, worker: &mut Self::Worker<'a>, wanted: u64) -> u64 {
        if worker.spot_check.is_due(worker.transitions.position()) {
            worker.check_freshness();
        }
        wanted
    }

    #[inline(always)]
    fn step<'a>(&'a self, worker: &mut Self::Worker<'a>) {
        let Worker {
            schemes,
            locals,
            transitions,
            tally,
            ..
        } = worker;
        if *transitions.advance() {
            schemes[0].write(&mut locals[0], |twins| *twins = twins.map(|twin| twin + 1));
            tally.transitions += 1;
        } else if DEPTH == 1 {
            tally.differences |= schemes[0].read(&mut locals[0], |[a, b]| a ^ b);
        } else {
            tally.differences |= read_nested(schemes.as_slice(), locals);
        }
    }

    fn finish<'a>(&'a self, mut worker: Self::Worker<'a>) -> Tally {
        let finished = worker.finished.fetch_add(worker.tally.transitions, SeqCst);
        worker.foreign = worker.foreign.max(finished);
        worker.check_freshness();
        worker.tally
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        for tally in &run.tallies {
            expect_equal("bits torn in a read", tally.differences, 0)?;
            expect_equal("reads that missed a transition", tally.stale_reads, 0)?;
        }
        for (nest, made) in self.instances.iter().zip(&self.transitions) {
            let count = count(&*nest[0], &mut nest[0].local());
            expect_equal("transitions", count, made.load(SeqCst))?;
        }
        check_exclusion::<S, _>()?;
        Ok(Vec::new())
    }
}

impl<S: Scheme<Twins>, const DEPTH: usize> Worker<'_, S, DEPTH> {
    /// A read shows this thread's own transitions, and all that it has seen or heard of before.
    fn check_freshness(&mut self) {
        let count = count(&*self.schemes[0], &mut self.locals[0]);
        let foreign = count.checked_sub(self.tally.transitions);
        self.tally.stale_reads += u64::from(foreign < Some(self.foreign));
        self.foreign = foreign.unwrap_or(0);
    }
}

#[inline(never)]
fn count<'a, S: Scheme<Twins>>(scheme: &'a S, local: &mut S::Local<'a>) -> u64 {
    scheme.read(local, |twins| twins[0])
}

fn read_nested<'a, S: Scheme<Twins>>(
    schemes: &'a [CachePadded<S>],
    locals: &mut [S::Local<'a>],
) -> u64 {
    let ([scheme, inner_schemes @ ..], [local, inner_locals @ ..]) = (schemes, locals) else {
        return 0;
    };
    scheme.read(local, |[a, b]| {
        (a ^ b) | read_nested(inner_schemes, inner_locals)
    })
}
