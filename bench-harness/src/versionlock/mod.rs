//! The experiments of "Optimistic Concurrency Control Using Version Locks".

mod bucket_table;
mod cell;
mod maps;

use harness_core::Placement;
use harness_core::contender::Role::{Baseline, Limit, Ours};
use harness_core::experiment::{Billing, Case, Experiment, Lineup, Sizing, Suite};
use harness_core::families::ycsb::Distribution::{Latest, Uniform, Zipfian};
use harness_core::families::ycsb::{
    Batched, Mix, Numbers, Script, Strings, Workload, Ycsb, batched_lineup, lineup,
};
use sync_core::Topology;

use bucket_table::{BucketTable, NoLatch};

const MILLION: u64 = 1_000_000;

pub const SUITE: Suite = Suite {
    name: "versionlock",
    experiments: &[
        Experiment {
            name: "ycsb",
            billing: Billing::Headline,
            repeats: Some("Figs. 5, 6"),
            summary: "YCSB A to D on a map from u64 to u64",
            cases: ycsb,
        },
        Experiment {
            name: "ycsb-strings",
            billing: Billing::Headline,
            repeats: None,
            summary: "YCSB A to C with string keys and 100-byte values",
            cases: ycsb_strings,
        },
        Experiment {
            name: "ycsb-batch",
            billing: Billing::OnRequest,
            repeats: None,
            summary: "YCSB A to C from u64 to u64, sixteen keys at a time",
            cases: ycsb_batch,
        },
        Experiment {
            name: "numa",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 7"),
            summary: "threads on one node, memory on the same or another",
            cases: numa,
        },
        Experiment {
            name: "growth",
            billing: Billing::OnRequest,
            repeats: None,
            summary: "fill a map from empty: throughput, p99, bytes for each entry",
            cases: growth,
        },
        Experiment {
            name: "cell",
            billing: Billing::OnRequest,
            repeats: None,
            summary: "read and write one shared 32-byte value",
            cases: cell::cases,
        },
    ],
    tour: &["a-zipf", "c-uniform"],
    workload,
};

fn ycsb(sizing: Sizing) -> Result<Vec<Case>, String> {
    let records = sizing.choose(MILLION, 64 * MILLION);
    let cases = [
        ("a-uniform", Mix::A, Uniform),
        ("b-uniform", Mix::B, Uniform),
        ("c-uniform", Mix::C, Uniform),
        ("a-zipf", Mix::A, Zipfian),
        ("b-zipf", Mix::B, Zipfian),
        ("c-zipf", Mix::C, Zipfian),
        ("d-latest", Mix::D, Latest),
    ];
    let case = |(name, mix, keys)| presized_maps(name, Workload::new(records, mix, keys));
    Ok(cases.map(case).into())
}

fn ycsb_strings(sizing: Sizing) -> Result<Vec<Case>, String> {
    let records = sizing.choose(MILLION / 4, 16 * MILLION);
    let cases = [("a-zipf", Mix::A), ("b-zipf", Mix::B), ("c-zipf", Mix::C)];
    let case = |(name, mix)| string_maps(name, Workload::new(records, mix, Zipfian));
    Ok(cases.map(case).into())
}

fn ycsb_batch(sizing: Sizing) -> Result<Vec<Case>, String> {
    let records = sizing.choose(MILLION, 64 * MILLION);
    let cases = [
        ("a-uniform", Mix::A),
        ("b-uniform", Mix::B),
        ("c-uniform", Mix::C),
    ];
    let case = |(name, mix)| {
        batched_lineup(name, Workload::new(records, mix, Uniform))
            .with::<Batched<maps::Inline>>("versionlock", Ours)
            .with::<Batched<maps::General<Numbers>>>("versionlock-hashmap", Ours)
            .with_looping_maps()
            .case()
    };
    Ok(cases.map(case).into())
}

fn numa(sizing: Sizing) -> Result<Vec<Case>, String> {
    let nodes = Topology::system().nodes();
    let home = nodes.iter().find(|node| !node.cpus().is_empty());
    let home = home.ok_or("no node has a CPU")?.id();
    let away = nodes
        .iter()
        .map(|node| node.id())
        .find(|&node| node != home);
    let away = away.ok_or("it needs two NUMA nodes, and this machine has one")?;

    let records = sizing.choose(MILLION, 64 * MILLION);
    let mut cases = Vec::new();
    for (distance, memory) in [("local", home), ("remote", away)] {
        let placement = Placement {
            cpu_node: Some(home),
            memory_node: Some(memory),
        };
        drop(placement.bind_memory().map_err(|error| error.to_string())?);
        for (letter, mix) in [("a", Mix::A), ("b", Mix::B), ("c", Mix::C)] {
            let workload = Workload::new(records, mix, Uniform);
            cases.push(Case {
                placement: Some(placement),
                ..presized_maps(&format!("{letter}-{distance}"), workload)
            });
        }
    }
    Ok(cases)
}

fn growth(sizing: Sizing) -> Result<Vec<Case>, String> {
    let sizes = match sizing {
        Sizing::Usual => vec![MILLION, 10 * MILLION],
        Sizing::Full => vec![MILLION, 10 * MILLION, 64 * MILLION],
        Sizing::Exactly(size) => vec![size],
    };
    let case = |size: u64| {
        let name = match size % MILLION {
            0 => format!("{}m", size / MILLION),
            _ => size.to_string(),
        };
        growing_maps(&name, Workload::fill(size)).case()
    };
    Ok(sizes.into_iter().map(case).collect())
}

fn workload(name: &str, workload: &Workload) -> Result<Case, String> {
    match workload.mix.scan {
        0.0 => Ok(string_maps(name, workload.clone())),
        share => Err(format!(
            "scanproportion={share}: a hash map has no key order, so it cannot scan"
        )),
    }
}

fn growing_maps(name: &str, workload: Workload) -> Lineup<Script<Numbers>> {
    lineup(name, workload)
        .with::<Ycsb<_, maps::Inline>>("versionlock", Ours)
        .with::<Ycsb<_, maps::General<Numbers>>>("versionlock-hashmap", Ours)
        .with_leapfrog()
        .with_concurrent_hash_maps()
        .with_locked_hash_maps()
        .with_locked_trees()
}

fn presized_maps(name: &str, workload: Workload) -> Case {
    growing_maps(name, workload)
        .with::<Ycsb<_, BucketTable<parking_lot::RwLock<()>>>>("rwlock-table", Baseline)
        .with::<Ycsb<_, BucketTable<NoLatch>>>("unsync", Limit)
        .case()
}

fn string_maps(name: &str, workload: Workload) -> Case {
    lineup(name, workload)
        .with::<Ycsb<_, maps::General<Strings>>>("versionlock", Ours)
        .with_concurrent_hash_maps()
        .with_locked_hash_maps()
        .with_locked_trees()
        .case()
}
