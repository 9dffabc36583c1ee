//! TPC-C without terminals or think times. It is derived from that benchmark, and its figures are not
//! comparable with published ones.

mod check;
mod requests;
mod schema;
mod transactions;

use std::marker::PhantomData;
use std::sync::Arc;

use super::engines::Engine;
use crate::contender::{Contender, Finished, Metric, Verdict, abort_ratio, expect_equal};
use crate::experiment::Shape;
use crate::ring::{Replay, Ring};
use requests::Request;
use schema::Company;
use transactions::Outcome;

pub const STANDARD_ITEMS: u64 = 100_000;
const REQUESTS: usize = 1 << 14;

/// The specification's sizes, all scaled alike.
#[derive(Clone, Copy)]
pub struct Scale {
    items: u32,
    /// In each district, as are the initial orders.
    customers: u32,
}

impl Scale {
    pub fn with_items(items: u64) -> Self {
        Self {
            items: items.max(20) as u32,
            customers: (items * 3_000 / STANDARD_ITEMS).max(3) as u32,
        }
    }

    /// With a warehouse for each CPU.
    pub fn bytes(self) -> u64 {
        2_000 * u64::from(self.items) * sync_core::allowed_cpus().len() as u64
    }
}

pub struct Inputs {
    scale: Scale,
    seed: u64,
    /// For each thread, and so for each warehouse.
    requests: Vec<Ring<Request>>,
}

impl Inputs {
    pub fn draw(scale: Scale, shape: Shape) -> Self {
        let mut homes = 0..;
        let requests = shape.per_thread(|rng| {
            let home = homes.next().expect("the range is endless");
            Ring::from_fn(REQUESTS, || {
                Request::draw(rng, scale, home, shape.threads as u16)
            })
        });
        Self {
            scale,
            seed: shape.seed,
            requests,
        }
    }
}

pub struct Tpcc<E> {
    company: Company,
    inputs: Arc<Inputs>,
    engine: PhantomData<E>,
}

#[derive(Default)]
pub struct Tally {
    requests: u64,
    new_orders: u64,
    paid: i64,
    /// Rollbacks that should not have happened or should have, and rows that were missing.
    wrong_outcomes: u64,
}

impl<E: Engine> Contender for Tpcc<E> {
    type Inputs = Inputs;
    type Worker<'a> = (u16, Replay<'a, Request>, Tally);
    type Tally = Tally;

    fn build(inputs: Arc<Inputs>) -> Self {
        let company = Company::load(
            E::database(),
            inputs.scale,
            inputs.requests.len() as u16,
            inputs.seed,
        );
        Self {
            company,
            inputs,
            engine: PhantomData,
        }
    }

    fn worker(&self, thread: usize) -> Self::Worker<'_> {
        (
            thread as u16,
            self.inputs.requests[thread].replay_from(0),
            Tally::default(),
        )
    }

    fn step<'a>(&'a self, (home, requests, tally): &mut Self::Worker<'a>) {
        let request = requests.advance();
        tally.requests += 1;
        match (
            self.company.serve(*home, request, requests.position()),
            request.must_roll_back(self.inputs.scale),
        ) {
            (Outcome::Ordered, false) => tally.new_orders += 1,
            (Outcome::Paid(amount), false) => tally.paid += amount,
            (Outcome::Done, false) | (Outcome::UnknownItem, true) => {}
            _ => tally.wrong_outcomes += 1,
        }
    }

    fn finish<'a>(&'a self, (.., tally): Self::Worker<'a>) -> Tally {
        tally
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        let conflicts = self.company.database.stats().conflicts();
        for (home, tally) in (0..).zip(&run.tallies) {
            expect_equal("wrong outcomes", tally.wrong_outcomes, 0)?;
            self.company.check(home, tally, self.inputs.scale)?;
        }
        let requests = run.tallies.iter().map(|tally| tally.requests).sum();
        Ok(vec![(
            Metric::AbortRatio,
            abort_ratio(requests + conflicts, requests),
        )])
    }
}
