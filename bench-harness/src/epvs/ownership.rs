//! A shard checks that it owns a key's bucket, and serves the request in the same region.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use harness_core::check::expect_equal;
use harness_core::contender::{Contender, Finished, Verdict};
use harness_core::experiment::Shape;
use harness_core::families::Hasher;
use harness_core::ring::{self, Replay, Ring};
use rand::RngExt;

use super::schemes::{Scheme, check_exclusion};

pub type Owned = HashSet<u16, Hasher>;

#[derive(Clone, Copy)]
pub struct Request {
    pub key: u32,
    pub is_write: bool,
}

/// Reads and writes in equal shares, uniform over the keys.
pub struct Requests {
    pub keys: usize,
    pub threads: Vec<Ring<Request>>,
}

impl Requests {
    pub fn draw(keys: u64, shape: Shape) -> Self {
        let len = (keys as usize).clamp(ring::SHORTEST, (1 << 24) / shape.threads.min(256));
        let threads = shape.per_thread(|rng| {
            Ring::from_fn(len, || Request {
                key: rng.random_range(0..keys) as u32,
                is_write: rng.random(),
            })
        });
        Self {
            keys: keys as usize,
            threads,
        }
    }
}

#[inline(never)]
fn every_bucket() -> Owned {
    (0..=u16::MAX).collect()
}

pub struct Shard<S> {
    owned: S,
    records: Vec<AtomicU64>,
    requests: Arc<Requests>,
    writes: u64,
}

#[derive(Default)]
pub struct Tally {
    writes: u64,
    refused: u64,
}

impl<S: Scheme<Owned>> Contender for Shard<S> {
    type Inputs = Requests;
    type Variant = ();
    type Worker<'a> = (S::Local<'a>, Replay<'a, Request>, Tally);
    type Tally = Tally;

    fn build(requests: Arc<Requests>, (): ()) -> Self {
        Self {
            owned: S::new(every_bucket(), super::USUAL_TABLE_SLOTS),
            records: super::counters(requests.keys),
            requests,
            writes: 0,
        }
    }

    fn worker(&self, thread: usize) -> Self::Worker<'_> {
        (
            self.owned.local(),
            self.requests.threads[thread].replay_from(0),
            Tally::default(),
        )
    }

    #[inline(always)]
    fn step<'a>(&'a self, (local, requests, tally): &mut Self::Worker<'a>) {
        let &Request { key, is_write } = requests.advance();
        self.owned.read(local, |owned| {
            let record = &self.records[key as usize];
            if !owned.contains(&(key as u16)) {
                tally.refused += 1;
            } else if is_write {
                record.fetch_add(1, Relaxed);
                tally.writes += 1;
            } else {
                std::hint::black_box(record.load(Relaxed));
            }
        });
    }

    fn finish<'a>(&'a self, (_, _, tally): Self::Worker<'a>) -> Tally {
        tally
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        for tally in run.tallies {
            expect_equal("requests refused", tally.refused, 0)?;
            self.writes += tally.writes;
        }
        let sum = self.records.iter().map(|record| record.load(Relaxed)).sum();
        expect_equal("sum of the records", sum, self.writes)?;
        check_exclusion::<S, _>()?;
        Ok(Vec::new())
    }
}
