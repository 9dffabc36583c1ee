//! The experiments of "Mostly-Optimistic Concurrency Control for Highly Contended Dynamic Workloads on
//! a Thousand Cores" (Wang and Kimura).

mod lock;
mod protocols;
mod tables;
#[cfg(test)]
mod tests;
mod tpcc;
mod two_tables;

use harness_core::contender::Contender;
use harness_core::contender::Role::{Baseline, Ours, Peer};
use harness_core::experiment::{Billing, Case, Experiment, Life, Lineup, Sizing, Suite};
use harness_core::families::ledger::{self, Access, Audited, Booked, Reads};
use harness_core::families::ycsb::{Strings, Workload, Ycsb, lineup};
use mocc_mql::Database;
use mocc_mql::comparison::Protocol;
use mocc_mql::kind::{Hashed, Ordered};
use rand::RngExt;
use rand::seq::{SliceRandom, index};

use protocols::{Accounts, Locking, Records};
use tables::{BTreeMaps, OneMutex, Transactional};
use tpcc::{Company, Tpcc, Warehouses};
use two_tables::{LongScan, Shifting, TwoTables};

const MILLION: u64 = 1_000_000;
const HOT_RECORDS: u64 = 50;
const OPERATIONS: usize = 10;
const NO_ORDER: &str = "no key order, so no scans";

pub const SUITE: Suite = Suite {
    name: "mocc-mql",
    experiments: &[
        Experiment {
            name: "ycsb",
            billing: Billing::Headline,
            repeats: Some("Figs. 6, 7, 9"),
            summary: "ten operations on 50 records or a million, with 0, 2 or 10 writes",
            cases: ycsb,
        },
        Experiment {
            name: "lock",
            billing: Billing::Headline,
            repeats: Some("Table 1"),
            summary: "one reader-writer lock: throughput, p99 wait, spread between threads",
            cases: lock::cases,
        },
        Experiment {
            name: "async-lock",
            billing: Billing::OnRequest,
            repeats: None,
            summary: "one reader-writer lock among tasks, a tenth of whose operations write",
            cases: lock::tasks::cases,
        },
        Experiment {
            name: "audit",
            billing: Billing::OnRequest,
            repeats: None,
            summary: "transfers, while the last thread sums the whole table or rests",
            cases: audit,
        },
        Experiment {
            name: "contention",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 10"),
            summary: "eight reads and two writes, from 50 records to a million",
            cases: contention,
        },
        Experiment {
            name: "shifting",
            billing: Billing::OnRequest,
            repeats: Some("Fig. 8"),
            summary: "one record that is read and written by turns, over time",
            cases: shifting,
        },
        Experiment {
            name: "long-scan",
            billing: Billing::OnRequest,
            repeats: Some("Table 4"),
            summary: "read one hot record, scan a thousand, and write the first",
            cases: long_scan,
        },
        Experiment {
            name: "tpcc",
            billing: Billing::OnRequest,
            repeats: Some("Table 3"),
            summary: "the five TPC-C transactions, with a warehouse for each thread or one for all",
            cases: tpcc,
        },
    ],
    tour: &["hot-10", "large-2"],
    workload,
};

/// Adds the contender `C` under every protocol.
fn every_protocol<C: Contender<Variant = Locking>>(lineup: Lineup<C::Inputs>) -> Lineup<C::Inputs> {
    let add = |lineup: Lineup<_>, name, role, protocol| {
        lineup.with_variant::<C>(name, role, Locking::Protocol(protocol))
    };
    let mut lineup = add(lineup, "mocc", Ours, Protocol::Mocc);
    for (name, protocol) in [("occ", Protocol::Occ), ("pcc", Protocol::Pcc)] {
        lineup = add(lineup, name, Baseline, protocol);
    }
    for (name, protocol) in [
        ("thomasian", Protocol::Thomasian),
        ("wait-die", Protocol::WaitDie),
        ("no-wait", Protocol::NoWait),
    ] {
        lineup = add(lineup, name, Baseline, protocol).on_request();
    }
    lineup
}

fn ycsb(sizing: Sizing) -> Result<Vec<Case>, String> {
    let sizes = [
        ("hot", HOT_RECORDS),
        ("large", sizing.choose(MILLION, MILLION)),
    ];
    let cases = |(name, records)| {
        [0, 2, 10].map(|writes| random_order(format!("{name}-{writes}"), records, writes))
    };
    Ok(sizes.into_iter().flat_map(cases).collect())
}

fn contention(sizing: Sizing) -> Result<Vec<Case>, String> {
    let largest = sizing.choose(MILLION, MILLION).max(HOT_RECORDS);
    let sizes = [HOT_RECORDS, 100, 1_000, 10_000, 100_000, MILLION]
        .into_iter()
        .filter(|&records| records <= largest);
    Ok(sizes
        .map(|records| random_order(format!("records-{records}"), records, 2))
        .collect())
}

/// Ten different records, of which `writes` are incremented.
fn random_order(name: String, records: u64, writes: usize) -> Case {
    let records = (records as usize).max(OPERATIONS);
    let reads = if writes == 0 {
        Reads::Conserved
    } else {
        Reads::Unknown
    };
    let lineup = ledger::lineup(name, records as u32, reads, move |rng, accesses| {
        let (start, chosen) = (accesses.len(), index::sample(rng, records, OPERATIONS));
        let access = |(place, account)| Access {
            account: account as u32,
            change: (place < writes).into(),
        };
        accesses.extend(chosen.iter().enumerate().map(access));
        accesses[start..].shuffle(rng);
    });
    let mocc = Locking::Protocol(Protocol::Mocc);
    every_protocol::<Booked<Accounts>>(lineup)
        .with_variant::<Booked<Accounts<Ordered, true>>>("mocc-batch", Ours, mocc)
        .with_variant::<Booked<Accounts<Hashed, true>>>("mocc-hash", Ours, mocc)
        .with_locked_trees()
        .with_locked_hash_map()
        .caveat(NO_ORDER)
        .with_concread(Some(NO_ORDER))
        .with_surrealmx()
        .case()
}

fn audit(sizing: Sizing) -> Result<Vec<Case>, String> {
    fn case<const SUMS: bool>(name: &str, records: usize) -> Case {
        let transfers = ledger::lineup(
            name,
            records as u32,
            Reads::Unknown,
            move |rng, accesses| {
                let amount = rng.random_range(1..100);
                let ends = index::sample(rng, records, 2)
                    .into_iter()
                    .zip([-amount, amount]);
                accesses.extend(ends.map(|(account, change)| Access {
                    account: account as u32,
                    change,
                }));
            },
        );
        transfers
            .with_variant::<Audited<Accounts, SUMS>>(
                "mocc",
                Ours,
                Locking::Protocol(Protocol::Mocc),
            )
            .with_audited_trees::<SUMS>()
            .case()
    }
    let records = sizing.choose(100_000, MILLION).max(2) as usize;
    Ok(vec![
        case::<false>("no-sums", records),
        case::<true>("sums", records),
    ])
}

fn shifting(sizing: Sizing) -> Result<Vec<Case>, String> {
    let mut lineup = two_tables::lineup("read-then-write", sizing.choose(MILLION, MILLION));
    for (name, locking) in [
        ("mocc", Locking::Protocol(Protocol::Mocc)),
        ("threshold-0", Locking::Threshold(0)),
        ("threshold-4", Locking::Threshold(4)),
        ("threshold-14", Locking::Threshold(14)),
        ("threshold-20", Locking::Threshold(20)),
    ] {
        lineup = lineup
            .with_variant::<Shifting<Transactional<TwoTables<Database>>>>(name, Ours, locking);
    }
    let lineup = lineup.with::<Shifting<OneMutex<TwoTables<BTreeMaps>>>>("mutex-btreemap", Peer);
    Ok(vec![lineup.life(Life::Filling).case()])
}

fn long_scan(sizing: Sizing) -> Result<Vec<Case>, String> {
    let lineup = two_tables::lineup("scan-1000", sizing.choose(MILLION, MILLION));
    let mut case = every_protocol::<LongScan<Transactional<TwoTables<Database>>>>(lineup)
        .with::<LongScan<OneMutex<TwoTables<BTreeMaps>>>>("mutex-btreemap", Peer)
        .case();
    // The paper's table is about it.
    case.entrants
        .iter_mut()
        .for_each(|entrant| entrant.is_on_request &= entrant.name != "thomasian");
    Ok(vec![case])
}

fn tpcc(sizing: Sizing) -> Result<Vec<Case>, String> {
    let scale = tpcc::Scale::with_items(sizing.choose(10_000, tpcc::STANDARD_ITEMS));
    let case = |(name, warehouses)| {
        every_protocol::<Tpcc<Transactional<Company<Database>>>>(tpcc::lineup(
            name, scale, warehouses,
        ))
        .with::<Tpcc<OneMutex<Company<BTreeMaps>>>>("mutex-btreemap", Peer)
        .caveat("no rollback")
        .case()
    };
    let cases = [
        ("standard-mix", Warehouses::OneForEachThread),
        ("contended", Warehouses::OneForAll),
    ];
    Ok(cases.map(case).into())
}

fn workload(name: &str, workload: &Workload) -> Result<Case, String> {
    let lineup = every_protocol::<Ycsb<Strings, Records>>(lineup(name, workload.clone()));
    Ok(lineup.with_skip_list().with_locked_trees().case())
}
