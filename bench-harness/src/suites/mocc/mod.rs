//! The experiments of "Mostly-Optimistic Concurrency Control for Highly Contended Dynamic Workloads on
//! a Thousand Cores" (Wang and Kimura).

mod engines;
mod lock;
mod tpcc;
mod two_tables;

use std::collections::BTreeMap;

use concread::bptree::BptreeMap;
use concread::hashtrie::HashTrie;
use parking_lot::Mutex;
use rand::seq::{SliceRandom, index};

use super::ledger::peers::Locked;
use super::ledger::{self, Access, Booked, Reads};
use super::ordered::{LockedBTree, SkipList};
use crate::contender::Role::{Baseline, Ours, Peer};
use crate::experiment::{Billing, Case, Experiment, Life, Lineup, Sizing, Suite};
use crate::ycsb::{Strings, Workload, Ycsb, lineup};
use engines::{Accounts, Mocc, NoWait, Occ, Pcc, Records, Thomasian, Threshold, WaitDie};
use tpcc::Tpcc;
use two_tables::{LongScan, Shifting};

const MILLION: u64 = 1_000_000;
const HOT_RECORDS: u64 = 50;
const OPERATIONS: usize = 10;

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
            summary: "the five TPC-C transactions, with a warehouse for each thread",
            cases: tpcc,
        },
    ],
    tour: &["hot-10", "large-2"],
    workload,
};

/// Adds every protocol, as the contender `$contender<Protocol>`.
macro_rules! every_protocol {
    ($lineup:expr, $($contender:ident)::+) => {
        $lineup
            .with::<$($contender)::+<Mocc>>("mocc", Ours)
            .with::<$($contender)::+<Occ>>("occ", Baseline)
            .with::<$($contender)::+<Pcc>>("pcc", Baseline)
            .with::<$($contender)::+<Thomasian>>("thomasian", Baseline)
            .on_request()
            .with::<$($contender)::+<WaitDie>>("wait-die", Baseline)
            .on_request()
            .with::<$($contender)::+<NoWait>>("no-wait", Baseline)
            .on_request()
    };
}

type Transacted<E> = Booked<Accounts<E>>;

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
        Reads::SumToZero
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
    every_protocol!(lineup, Transacted)
        .with::<Booked<Locked<Mutex<BTreeMap<_, _>>>>>("mutex-btreemap", Baseline)
        .with::<Booked<BptreeMap<_, _>>>("concread", Peer)
        // The others keep their keys in order, and can scan.
        .with::<Booked<HashTrie<_, _>>>("concread-trie", Peer)
        .on_request()
        .with::<Booked<surrealmx::Database>>("surrealmx", Peer)
        .case()
}

fn shifting(sizing: Sizing) -> Result<Vec<Case>, String> {
    let case = two_tables::lineup("read-then-write", sizing.choose(MILLION, MILLION))
        .life(Life::Filling)
        .with::<Shifting<Mocc>>("mocc", Ours)
        .with::<Shifting<Threshold<0>>>("threshold-0", Ours)
        .with::<Shifting<Threshold<4>>>("threshold-4", Ours)
        .with::<Shifting<Threshold<14>>>("threshold-14", Ours)
        .with::<Shifting<Threshold<20>>>("threshold-20", Ours);
    Ok(vec![case.case()])
}

fn long_scan(sizing: Sizing) -> Result<Vec<Case>, String> {
    let lineup = two_tables::lineup("scan-1000", sizing.choose(MILLION, MILLION));
    let mut case = every_protocol!(lineup, LongScan).case();
    // The paper's table is about it.
    case.entrants
        .iter_mut()
        .for_each(|entrant| entrant.is_on_request &= entrant.name != "thomasian");
    Ok(vec![case])
}

fn tpcc(sizing: Sizing) -> Result<Vec<Case>, String> {
    let scale = tpcc::Scale::with_items(sizing.choose(10_000, tpcc::STANDARD_ITEMS));
    let lineup = Lineup::new("standard-mix", move |shape| {
        tpcc::Inputs::draw(scale, shape)
    });
    Ok(vec![
        every_protocol!(lineup.life(Life::Growing).bytes(scale.bytes()), Tpcc).case(),
    ])
}

fn workload(name: &str, workload: &Workload) -> Result<Case, String> {
    type OneByOne<E> = Ycsb<Strings, Records<E>>;
    Ok(
        every_protocol!(lineup::<Strings>(name, *workload), OneByOne)
            .with::<Ycsb<_, SkipList<_>>>("crossbeam-skiplist", Peer)
            .with::<Ycsb<_, LockedBTree<_>>>("rwlock-btreemap", Peer)
            .case(),
    )
}
