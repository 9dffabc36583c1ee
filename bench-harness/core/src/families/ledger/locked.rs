//! Ledgers from plain data and locks.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Mutex, RwLock};

use super::{Access, Audited, Booked, Ledger, Script, Totalled, Transaction, opening_balance};
use crate::contender::Role::Peer;
use crate::experiment::Lineup;
use crate::families::Hasher;
use crate::families::locks::{Lock, Locked};

impl Lineup<Script> {
    pub fn with_locked_arrays(self) -> Self {
        self.with::<Booked<Locked<parking_lot::RwLock<Vec<_>>>>>("rwlock", Peer)
            .with::<Booked<Locked<RwLock<Vec<_>>>>>("std-rwlock", Peer)
            .with::<Booked<Locked<Mutex<Vec<_>>>>>("std-mutex", Peer)
    }

    pub fn with_locked_hash_map(self) -> Self {
        self.with::<Booked<Locked<Mutex<HashMap<_, _, Hasher>>>>>("mutex-hashmap", Peer)
    }

    pub fn with_audited_trees<const SUMS: bool>(self) -> Self {
        self.with::<Audited<Locked<Mutex<BTreeMap<_, _>>>, SUMS>>("mutex-btreemap", Peer)
            .with::<Audited<Locked<RwLock<BTreeMap<_, _>>>, SUMS>>("rwlock-btreemap", Peer)
    }

    pub fn with_locked_trees(self) -> Self {
        self.with::<Booked<Locked<Mutex<BTreeMap<_, _>>>>>("mutex-btreemap", Peer)
            .with::<Booked<Locked<RwLock<BTreeMap<_, _>>>>>("rwlock-btreemap", Peer)
            .with::<Booked<RowLocks>>("row-locks", Peer)
            .caveat("fixed rows; a transaction names its keys in advance")
    }
}

pub trait Balances {
    fn open(accounts: u32) -> Self;
    fn of(&self, account: u32) -> i64;
    fn of_mut(&mut self, account: u32) -> &mut i64;
}

impl Balances for Vec<i64> {
    fn open(accounts: u32) -> Self {
        (0..accounts).map(opening_balance).collect()
    }

    #[inline(always)]
    fn of(&self, account: u32) -> i64 {
        self[account as usize]
    }

    #[inline(always)]
    fn of_mut(&mut self, account: u32) -> &mut i64 {
        &mut self[account as usize]
    }
}

macro_rules! map_of_balances {
    ($map:ty) => {
        impl Balances for $map {
            fn open(accounts: u32) -> Self {
                (0..accounts).map(|it| (it, opening_balance(it))).collect()
            }

            #[inline(always)]
            fn of(&self, account: u32) -> i64 {
                self[&account]
            }

            #[inline(always)]
            fn of_mut(&mut self, account: u32) -> &mut i64 {
                self.get_mut(&account).expect("it exists")
            }
        }
    };
}

map_of_balances!(BTreeMap<u32, i64>);
map_of_balances!(HashMap<u32, i64, Hasher>);

impl<L: Lock<Data: Balances>> Ledger for Locked<L> {
    type Variant = ();
    type Local<'a> = ();

    fn new(accounts: u32, (): ()) -> Self {
        Self(L::around(Balances::open(accounts)))
    }

    fn local(&self) {}

    #[inline(always)]
    fn run(&self, (): &mut (), transaction: Transaction, _: &mut u64) -> i64 {
        if transaction.writes {
            let mut balances = self.0.exclusive();
            transaction.sum(|access| access.apply(balances.of_mut(access.account)))
        } else {
            let balances = self.0.shared();
            transaction.sum(|access| balances.of(access.account))
        }
    }
}

impl<L: Lock<Data = BTreeMap<u32, i64>>> Totalled for Locked<L> {
    fn total(&self) -> i64 {
        self.0.shared().values().sum()
    }
}

type Row = parking_lot::RwLock<i64>;

/// A map that never changes, of rows that are locked in key order and held to the end.
pub struct RowLocks(BTreeMap<u32, Row>);

/// Room that a thread reuses, so that no transaction allocates.
#[derive(Default)]
pub struct Held<'a> {
    rows: Vec<(Access, &'a Row)>,
    reading: Vec<parking_lot::RwLockReadGuard<'a, i64>>,
    writing: Vec<parking_lot::RwLockWriteGuard<'a, i64>>,
}

impl Ledger for RowLocks {
    type Variant = ();
    type Local<'a> = Held<'a>;

    fn new(accounts: u32, (): ()) -> Self {
        Self(
            (0..accounts)
                .map(|it| (it, opening_balance(it).into()))
                .collect(),
        )
    }

    fn local(&self) -> Held<'_> {
        Held::default()
    }

    #[inline(always)]
    fn run<'a>(&'a self, held: &mut Held<'a>, transaction: Transaction, _: &mut u64) -> i64 {
        // Finding every row first lets the cache misses overlap, and keeps them outside the locks.
        let rows = transaction.accesses.iter();
        held.rows
            .extend(rows.map(|&access| (access, &self.0[&access.account])));
        held.rows.sort_unstable_by_key(|(access, _)| access.account);
        let mut sum = 0;
        for uses in held.rows.chunk_by(|a, b| a.0.account == b.0.account) {
            if uses.iter().all(|(access, _)| access.change == 0) {
                sum += **held.reading.push_mut(uses[0].1.read()) * uses.len() as i64;
            } else {
                let balance = held.writing.push_mut(uses[0].1.write());
                sum += uses
                    .iter()
                    .map(|(access, _)| access.apply(balance))
                    .sum::<i64>();
            }
        }
        held.rows.clear();
        held.reading.clear();
        held.writing.clear();
        sum
    }
}
