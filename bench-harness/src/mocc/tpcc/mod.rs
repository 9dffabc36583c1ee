//! TPC-C without terminals or think times. It is derived from that benchmark, and its figures are not
//! comparable with published ones.

mod check;
mod requests;
mod schema;
mod transactions;

use std::sync::Arc;

use harness_core::check::expect_equal;
use harness_core::contender::{Contender, Finished, Metric, Verdict, abort_ratio};
use harness_core::experiment::{Life, Lineup, Shape};
use harness_core::ring::{Replay, Ring};

use super::tables::{Engine, Storage};
use requests::Request;
pub use schema::Company;
use schema::WarehouseId;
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
    fn bytes(self) -> u64 {
        2_000 * u64::from(self.items) * sync_core::allowed_cpus().len() as u64
    }
}

#[derive(Clone, Copy)]
pub enum Warehouses {
    OneForEachThread,
    OneForAll,
}

pub struct Inputs {
    scale: Scale,
    seed: u64,
    warehouses: u16,
    /// For each thread, with its warehouse.
    requests: Vec<(WarehouseId, Ring<Request>)>,
}

pub fn lineup(name: &str, scale: Scale, warehouses: Warehouses) -> Lineup<Inputs> {
    let draw = move |shape: Shape| {
        let warehouses = match warehouses {
            Warehouses::OneForEachThread => shape.threads as u16,
            Warehouses::OneForAll => 1,
        };
        let mut homes = (0..warehouses).cycle();
        let requests = shape.per_thread(|rng| {
            let home = homes.next().expect("there is a warehouse");
            let draw = || Request::draw(rng, scale, home, warehouses);
            (home, Ring::from_fn(REQUESTS, draw))
        });
        Inputs {
            scale,
            seed: shape.seed,
            warehouses,
            requests,
        }
    };
    Lineup::new(name, draw)
        .life(Life::Growing)
        .bytes(scale.bytes())
}

pub struct Tpcc<E> {
    engine: E,
    inputs: Arc<Inputs>,
}

pub struct Worker<'a> {
    thread: u64,
    home: WarehouseId,
    requests: Replay<'a, Request>,
    tally: Tally,
}

#[derive(Default)]
pub struct Tally {
    requests: u64,
    attempts: u64,
    new_orders: u64,
    lines: u64,
    deliveries: u64,
    paid: i64,
    /// Rollbacks that should not have happened or should have, and rows that were missing.
    wrong_outcomes: u64,
}

impl<S: Storage, E: Engine<Storage = S, Schema = Company<S>>> Contender for Tpcc<E> {
    type Inputs = Inputs;
    type Variant = E::Variant;
    type Worker<'a> = Worker<'a>;
    type Tally = Tally;

    fn build(inputs: Arc<Inputs>, variant: E::Variant) -> Self {
        let engine = E::new(variant);
        Company::load(&engine, inputs.scale, inputs.warehouses, inputs.seed);
        Self { engine, inputs }
    }

    fn worker(&self, thread: usize) -> Worker<'_> {
        let (home, requests) = &self.inputs.requests[thread];
        Worker {
            thread: thread as u64,
            home: *home,
            requests: requests.replay_from(0),
            tally: Tally::default(),
        }
    }

    fn step<'a>(&'a self, worker: &mut Worker<'a>) {
        let (request, tally) = (worker.requests.advance(), &mut worker.tally);
        // Each thread appends to a stretch of the history of its own.
        let serial = worker.thread << 48 | worker.requests.position();
        tally.requests += 1;
        let (Ok(outcome) | Err(outcome)) = self.engine.transact(|company, tx| {
            tally.attempts += 1;
            company.serve(tx, worker.home, request, serial)
        });
        match (outcome, request.must_roll_back(self.inputs.scale)) {
            (Outcome::Ordered(lines), false) => {
                tally.new_orders += 1;
                tally.lines += lines;
            }
            (Outcome::Paid(amount), false) => tally.paid += amount,
            (Outcome::Delivered(orders), false) => tally.deliveries += orders,
            (Outcome::Done, false) | (Outcome::UnknownItem, true) => {}
            _ => tally.wrong_outcomes += 1,
        }
    }

    fn finish<'a>(&'a self, worker: Worker<'a>) -> Tally {
        worker.tally
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        let total = run.tallies.iter().fold(Tally::default(), Tally::plus);
        expect_equal("wrong outcomes", total.wrong_outcomes, 0)?;
        let Inputs {
            warehouses, scale, ..
        } = *self.inputs;
        self.engine
            .untimed(&mut |company, tx| company.check(tx, warehouses, &total, scale))?;
        let aborts = (
            Metric::AbortRatio,
            abort_ratio(total.attempts, total.requests),
        );
        Ok(Vec::from_iter(E::ABORTS.then_some(aborts)))
    }
}

impl Tally {
    fn plus(self, other: &Self) -> Self {
        Self {
            requests: self.requests + other.requests,
            attempts: self.attempts + other.attempts,
            new_orders: self.new_orders + other.new_orders,
            lines: self.lines + other.lines,
            deliveries: self.deliveries + other.deliveries,
            paid: self.paid + other.paid,
            wrong_outcomes: self.wrong_outcomes + other.wrong_outcomes,
        }
    }
}
