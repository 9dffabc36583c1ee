//! Requests on a store that takes consistent checkpoints all the while.
//!
//! A write adds one to a record and one to its thread's de-duplication count, so in a consistent
//! cut the two sums agree. A checkpoint goes nowhere, as in the paper, but its sums are checked.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicU16, AtomicU64};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use epvs::{Epoch, Epvs};
use harness_core::check::{expect_equal, expect_exclusion};
use harness_core::contender::{Contender, Finished, Verdict};
use harness_core::families::locks::{Lock, Locked};
use harness_core::ring::Replay;
use sync_core::CachePadded;

use super::ownership::{Request, Requests};

const INTERVAL: Duration = Duration::from_millis(10);
const COUNT_BITS: u32 = 24;
const COUNT_MASK: u64 = (1 << COUNT_BITS) - 1;

pub struct Inputs {
    pub requests: Requests,
    /// Operations in one protected region.
    pub region: u32,
}

/// How many cuts have been taken, wrapping.
pub type CutNumber = u16;

/// How threads agree on which side of a cut each request falls.
pub trait Protocol: Default + Send + Sync + 'static {
    const CHECKPOINTS: bool = true;

    /// Begins a region, whose requests come after the cut with this number.
    fn enter(&self) -> (impl Sized, CutNumber);
    /// Returns once every request before the new cut has finished.
    fn cut(&self) -> CutNumber;
}

impl Protocol for Epvs<CutNumber> {
    #[inline(always)]
    fn enter(&self) -> (impl Sized, CutNumber) {
        let guard = self.enter();
        let number = *guard;
        (guard, number)
    }

    fn cut(&self) -> CutNumber {
        self.advance(increment)
    }
}

impl<L: Lock<Data = CutNumber> + Default> Protocol for Locked<L> {
    #[inline(always)]
    fn enter(&self) -> (impl Sized, CutNumber) {
        let guard = self.0.shared();
        let number = *guard;
        (guard, number)
    }

    fn cut(&self) -> CutNumber {
        increment(&mut self.0.exclusive())
    }
}

fn increment(number: &mut CutNumber) -> CutNumber {
    *number = number.wrapping_add(1);
    *number
}

/// Concurrent prefix recovery on plain epochs: each thread crosses the cut in its own time, and
/// none waits. Additions commute, so a late one can still be put on the earlier side.
#[derive(Default)]
pub struct Cpr {
    epoch: Epoch,
    /// Relaxed: the epoch orders it.
    number: AtomicU16,
}

impl Protocol for Cpr {
    #[inline(always)]
    fn enter(&self) -> (impl Sized, CutNumber) {
        (self.epoch.acquire(), self.number.load(Relaxed))
    }

    fn cut(&self) -> CutNumber {
        let number = self.number.fetch_add(1, Relaxed).wrapping_add(1);
        self.epoch.synchronize();
        number
    }
}

#[derive(Default)]
pub struct NoCheckpoints;

impl Protocol for NoCheckpoints {
    const CHECKPOINTS: bool = false;

    fn enter(&self) -> (impl Sized, CutNumber) {
        ((), 0)
    }

    fn cut(&self) -> CutNumber {
        0
    }
}

/// A live count, its value at the last cut, and that cut's number. The first write after a cut
/// makes the copy.
#[derive(Default)]
struct Record(AtomicU64);

impl Record {
    /// Returns the value at the latest cut that the record knows of.
    #[inline(always)]
    fn add(&self, amount: u64, after_cut: CutNumber) -> u64 {
        let change = |word: u64| {
            let (live, saved, cut) = (
                word & COUNT_MASK,
                word >> COUNT_BITS & COUNT_MASK,
                (word >> 48) as u16,
            );
            let (saved, cut) = match after_cut.wrapping_sub(cut).cast_signed() {
                0 => (saved, cut),
                1.. => (live, after_cut),
                ..0 => (saved + amount, cut),
            };
            u64::from(cut) << 48 | (saved & COUNT_MASK) << COUNT_BITS | (live + amount) & COUNT_MASK
        };
        change(self.0.update(AcqRel, Acquire, change)) >> COUNT_BITS & COUNT_MASK
    }

    fn live(&self) -> u64 {
        self.0.load(Acquire) & COUNT_MASK
    }
}

struct Tables<P> {
    protocol: CachePadded<P>,
    records: Vec<Record>,
    applied: Vec<CachePadded<Record>>,
}

impl<P: Protocol> Tables<P> {
    fn take_checkpoint(&self) -> Result<(), String> {
        let cut = self.protocol.cut();
        let values: u64 = self.records.iter().map(|record| record.add(0, cut)).sum();
        let requests: u64 = self.applied.iter().map(|count| count.add(0, cut)).sum();
        expect_equal(
            "sum of a checkpoint",
            values & COUNT_MASK,
            requests & COUNT_MASK,
        )
    }
}

pub struct Checkpointed<P> {
    tables: Arc<Tables<P>>,
    inputs: Arc<Inputs>,
    writes: u64,
}

/// The background thread, which lives as long as the first worker.
type Checkpointer = (Sender<()>, JoinHandle<Result<(), String>>);

#[inline(never)]
fn start_checkpointer(take_one: Box<dyn Fn() -> Result<(), String> + Send>) -> Checkpointer {
    let (stop, stopped) = channel();
    let thread = thread::spawn(move || {
        loop {
            take_one()?;
            if stopped.recv_timeout(INTERVAL) != Err(RecvTimeoutError::Timeout) {
                return Ok(());
            }
        }
    });
    (stop, thread)
}

pub struct Worker<'a> {
    requests: Replay<'a, Request>,
    applied: &'a Record,
    writes: u64,
    checkpointer: Option<Checkpointer>,
}

impl<P: Protocol> Contender for Checkpointed<P> {
    type Inputs = Inputs;
    type Variant = ();
    type Worker<'a> = Worker<'a>;
    type Tally = (u64, Result<(), String>);

    fn build(inputs: Arc<Inputs>, (): ()) -> Self {
        let tables = Tables {
            protocol: CachePadded::default(),
            records: (0..inputs.requests.keys)
                .map(|_| Record::default())
                .collect(),
            applied: inputs
                .requests
                .threads
                .iter()
                .map(|_| CachePadded::default())
                .collect(),
        };
        Self {
            tables: Arc::new(tables),
            inputs,
            writes: 0,
        }
    }

    fn operations_per_step(&self) -> u64 {
        self.inputs.region.into()
    }

    fn worker(&self, thread: usize) -> Worker<'_> {
        let checkpointer = (thread == 0 && P::CHECKPOINTS).then(|| {
            let tables = Arc::clone(&self.tables);
            start_checkpointer(Box::new(move || tables.take_checkpoint()))
        });
        Worker {
            requests: self.inputs.requests.threads[thread].replay_from(0),
            applied: &self.tables.applied[thread],
            writes: 0,
            checkpointer,
        }
    }

    #[inline(always)]
    fn step(&self, worker: &mut Worker<'_>) {
        let (_region, cut) = self.tables.protocol.enter();
        for _ in 0..self.inputs.region {
            let request = worker.requests.advance();
            let record = &self.tables.records[request.key as usize];
            if request.is_write {
                worker.applied.add(1, cut);
                record.add(1, cut);
                worker.writes += 1;
            } else {
                std::hint::black_box(record.live());
            }
        }
    }

    fn finish(&self, worker: Worker<'_>) -> Self::Tally {
        let checkpoints = worker.checkpointer.map_or(Ok(()), |(stop, thread)| {
            drop(stop);
            thread
                .join()
                .unwrap_or(Err("the checkpointer panicked".into()))
        });
        (worker.writes, checkpoints)
    }

    fn verify(&mut self, run: Finished<Self::Tally>) -> Verdict {
        for (writes, checkpoints) in run.tallies {
            checkpoints?;
            self.writes += writes;
        }
        let sum: u64 = self.tables.records.iter().map(Record::live).sum();
        expect_equal(
            "sum of the records",
            sum & COUNT_MASK,
            self.writes & COUNT_MASK,
        )?;
        if P::CHECKPOINTS {
            let protocol = &P::default();
            let request = |inside: &mut dyn FnMut()| {
                let _region = protocol.enter();
                inside();
            };
            expect_exclusion("a cut ends during a request", &request, &|afterwards| {
                protocol.cut();
                afterwards();
            })?;
        }
        Ok(Vec::new())
    }
}
