//! The database under each protocol, as a ledger and as a YCSB store.

use std::marker::PhantomData;
use std::ops::Bound::{Included, Unbounded};

use mocc_mql::comparison::Protocol;
use mocc_mql::{Database, Table};

use crate::suites::ledger::{Ledger, Transaction};
use crate::ycsb::{Store, Strings};

pub trait Engine: Send + Sync + 'static {
    fn database() -> Database;
}

macro_rules! engines {
    ($($protocol:ident),+) => {$(
        pub enum $protocol {}

        impl Engine for $protocol {
            fn database() -> Database {
                Protocol::$protocol.database()
            }
        }
    )+};
}

engines!(Mocc, Occ, Pcc, Thomasian, WaitDie, NoWait);

pub enum Threshold<const H: u8> {}

impl<const H: u8> Engine for Threshold<H> {
    fn database() -> Database {
        Database::with_threshold(H)
    }
}

/// A table of zeros with keys from zero.
pub fn zeros(database: &Database, len: u32) -> Table<u32, i64> {
    let table = database.create_table();
    for start in (0..len).step_by(100) {
        database.transact(|tx| {
            (start..len)
                .take(100)
                .try_for_each(|key| tx.put(&table, key, 0))
        });
    }
    table
}

pub struct Accounts<E>(Database, Table<u32, i64>, PhantomData<E>);

impl<E: Engine> Ledger for Accounts<E> {
    type Local<'a> = ();
    const ABORTS: bool = true;

    fn new(accounts: u32) -> Self {
        let database = E::database();
        let table = zeros(&database, accounts);
        Self(database, table, PhantomData)
    }

    fn local(&self) {}

    #[inline(always)]
    fn run(&self, (): &mut (), transaction: Transaction, attempts: &mut u64) -> i64 {
        transact(&self.0, &self.1, transaction, attempts)
    }
}

/// One copy for all protocols, so that they differ in nothing but their locking.
#[inline(never)]
fn transact(
    database: &Database,
    table: &Table<u32, i64>,
    transaction: Transaction,
    attempts: &mut u64,
) -> i64 {
    database.transact(|tx| {
        *attempts += 1;
        transaction.accesses.iter().try_fold(0, |sum, access| {
            let balance = match access.change {
                0 => tx.get(table, &access.account)?.copied(),
                _ => tx.update(table, &access.account, |balance| access.apply(balance))?,
            };
            Ok(sum + balance.expect("it exists"))
        })
    })
}

/// Each operation is a transaction of its own.
pub struct Records<E>(Database, Table<String, Box<[u8]>>, PhantomData<E>);

impl<E: Engine> Store<Strings> for Records<E> {
    type Session<'a> = ();

    fn with_capacity(_: usize) -> Self {
        let database = E::database();
        let table = database.create_table();
        Self(database, table, PhantomData)
    }

    fn session(&self) {}

    fn read(&self, (): &(), key: &str, mut copy: impl FnMut(&[u8]) -> u64) -> Option<u64> {
        self.0
            .transact(|tx| Ok(tx.get(&self.1, key)?.map(|value| copy(value))))
    }

    fn update(&self, (): &(), key: &str, value: &[u8]) -> bool {
        self.0
            .transact(|tx| tx.update(&self.1, key, |old| old.copy_from_slice(value)))
            .is_some()
    }

    fn insert(&self, (): &(), key: &str, value: &[u8]) -> bool {
        self.0
            .transact(|tx| tx.try_insert(&self.1, key.into(), value.into()))
    }

    fn scan(&self, (): &(), start: &str, count: usize, mut copy: impl FnMut(&[u8])) {
        let values = self.0.transact(|tx| {
            let entries = tx.range::<_, _, str, _>(&self.1, (Included(start), Unbounded));
            entries
                .take(count)
                .map(|entry| Ok(entry?.1.clone()))
                .collect::<Result<Vec<_>, _>>()
        });
        values.iter().for_each(|value| copy(value));
    }

    fn len(&self) -> usize {
        self.0.transact(|tx| Ok(tx.iter(&self.1).count()))
    }
}
