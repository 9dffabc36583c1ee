//! The experiments of "Performant almost-latch-free data structures using epoch protection in more
//! depth" (Li, Chandramouli and Madden).

mod array;
mod bravo;
mod checkpoint;
mod guard;
mod ownership;
mod phases;
mod schemes;
#[cfg(test)]
mod tests;

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use arc_swap::ArcSwap;
use crossbeam_utils::sync::ShardedLock;
use epvs::Epvs;
use harness_core::contender::Role::{Baseline, Limit, Ours, Peer};
use harness_core::experiment::{Billing, Case, Experiment, Life, Lineup, Shape, Sizing, Suite};
use harness_core::families::locks::Locked;
use harness_core::ring::Ring;

use array::{Latched, Scripted};
use bravo::Bravo;
use checkpoint::{Checkpointed, Cpr, NoCheckpoints};
use guard::{Guarded, Setup};
use ownership::{Requests, Shard};
use schemes::{Cached, LeftRight, Pinned, Unsync};

const MILLION: u64 = 1_000_000;
/// The paper's size for BRAVO's table.
const USUAL_TABLE_SLOTS: usize = 4_096;
const RARELY: f64 = 1e-4;

const OLD_COPIES: &str = "a change does not wait for readers, who keep the old value";

type StdRwLock<T> = Locked<std::sync::RwLock<T>>;
type StdMutex<T> = Locked<std::sync::Mutex<T>>;
type ParkingLot<T> = Locked<parking_lot::RwLock<T>>;

pub const SUITE: Suite = Suite {
    name: "epvs",
    experiments: &[
        Experiment {
            name: "guard",
            billing: Billing::Headline,
            repeats: Some("Fig. 17"),
            summary: "enter, read, leave, with a transition at probability p",
            cases: guard,
        },
        Experiment {
            name: "array",
            billing: Billing::OnRequest,
            repeats: Some("Figs. 11-13"),
            summary: "reads, writes and pushes on a resizable array",
            cases: array,
        },
        Experiment {
            name: "table-size",
            billing: Billing::OnRequest,
            repeats: Some("Figs. 14, 18"),
            summary: "the size of the table of readers",
            cases: table_size,
        },
        Experiment {
            name: "ownership",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 15"),
            summary: "requests that check their bucket's owner",
            cases: ownership,
        },
        Experiment {
            name: "checkpoint",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 16"),
            summary: "requests during checkpoints, in fine or coarse regions",
            cases: checkpoint,
        },
        Experiment {
            name: "phases",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 19"),
            summary: "a version change split over several phases",
            cases: phases,
        },
        Experiment {
            name: "nesting",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 20"),
            summary: "regions of several instances, one inside another",
            cases: nesting,
        },
        Experiment {
            name: "sharing",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 21"),
            summary: "threads on one instance, or dealt to eight",
            cases: sharing,
        },
    ],
    tour: &["p0", "p1e-4"],
    workload: |_, _| Err("epvs has no key-value store to run a workload on".into()),
};

fn guard(_: Sizing) -> Result<Vec<Case>, String> {
    let cases = [("p0", 0.0), ("p1e-4", RARELY), ("p1e-2", 1e-2), ("p1", 1.0)];
    let case = |(name, probability)| every_scheme::<1>(name, Setup::with_probability(probability));
    Ok(cases.map(case).into())
}

fn nesting(_: Sizing) -> Result<Vec<Case>, String> {
    let setup = Setup::with_probability(0.0);
    Ok(vec![
        every_scheme::<1>("depth-1", setup),
        every_scheme::<4>("depth-4", setup),
    ])
}

fn sharing(_: Sizing) -> Result<Vec<Case>, String> {
    let case = |(name, instances)| {
        every_scheme::<1>(
            name,
            Setup {
                instances,
                ..Setup::with_probability(RARELY)
            },
        )
    };
    Ok([("shared", 1), ("separate", 8)].map(case).into())
}

fn table_size(sizing: Sizing) -> Result<Vec<Case>, String> {
    let largest = sizing.choose(1_024, 4_096).min(4_096) as usize;
    let sizes = [8, 128, 1_024, 4_096]
        .into_iter()
        .filter(|&slots| slots <= largest.max(8));
    let mut cases = Vec::from_iter(sizes.map(|slots| {
        let setup = Setup {
            table_slots: Some(slots),
            ..Setup::with_probability(RARELY)
        };
        Lineup::new(format!("slots-{slots}"), move |shape| setup.draw(shape))
            .with::<Guarded<Epvs<_>>>("epvs", Ours)
            .with::<Guarded<Pinned<_>>>("epvs-pinned", Ours)
            .with::<Guarded<StdRwLock<_>>>("std-rwlock", Peer)
            .with::<Guarded<Bravo<_>>>("bravo", Baseline)
            .case()
    }));
    let setup = array::Setup {
        table_slots: Some(128),
        ..array_setup(sizing, 0.0)
    };
    cases.push(every_array("array-128", setup));
    Ok(cases)
}

fn array(sizing: Sizing) -> Result<Vec<Case>, String> {
    let mut cases = vec![every_array("no-push", array_setup(sizing, 0.0))];
    for (suffix, delay) in [("", Duration::ZERO), ("-delay", Duration::from_millis(10))] {
        for percent in [10, 50] {
            let setup = array::Setup {
                delay,
                ..array_setup(sizing, f64::from(percent) / 100.0)
            };
            cases.push(every_array(&format!("push-{percent}{suffix}"), setup));
        }
    }
    Ok(cases)
}

fn ownership(sizing: Sizing) -> Result<Vec<Case>, String> {
    let keys = sizing.choose(MILLION, 64 * MILLION);
    let case = Lineup::new("a-uniform", move |shape| Requests::draw(keys, shape))
        .bytes(8 * keys)
        .with::<Shard<Epvs<_>>>("epvs", Ours)
        .with::<Shard<StdRwLock<_>>>("std-rwlock", Peer)
        .with::<Shard<ParkingLot<_>>>("parking-lot", Peer)
        .with::<Shard<ShardedLock<_>>>("sharded-lock", Peer)
        .with::<Shard<Bravo<_>>>("bravo", Baseline)
        .with::<Shard<Unsync<_>>>("unsync", Limit);
    Ok(vec![case.case()])
}

fn checkpoint(sizing: Sizing) -> Result<Vec<Case>, String> {
    let keys = sizing.choose(MILLION / 10, 64 * MILLION);
    let case = |(name, region)| {
        Lineup::new(name, move |shape| checkpoint::Inputs {
            requests: Requests::draw(keys, shape),
            region,
        })
        .bytes(8 * keys)
        .with::<Checkpointed<Epvs<_>>>("epvs", Ours)
        .with::<Checkpointed<StdRwLock<_>>>("std-rwlock", Peer)
        .with::<Checkpointed<ParkingLot<_>>>("parking-lot", Peer)
        .with::<Checkpointed<Cpr>>("cpr", Baseline)
        .with::<Checkpointed<NoCheckpoints>>("unsync", Limit)
        .case()
    };
    Ok([("fine", 1), ("coarse", 16_384)].map(case).into())
}

fn phases(_: Sizing) -> Result<Vec<Case>, String> {
    let case = |phases| {
        let draw = move |shape: Shape| phases::Inputs {
            phases,
            changes: shape.per_thread(|rng| Ring::coin(RARELY, rng)),
        };
        Lineup::new(format!("phases-{phases}"), draw)
            .with::<phases::Phased<Epvs<_>>>("epvs", Ours)
            .with::<phases::Phased<std::sync::RwLock<_>>>("std-rwlock", Peer)
            .case()
    };
    Ok([1, 2, 4, 8, 16].map(case).into())
}

fn every_scheme<const DEPTH: usize>(name: &str, setup: Setup) -> Case {
    Lineup::new(name, move |shape| setup.draw(shape))
        .with::<Guarded<Epvs<_>, DEPTH>>("epvs", Ours)
        .with::<Guarded<Pinned<_>, DEPTH>>("epvs-pinned", Ours)
        .with::<Guarded<StdRwLock<_>, DEPTH>>("std-rwlock", Peer)
        .with::<Guarded<StdMutex<_>, DEPTH>>("std-mutex", Peer)
        .with::<Guarded<ParkingLot<_>, DEPTH>>("parking-lot", Peer)
        .with::<Guarded<ShardedLock<_>, DEPTH>>("sharded-lock", Peer)
        .with::<Guarded<ArcSwap<_>, DEPTH>>("arc-swap", Peer)
        .caveat(OLD_COPIES)
        // Like `epvs-pinned`, it never enters or leaves.
        .with::<Guarded<Cached<_>, DEPTH>>("arc-swap-cached", Peer)
        .caveat(OLD_COPIES)
        .with::<Guarded<LeftRight<_>, DEPTH>>("left-right", Peer)
        .caveat(OLD_COPIES)
        .with::<Guarded<Bravo<_>, DEPTH>>("bravo", Baseline)
        .with::<Guarded<Unsync<_>, DEPTH>>("unsync", Limit)
        .case()
}

fn array_setup(sizing: Sizing, push_share: f64) -> array::Setup {
    array::Setup {
        operations: sizing.choose(MILLION, MILLION) as usize,
        push_share,
        delay: Duration::ZERO,
        table_slots: None,
    }
}

fn every_array(name: &str, setup: array::Setup) -> Case {
    let cpus = sync_core::allowed_cpus().len();
    Lineup::new(name, move |shape| setup.draw(shape))
        .life(Life::Filling)
        .bytes(64 * (setup.operations * cpus) as u64)
        .with::<Scripted<array::Ours<false>>>("epvs", Ours)
        .with::<Scripted<array::Ours<true>>>("epvs-two-phase", Ours)
        .with::<Scripted<array::Pinned>>("epvs-pinned", Ours)
        .with::<Scripted<Latched<StdRwLock<_>>>>("std-rwlock", Peer)
        .with::<Scripted<Latched<ParkingLot<_>>>>("parking-lot", Peer)
        .with::<Scripted<boxcar::Vec<_>>>("boxcar", Peer)
        .with::<Scripted<Latched<Bravo<_>>>>("bravo", Baseline)
        .with::<Scripted<Latched<Unsync<_>>>>("unsync", Limit)
        .case()
}

#[inline(never)]
fn counters(len: usize) -> Vec<AtomicU64> {
    (0..len).map(|_| AtomicU64::new(0)).collect()
}
