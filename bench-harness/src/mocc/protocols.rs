//! The database under each protocol, as a ledger and as a YCSB store.

use std::ops::Bound::{Included, Unbounded};

use harness_core::families::ledger::{Ledger, Totalled, Transaction, opening_balance};
use harness_core::families::ycsb::{Store, Strings};
use mocc_mql::comparison::Protocol;
use mocc_mql::kind::{Hashed, KeyedBy, Ordered};
use mocc_mql::{Database, Table};

/// When the database takes locks.
#[derive(Clone, Copy)]
pub enum Locking {
    Protocol(Protocol),
    /// MOCC, with this threshold of temperature.
    Threshold(u8),
}

impl Locking {
    pub fn database(self) -> Database {
        match self {
            Self::Protocol(protocol) => protocol.database(),
            Self::Threshold(threshold) => Database::with_threshold(threshold),
        }
    }
}

/// With `IN_BATCHES`, a transaction reads all its accounts at once, and then writes.
pub struct Accounts<I = Ordered, const IN_BATCHES: bool = false>(Database, Table<u32, i64, I>);

/// A kind of table for the accounts.
pub trait Created: KeyedBy<u32> {
    fn table(database: &Database) -> Table<u32, i64, Self>;
}

impl Created for Ordered {
    fn table(database: &Database) -> Table<u32, i64> {
        database.create_table()
    }
}

impl Created for Hashed {
    fn table(database: &Database) -> Table<u32, i64, Self> {
        database.create_hash_table()
    }
}

impl<I: Created, const IN_BATCHES: bool> Ledger for Accounts<I, IN_BATCHES> {
    type Variant = Locking;
    type Local<'a> = ();
    const ABORTS: bool = true;

    fn new(accounts: u32, locking: Locking) -> Self {
        let database = locking.database();
        let table = I::table(&database);
        for start in (0..accounts).step_by(100) {
            let batch = || (start..accounts).take(100);
            database
                .transact(|tx| batch().try_for_each(|it| tx.put(&table, it, opening_balance(it))));
        }
        Self(database, table)
    }

    fn local(&self) {}

    #[inline(always)]
    fn run(&self, (): &mut (), transaction: Transaction, attempts: &mut u64) -> i64 {
        match IN_BATCHES {
            true => transact_in_a_batch(&self.0, &self.1, transaction, attempts),
            false => transact(&self.0, &self.1, transaction, attempts),
        }
    }
}

impl Totalled for Accounts {
    fn total(&self) -> i64 {
        (self.0).read(|snapshot| snapshot.iter(&self.1).map(|(_, balance)| balance).sum())
    }
}

/// No account comes twice in a transaction.
#[inline(never)]
fn transact_in_a_batch(
    database: &Database,
    table: &Table<u32, i64, impl KeyedBy<u32>>,
    Transaction { accesses, .. }: Transaction,
    attempts: &mut u64,
) -> i64 {
    database.transact(|tx| {
        *attempts += 1;
        let balances = tx.get_many(table, accesses.iter().map(|access| &access.account))?;
        accesses
            .iter()
            .zip(balances)
            .try_fold(0, |sum, (access, balance)| {
                let balance = balance.expect("it exists") + i64::from(access.change);
                if access.change != 0 {
                    tx.put(table, access.account, balance)?;
                }
                Ok(sum + balance)
            })
    })
}

/// One copy for the timed loop and the checks.
#[inline(never)]
fn transact(
    database: &Database,
    table: &Table<u32, i64, impl KeyedBy<u32>>,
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
pub struct Records(Database, Table<String, Box<[u8]>>);

impl Store<Strings> for Records {
    type Variant = Locking;
    type Session<'a> = ();

    fn new(_: usize, locking: Locking) -> Self {
        let database = locking.database();
        let table = database.create_table();
        Self(database, table)
    }

    fn session(&self) {}

    fn read(&self, (): &(), key: &str, mut copy: impl FnMut(&[u8]) -> u64) -> Option<u64> {
        self.0
            .transact(|tx| Ok(tx.get(&self.1, key)?.map(|value| copy(value))))
    }

    fn update(&self, (): &(), key: &str, value: &[u8]) -> bool {
        let replace = |old: &mut Box<[u8]>| match old.len() == value.len() {
            true => old.copy_from_slice(value),
            false => *old = value.into(),
        };
        self.0
            .transact(|tx| tx.update(&self.1, key, replace))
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
        self.0.transact(|tx| tx.len(&self.1))
    }
}
