//! The experiments of "MV-RLU: Scaling Read-Log-Update with Multi-Versioning" (Kim, Mathew, Kashyap,
//! Ramanathan and Min).

mod accounts;
mod collections;
mod sets;
mod stores;
mod variants;

use harness_core::contender::Role::{Baseline, Limit, Ours, Peer};
use harness_core::experiment::{Billing, Case, Experiment, Lineup, Sizing, Suite};
use harness_core::families::churn::{Churned, Setup};
use harness_core::families::ledger::{self, Access, Booked, Reads};
use harness_core::families::ycsb::{
    Distribution, Mix, Strings, Workload, Ycsb, Zipf, lineup, scramble,
};
use rand::RngExt;

use accounts::Accounts;
use sets::{Harris, Pointers, Rlu, Versioned, policy};
use variants::Variant::{Automatic, CapacityWatermark, ConcurrentCollection, MultiVersion, Ordo};

const ITEMS: u64 = 10_000;
const UPDATE_PERCENTS: [u32; 3] = [2, 20, 80];
const LIST: usize = 1;
const TREE: usize = 2;

pub const SUITE: Suite = Suite {
    name: "mvrlu",
    experiments: &[
        Experiment {
            name: "sets",
            billing: Billing::Headline,
            repeats: Some("Figs. 4, 5"),
            summary: "a hash table, a list and a tree at 2, 20 and 80% updates",
            cases: sets,
        },
        Experiment {
            name: "transfer",
            billing: Billing::Headline,
            repeats: None,
            summary: "move money between two accounts, or view ten",
            cases: transfer,
        },
        Experiment {
            name: "collections",
            billing: Billing::OnRequest,
            repeats: None,
            summary: "the hash map and the tree on a million pairs: get, put, fill and scan",
            cases: collections::cases,
        },
        Experiment {
            name: "size",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 6"),
            summary: "hash tables of three sizes, at 20% updates",
            cases: size,
        },
        Experiment {
            name: "skew",
            billing: Billing::OnRequest,
            repeats: Some("Figs. 1, 7"),
            summary: "a hash table under Zipfian keys",
            cases: skew,
        },
        Experiment {
            name: "factors",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 8"),
            summary: "from RLU to MV-RLU on a list, one feature at a time",
            cases: factors,
        },
        Experiment {
            name: "ycsb-txn",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 9"),
            summary: "transactions of 16 Zipfian accesses",
            cases: ycsb_transactions,
        },
        Experiment {
            name: "cache-db",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 10"),
            summary: "slots of trees, against a global reader-writer lock",
            cases: cache_db,
        },
    ],
    tour: &["hash-20", "bst-20"],
    workload,
};

fn sets(sizing: Sizing) -> Result<Vec<Case>, String> {
    let items = sizing.choose(ITEMS, ITEMS);
    let mut cases = Vec::new();
    for (structure, buckets) in [("hash", items.div_ceil(10)), ("list", 1), ("bst", 1)] {
        cases.extend(UPDATE_PERCENTS.map(|percent| {
            let (name, setup) = (
                format!("{structure}-{percent}"),
                Setup::new(items, buckets, percent),
            );
            match structure {
                "bst" => every_scheme::<TREE>(name, setup),
                _ => every_scheme::<LIST>(name, setup),
            }
        }));
    }
    Ok(cases)
}

fn size(sizing: Sizing) -> Result<Vec<Case>, String> {
    let sizes = match sizing {
        Sizing::Exactly(items) => vec![(items, 10)],
        _ => vec![(1_000, 1), (10_000, 10), (50_000, 10)],
    };
    let case = |(items, load): (u64, u64)| {
        every_scheme::<LIST>(
            format!("hash-{items}"),
            Setup::new(items, items.div_ceil(load), 20),
        )
    };
    Ok(sizes.into_iter().map(case).collect())
}

fn skew(sizing: Sizing) -> Result<Vec<Case>, String> {
    let case = |name, items: u64, buckets, percent, theta| {
        every_scheme::<LIST>(
            name,
            Setup {
                theta: Some(theta),
                ..Setup::new(items, buckets, percent)
            },
        )
    };
    let (few, items) = (sizing.choose(1_000, 1_000), sizing.choose(ITEMS, ITEMS));
    let mut cases = vec![case("small-10".into(), few, few, 10, 0.8)];
    for percent in UPDATE_PERCENTS {
        cases.extend([0.2, 0.6, 0.99].map(|theta| {
            case(
                format!("hash-{percent}-theta-{theta}"),
                items,
                items.div_ceil(10),
                percent,
                theta,
            )
        }));
    }
    Ok(cases)
}

fn factors(sizing: Sizing) -> Result<Vec<Case>, String> {
    let case = |percent| {
        Setup::new(sizing.choose(ITEMS, ITEMS), 1, percent)
            .lineup(format!("list-{percent}"))
            .with_variant::<Churned<Versioned<LIST>>>("mvrlu", Ours, Automatic)
            .with_variant::<Churned<Rlu<LIST>>>("rlu", Baseline, Automatic)
            .with_variant::<Churned<Rlu<LIST>>>("+ordo", Baseline, Ordo)
            .with_variant::<Churned<Versioned<LIST>>>("+multi-version", Ours, MultiVersion)
            .with_variant::<Churned<Versioned<LIST>>>("+concurrent-gc", Ours, ConcurrentCollection)
            .with_variant::<Churned<Versioned<LIST>>>("+capacity", Ours, CapacityWatermark)
            .with_variant::<Churned<Versioned<LIST>>>("+dereference", Ours, Ordo)
            .with_locked_trees()
            .case()
    };
    Ok(UPDATE_PERCENTS.map(case).into())
}

fn every_scheme<const N: usize>(name: String, setup: Setup) -> Case {
    let mut lineup = setup
        .lineup(name)
        .with_variant::<Churned<Versioned<N>>>("mvrlu", Ours, Automatic)
        .with_variant::<Churned<Versioned<N>>>("mvrlu-ordo", Ours, Ordo)
        .with_variant::<Churned<Rlu<N>>>("rlu", Baseline, Automatic)
        .with::<Churned<Pointers<policy::Rcu, N>>>("rcu", Baseline);
    if N == LIST {
        lineup = lineup.with::<Churned<Harris>>("harris", Baseline);
    }
    lineup = lineup
        .with::<Churned<Pointers<policy::Latched, N>>>("rwlock", Peer)
        .with_locked_trees();
    if setup.buckets > 1 {
        lineup = lineup.with_locked_hash_maps();
    }
    lineup
        .with::<Churned<Pointers<policy::Unsync, N>>>("unsync", Limit)
        .case()
}

fn transfer(sizing: Sizing) -> Result<Vec<Case>, String> {
    // Money stays within groups of ten, so that every view can be checked. They are not neighbours.
    let groups = sizing.choose(ITEMS, ITEMS).div_ceil(10) as u32;
    let case = |percent| {
        every_ledger(ledger::lineup(
            format!("w{percent}"),
            10 * groups,
            Reads::Conserved,
            move |rng, accesses| {
                let group = rng.random_range(0..groups);
                let access = |member: u32, change| Access {
                    account: group + member % 10 * groups,
                    change,
                };
                if rng.random_ratio(percent, 100) {
                    let (from, amount) = (rng.random_range(0..10), rng.random_range(1..100));
                    accesses.extend([
                        access(from, -amount),
                        access(from + rng.random_range(1..10), amount),
                    ]);
                } else {
                    accesses.extend((0..10).map(|member| access(member, 0)));
                }
            },
        ))
    };
    Ok(UPDATE_PERCENTS.map(case).into())
}

fn ycsb_transactions(sizing: Sizing) -> Result<Vec<Case>, String> {
    let records = sizing.choose(100_000, 10_000_000);
    let case = |percent| {
        let ranks = Zipf::with_theta(records, 0.7);
        every_ledger(ledger::lineup(
            format!("w{percent}"),
            records as u32,
            Reads::Unknown,
            move |rng, accesses| {
                accesses.extend((0..16).map(|_| Access {
                    account: (scramble(ranks.draw(rng)) % records) as u32,
                    change: rng.random_ratio(percent, 100).into(),
                }));
            },
        ))
    };
    Ok(UPDATE_PERCENTS.map(case).into())
}

fn every_ledger(lineup: Lineup<ledger::Script>) -> Case {
    lineup
        .with_variant::<Booked<Accounts>>("mvrlu", Ours, Automatic)
        .with_variant::<Booked<Accounts>>("mvrlu-ordo", Ours, Ordo)
        .with_concread(None)
        .with_left_right_and_stm()
        .with_locked_arrays()
        .with_locked_trees()
        .case()
}

fn cache_db(sizing: Sizing) -> Result<Vec<Case>, String> {
    let records = sizing.choose(100_000, 8_000_000);
    let case = |percent: u32| {
        let workload = Workload::new(
            records,
            Mix::updating(f64::from(percent) / 100.0),
            Distribution::Uniform,
        );
        lineup::<Strings>(&format!("w{percent}"), workload)
            .with::<Ycsb<_, stores::Slots>>("mvrlu", Ours)
            .with::<Ycsb<_, stores::LockedSlots>>("rwlock", Peer)
            .with_locked_trees()
            .with_locked_hash_maps()
            .case()
    };
    Ok([2, 20].map(case).into())
}

fn workload(name: &str, workload: &Workload) -> Result<Case, String> {
    Ok(lineup::<Strings>(name, workload.clone())
        .with::<Ycsb<_, stores::Tree>>("mvrlu-tree", Ours)
        .with::<Ycsb<_, stores::Hash>>("mvrlu-hash", Ours)
        .with::<Ycsb<_, stores::List>>("mvrlu-list", Ours)
        .with_skip_list()
        .with_locked_trees()
        .case())
}
