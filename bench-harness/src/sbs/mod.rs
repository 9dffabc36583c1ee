//! The experiments of "Snapshot-based Synchronization: A Fast Replacement for Hand-over-Hand Locking"
//! (Gilad, Brown, Oskin and Etsion).

mod coupled;
mod cursors;
mod keys;
mod maps;
mod stm;

use std::sync::{Mutex, RwLock};

use harness_core::contender::Role::{Baseline, Limit, Ours, Peer};
use harness_core::experiment::{Billing, Case, Experiment, Sizing, Suite};
use harness_core::families::churn::{Churned, Setup};
use harness_core::families::locks::Locked;
use harness_core::families::ycsb::Distribution::Uniform;
use harness_core::families::ycsb::{Lengths, Mix, Numbers, Strings, Workload, Ycsb, lineup};
use sbs::{Options, Topology};

use coupled::{Coupled, GlobalLock, HandOverHand, RawSnapshots, Unsync};
use cursors::Cursors;
use keys::{Int, KeyType, Str};

const MILLION: u64 = 1_000_000;
const HALF: u32 = 50;

pub const SUITE: Suite = Suite {
    name: "sbs",
    experiments: &[
        Experiment {
            name: "tree",
            billing: Billing::Headline,
            repeats: Some("Figs. 4, 5"),
            summary: "a search tree with half look-ups, a quarter inserts and a quarter deletes",
            cases: tree,
        },
        Experiment {
            name: "size",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 6"),
            summary: "the same at several sizes",
            cases: size,
        },
        Experiment {
            name: "read-ratio",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 7"),
            summary: "from no look-ups to nothing else",
            cases: read_ratio,
        },
        Experiment {
            name: "optimizations",
            billing: Billing::OnRequest,
            repeats: Some("Section 3"),
            summary: "each in turn, with how often threads trailed, copied or gathered",
            cases: optimizations,
        },
        Experiment {
            name: "entrance",
            billing: Billing::OnRequest,
            repeats: Some("Section 4.5"),
            summary: "a tree of one key: the inverse of the throughput is the time at the head",
            cases: entrance,
        },
        Experiment {
            name: "stm",
            billing: Billing::OnRequest,
            repeats: Some("Figs. 4, 7"),
            summary: "the tree against software transactional memory",
            cases: stm,
        },
        Experiment {
            name: "maps",
            billing: Billing::OnRequest,
            repeats: None,
            summary: "the ordered map against other ordered maps, on YCSB A, C and E, and scans",
            cases: maps,
        },
    ],
    tour: &["int"],
    workload,
};

fn tree(sizing: Sizing) -> Result<Vec<Case>, String> {
    let setup = Setup::new(sizing.choose(MILLION, MILLION), 1, HALF);
    Ok(vec![
        every_scheme::<Int>("int".into(), setup),
        every_scheme::<Str>("str".into(), setup),
    ])
}

fn size(sizing: Sizing) -> Result<Vec<Case>, String> {
    let sizes = match sizing {
        Sizing::Usual => vec![1_000, 10_000, 100_000, MILLION],
        Sizing::Full => vec![100_000, MILLION, 10 * MILLION, 100 * MILLION],
        Sizing::Exactly(items) => vec![items],
    };
    let case = |items| every_scheme::<Int>(format!("int-{items}"), Setup::new(items, 1, HALF));
    Ok(sizes.into_iter().map(case).collect())
}

fn read_ratio(sizing: Sizing) -> Result<Vec<Case>, String> {
    let items = sizing.choose(MILLION / 10, MILLION);
    let case = |reads: u32| {
        every_scheme::<Int>(format!("reads-{reads}"), Setup::new(items, 1, 100 - reads))
    };
    Ok([0, 25, 50, 75, 100].map(case).into())
}

fn entrance(_: Sizing) -> Result<Vec<Case>, String> {
    let case =
        |(name, updates): (&str, _)| every_scheme::<Int>(name.into(), Setup::new(1, 1, updates));
    Ok([("read", 0), ("write", 100)].map(case).into())
}

fn optimizations(sizing: Sizing) -> Result<Vec<Case>, String> {
    let only = |switch_on: fn(&mut Options)| {
        let mut options = Options::plain();
        switch_on(&mut options);
        options
    };
    let variants = [
        ("sbs", Options::default()),
        ("plain", Options::plain()),
        ("copying", only(|it| it.copying = true)),
        ("trailing", only(|it| it.trailing = true)),
        ("passing-readers", only(|it| it.passing_readers = true)),
        ("chains", only(|it| it.chains = Some(Topology::system()))),
    ];
    let case = |(name, items): (&str, _)| {
        let mut lineup = Setup::new(items, 1, HALF).lineup(name.into());
        for (name, options) in variants {
            lineup = lineup.with_variant::<Churned<Cursors<Int>>>(name, Ours, options);
        }
        lineup.with_locked_trees().case()
    };
    Ok([
        ("small", 100),
        ("large", sizing.choose(MILLION / 10, MILLION)),
    ]
    .map(case)
    .into())
}

fn stm(sizing: Sizing) -> Result<Vec<Case>, String> {
    let case = |reads: u32| {
        Setup::new(sizing.choose(MILLION / 10, MILLION), 1, 100 - reads)
            .lineup(format!("reads-{reads}"))
            .with_variant::<Churned<Cursors<Int>>>("sbs", Ours, Options::default())
            .with::<Churned<stm::Transactional>>("fast-stm", Peer)
            .with_locked_trees()
            .case()
    };
    Ok([0, 50, 100].map(case).into())
}

fn every_scheme<K: KeyType>(name: String, setup: Setup) -> Case {
    setup
        .lineup(name)
        .with_variant::<Churned<Cursors<K>>>("sbs", Ours, Options::default())
        .with::<Churned<Coupled<K, RawSnapshots>>>("sbs-raw", Ours)
        .on_request()
        .with::<Churned<Coupled<K, HandOverHand>>>("hoh", Baseline)
        .with::<Churned<Coupled<K, GlobalLock>>>("mutex", Peer)
        .with::<Churned<Locked<RwLock<K::Map>>>>("rwlock-btreemap", Peer)
        .with::<Churned<Locked<Mutex<K::Map>>>>("mutex-btreemap", Peer)
        .with::<Churned<Coupled<K, Unsync>>>("unsync", Limit)
        .case()
}

fn maps(sizing: Sizing) -> Result<Vec<Case>, String> {
    let records = sizing.choose(MILLION / 4, 16 * MILLION);
    let scans = Mix {
        scan: 0.95,
        insert: 0.05,
        ..Mix::NONE
    };
    let uniform = |mix| Workload::new(records, mix, Uniform);
    let hundreds = Workload {
        scan_lengths: Lengths::Constant(100),
        ..uniform(Mix {
            scan: 1.0,
            ..Mix::NONE
        })
    };
    let case = |(name, workload)| {
        lineup::<Numbers>(name, workload)
            .with::<Ycsb<_, maps::Ours<_>>>("sbs", Ours)
            .with_skip_list()
            .with_tree_index()
            .with_locked_trees()
            .case()
    };
    Ok([
        ("a-uniform", uniform(Mix::A)),
        ("c-uniform", uniform(Mix::C)),
        ("e-uniform", uniform(scans)),
        ("scan-100", hundreds),
    ]
    .map(case)
    .into())
}

fn workload(name: &str, workload: &Workload) -> Result<Case, String> {
    let lineup =
        lineup::<Strings>(name, workload.clone()).with::<Ycsb<_, maps::Ours<_>>>("sbs", Ours);
    Ok(lineup
        .with_skip_list()
        .with_tree_index()
        .with_locked_trees()
        .case())
}
