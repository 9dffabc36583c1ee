//! The same driver, giving a store sixteen keys at a time.

use std::array;
use std::sync::Arc;

use super::{Worker, Ycsb};
use crate::contender::{Contender, Finished, Verdict};
use crate::families::ycsb::check::Tally;
use crate::families::ycsb::records::{Numbers, Records};
use crate::families::ycsb::script::{Operation, Script};
use crate::families::ycsb::stamp::Stamp;
use crate::families::ycsb::store::{BATCH, BatchStore};

/// Runs a script from [`batched_lineup`](crate::families::ycsb::batched_lineup).
pub struct Batched<S>(Ycsb<Numbers, S>);

impl<S: BatchStore> Contender for Batched<S> {
    type Inputs = Script<Numbers>;
    type Variant = S::Variant;
    type Worker<'a> = Worker<'a, Numbers, S>;
    type Tally = Tally;

    fn build(script: Arc<Script<Numbers>>, variant: S::Variant) -> Self {
        Self(Ycsb::build(script, variant))
    }

    fn worker(&self, thread: usize) -> Self::Worker<'_> {
        self.0.worker(thread)
    }

    fn begin_batch<'a>(&'a self, worker: &mut Self::Worker<'a>, wanted: u64) -> u64 {
        self.0.begin_batch(worker, wanted)
    }

    fn operations_per_step(&self) -> u64 {
        BATCH as u64
    }

    #[inline(always)]
    fn step<'a>(&'a self, Worker { session, place, .. }: &mut Self::Worker<'a>) {
        let first = place.steps.position();
        let steps: [_; BATCH] = array::from_fn(|_| place.steps.advance());
        let keys = steps.map(|step| Numbers::with_key(step.draw, &(), |&key| key));
        let mut right = 0;
        if steps[0].operation == Operation::Read {
            let mut asked = (first..).zip(steps);
            self.0.store.read_batch(session, &keys, |found| {
                let (position, step) = asked.next().expect("one answer for each key");
                right += usize::from(place.tally.note_read(position, step.draw, found.map(Stamp)));
            });
        } else {
            let values = array::from_fn(|at| place.stamp(steps[at].draw, first + at as u64).0);
            right = self.0.store.update_batch(session, &keys, &values);
        }
        place.tally.wrong_answers += BATCH.abs_diff(right) as u64;
    }

    fn finish<'a>(&'a self, worker: Self::Worker<'a>) -> Tally {
        self.0.finish(worker)
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        self.0.verify(run)
    }
}
