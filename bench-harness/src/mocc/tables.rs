//! Ordered tables and transactions, on the database or on std maps behind one mutex.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::sync::Mutex;

use mocc_mql::{Abort, Conflict, Database, Transaction};

use super::protocols::Locking;

pub trait Key: Ord + Copy + Send + Sync + 'static {}
pub trait Row: Clone + Send + Sync + 'static {}

impl<K: Ord + Copy + Send + Sync + 'static> Key for K {}
impl<V: Clone + Send + Sync + 'static> Row for V {}

#[derive(Clone, Copy)]
pub enum End {
    First,
    Last,
}

pub struct Table<S: Storage, K: Key, V: Row>(pub S::Map<K, V>);

/// A kind of table, and what a transaction can do with one.
pub trait Storage: Sized + 'static {
    type Map<K: Key, V: Row>;
    type Tx<'a>;

    /// Whether a transaction that gives up takes its writes back.
    const ROLLS_BACK: bool;

    fn table<K: Key, V: Row>(&self) -> Table<Self, K, V>;
    fn get<K: Key, V: Row, R>(
        tx: &Self::Tx<'_>,
        table: &Table<Self, K, V>,
        key: K,
        look: impl FnOnce(&V) -> R,
    ) -> Result<Option<R>, Conflict>;
    fn update<K: Key, V: Row, R>(
        tx: &Self::Tx<'_>,
        table: &Table<Self, K, V>,
        key: K,
        change: impl FnOnce(&mut V) -> R,
    ) -> Result<Option<R>, Conflict>;
    fn put<K: Key, V: Row>(
        tx: &Self::Tx<'_>,
        table: &Table<Self, K, V>,
        key: K,
        row: V,
    ) -> Result<(), Conflict>;
    fn remove<K: Key, V: Row>(
        tx: &Self::Tx<'_>,
        table: &Table<Self, K, V>,
        key: K,
    ) -> Result<(), Conflict>;
    fn scan<K: Key, V: Row>(
        tx: &Self::Tx<'_>,
        table: &Table<Self, K, V>,
        keys: RangeInclusive<K>,
        visit: impl FnMut(K, &V),
    ) -> Result<(), Conflict>;
    fn key_at<K: Key, V: Row>(
        tx: &Self::Tx<'_>,
        table: &Table<Self, K, V>,
        keys: RangeInclusive<K>,
        end: End,
    ) -> Result<Option<K>, Conflict>;
}

/// A set of tables.
pub trait Schema<S> {
    fn create(storage: &S) -> Self;
}

/// Runs transactions on a schema.
pub trait Engine: Sync + 'static {
    type Variant: Copy + Send + Sync;
    type Storage: Storage;
    type Schema;

    const ABORTS: bool;

    fn new(variant: Self::Variant) -> Self;
    /// Runs `body` again after each conflict.
    fn transact<R, E>(
        &self,
        body: impl FnMut(&Self::Schema, &Tx<Self>) -> Result<R, Abort<E>>,
    ) -> Result<R, E>;

    /// For loading and checking. One copy of the retry loop serves every caller.
    #[inline(never)]
    fn untimed(&self, body: Untimed<Self>) -> Result<(), String> {
        self.transact(body)
    }
}

pub type Tx<'a, E> = <<E as Engine>::Storage as Storage>::Tx<'a>;
type Untimed<'a, E> =
    &'a mut dyn FnMut(&<E as Engine>::Schema, &Tx<E>) -> Result<(), Abort<String>>;

pub struct Transactional<T>(Database, T);

impl<T: Schema<Database> + Sync + 'static> Engine for Transactional<T> {
    type Variant = Locking;
    type Storage = Database;
    type Schema = T;

    const ABORTS: bool = true;

    fn new(locking: Locking) -> Self {
        let database = locking.database();
        let tables = T::create(&database);
        Self(database, tables)
    }

    #[inline(always)]
    fn transact<R, E>(
        &self,
        mut body: impl FnMut(&T, &Transaction) -> Result<R, Abort<E>>,
    ) -> Result<R, E> {
        self.0.try_transact(|tx| body(&self.1, tx))
    }
}

impl Storage for Database {
    type Map<K: Key, V: Row> = mocc_mql::Table<K, V>;
    type Tx<'a> = Transaction<'a>;

    const ROLLS_BACK: bool = true;

    fn table<K: Key, V: Row>(&self) -> Table<Self, K, V> {
        Table(self.create_table())
    }

    #[inline]
    fn get<K: Key, V: Row, R>(
        tx: &Transaction,
        table: &Table<Self, K, V>,
        key: K,
        look: impl FnOnce(&V) -> R,
    ) -> Result<Option<R>, Conflict> {
        Ok(tx.get(&table.0, &key)?.map(look))
    }

    #[inline]
    fn update<K: Key, V: Row, R>(
        tx: &Transaction,
        table: &Table<Self, K, V>,
        key: K,
        change: impl FnOnce(&mut V) -> R,
    ) -> Result<Option<R>, Conflict> {
        tx.update(&table.0, &key, change)
    }

    #[inline(never)]
    fn put<K: Key, V: Row>(
        tx: &Transaction,
        table: &Table<Self, K, V>,
        key: K,
        row: V,
    ) -> Result<(), Conflict> {
        tx.put(&table.0, key, row)
    }

    fn remove<K: Key, V: Row>(
        tx: &Transaction,
        table: &Table<Self, K, V>,
        key: K,
    ) -> Result<(), Conflict> {
        tx.remove(&table.0, &key).map(drop)
    }

    #[inline]
    fn scan<K: Key, V: Row>(
        tx: &Transaction,
        table: &Table<Self, K, V>,
        keys: RangeInclusive<K>,
        mut visit: impl FnMut(K, &V),
    ) -> Result<(), Conflict> {
        for entry in tx.range(&table.0, keys) {
            let (&key, row) = entry?;
            visit(key, row);
        }
        Ok(())
    }

    #[inline]
    fn key_at<K: Key, V: Row>(
        tx: &Transaction,
        table: &Table<Self, K, V>,
        keys: RangeInclusive<K>,
        end: End,
    ) -> Result<Option<K>, Conflict> {
        Ok(end
            .of(tx.range(&table.0, keys))
            .transpose()?
            .map(|(&key, _)| key))
    }
}

/// Every table behind one mutex, which a transaction holds from its start to its end.
pub struct OneMutex<T, S = BTreeMaps>(Mutex<T>, PhantomData<fn(S)>);

impl<T, S> Engine for OneMutex<T, S>
where
    T: Schema<S> + Send + 'static,
    S: for<'a> Storage<Tx<'a> = ()> + Default,
{
    type Variant = ();
    type Storage = S;
    type Schema = T;

    const ABORTS: bool = false;

    fn new((): ()) -> Self {
        Self(T::create(&S::default()).into(), PhantomData)
    }

    #[inline(always)]
    fn transact<R, E>(
        &self,
        mut body: impl FnMut(&T, &Tx<Self>) -> Result<R, Abort<E>>,
    ) -> Result<R, E> {
        body(&self.0.lock().unwrap(), &()).map_err(|abort| match abort {
            Abort::Error(error) => error,
            _ => unreachable!("nothing conflicts under one mutex"),
        })
    }
}

#[derive(Default)]
pub struct BTreeMaps<F = Faithful>(PhantomData<F>);

/// Lets the tests make the maps go wrong.
pub trait Fidelity: Default + 'static {
    #[inline(always)]
    fn keeps_update() -> bool {
        true
    }

    #[inline(always)]
    fn shows_row() -> bool {
        true
    }
}

#[derive(Default)]
pub struct Faithful;

impl Fidelity for Faithful {}

impl<F: Fidelity> Storage for BTreeMaps<F> {
    type Map<K: Key, V: Row> = RefCell<BTreeMap<K, V>>;
    type Tx<'a> = ();

    const ROLLS_BACK: bool = false;

    fn table<K: Key, V: Row>(&self) -> Table<Self, K, V> {
        Table(RefCell::default())
    }

    #[inline]
    fn get<K: Key, V: Row, R>(
        (): &(),
        table: &Table<Self, K, V>,
        key: K,
        look: impl FnOnce(&V) -> R,
    ) -> Result<Option<R>, Conflict> {
        Ok(table.0.borrow().get(&key).map(look))
    }

    #[inline]
    fn update<K: Key, V: Row, R>(
        (): &(),
        table: &Table<Self, K, V>,
        key: K,
        change: impl FnOnce(&mut V) -> R,
    ) -> Result<Option<R>, Conflict> {
        let mut map = table.0.borrow_mut();
        Ok(map.get_mut(&key).map(|row| match F::keeps_update() {
            true => change(row),
            false => change(&mut row.clone()),
        }))
    }

    fn put<K: Key, V: Row>(
        (): &(),
        table: &Table<Self, K, V>,
        key: K,
        row: V,
    ) -> Result<(), Conflict> {
        table.0.borrow_mut().insert(key, row);
        Ok(())
    }

    fn remove<K: Key, V: Row>((): &(), table: &Table<Self, K, V>, key: K) -> Result<(), Conflict> {
        table.0.borrow_mut().remove(&key);
        Ok(())
    }

    #[inline]
    fn scan<K: Key, V: Row>(
        (): &(),
        table: &Table<Self, K, V>,
        keys: RangeInclusive<K>,
        mut visit: impl FnMut(K, &V),
    ) -> Result<(), Conflict> {
        for (&key, row) in table.0.borrow().range(keys) {
            if F::shows_row() {
                visit(key, row);
            }
        }
        Ok(())
    }

    #[inline]
    fn key_at<K: Key, V: Row>(
        (): &(),
        table: &Table<Self, K, V>,
        keys: RangeInclusive<K>,
        end: End,
    ) -> Result<Option<K>, Conflict> {
        Ok(end.of(table.0.borrow().range(keys)).map(|(&key, _)| key))
    }
}

impl End {
    #[inline(always)]
    fn of<T>(self, mut items: impl DoubleEndedIterator<Item = T>) -> Option<T> {
        match self {
            Self::First => items.next(),
            Self::Last => items.next_back(),
        }
    }
}
