//! A transaction's operations.

use std::borrow::Borrow;
use std::cell::{Cell, RefCell};
use std::fmt;
use std::mem::ManuallyDrop;

use sync_core::reclaim::Pin;

use super::comparison::{Protocol, Seniority};
use super::footprint::{Entry, Footprint, Read, Target, Write, address};
use super::locking::{Company, Intent};
use super::record::State;
use super::rooms;
use super::stats::Outcome;
use super::{Conflict, Database, Table};
use crate::erased::Erased;
use crate::index::{Found, Index};

/// A transaction looks for doom after this many operations, and then whenever their number doubles.
const FIRST_CHECK: usize = 256;

sync_core::thread_static! {
    static OPEN: Cell<usize> = Cell::new(0);
}

/// Reads and writes that take effect together, as if no other transaction ran meanwhile, or not at all.
///
/// Writes stay private until commit, and the transaction's own reads see them. References last as
/// long as the transaction, and keep showing what was read.
///
/// Until it has committed, or been [validated](Self::validate), what it has read may be inconsistent.
/// Any operation can then report a [`Conflict`], after which it cannot commit.
///
/// While it is open it may hold locks that others wait for, and it keeps the values that are replaced
/// in its database. So keep it short, and do not wait for another transaction inside it. If it is
/// leaked, both last for ever, and its thread cannot call `transact` again.
///
/// Every method panics if it is given a table of another database.
///
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(mocc_mql::Database::new().begin());
/// ```
/// ```compile_fail
/// let db = mocc_mql::Database::new();
/// let names = db.create_table::<u8, String>();
/// let escaped = db.transact(|tx| tx.get(&names, &0));
/// ```
#[must_use = "writes are discarded unless the transaction is committed"]
pub struct Transaction<'db> {
    pub(super) database: &'db Database,
    pub(super) footprint: RefCell<ManuallyDrop<Box<Footprint>>>,
    /// The temperature from which this attempt locks.
    pub(super) threshold: u8,
    pub(super) seniority: Option<Seniority>,
    /// How the attempt ends if it meets no conflict.
    pub(super) outcome: Outcome,
    pub(super) guard: Pin,
}

impl Database {
    /// Opens a transaction that the caller commits, and runs again after a conflict.
    /// [`transact`](Self::transact) does both, and its retries are likelier to succeed.
    ///
    /// A thread may have several open. They then wait for no lock for long, and give
    /// [`Conflict::Lock`] instead.
    #[inline]
    pub fn begin(&self) -> Transaction<'_> {
        let guard = self.garbage.pin();
        OPEN.with(|open| open.set(open.get() + 1));
        Transaction {
            database: self,
            footprint: RefCell::new(ManuallyDrop::new(Footprint::take())),
            threshold: self.threshold,
            seniority: self.wait_die.as_ref().map(|registry| registry.enrol()),
            outcome: Outcome::Withdrawn,
            guard,
        }
    }
}

pub(super) fn open_on_this_thread() -> usize {
    OPEN.with(Cell::get)
}

pub(super) fn company() -> Company {
    if open_on_this_thread() > 1 {
        Company::Accompanied
    } else {
        Company::Alone
    }
}

impl Transaction<'_> {
    /// The value for `key`.
    ///
    /// # Errors
    ///
    /// Here and in every other operation: if the transaction turns out to be doomed.
    #[inline]
    pub fn get<K, V, Q>(&self, table: &Table<K, V>, key: &Q) -> Result<Option<&V>, Conflict>
    where
        K: Borrow<Q> + 'static,
        Q: Ord + ?Sized,
    {
        Ok(self
            .look_up(table, key, Intent::Read)?
            .map(|(_, value)| value))
    }

    /// As [`get`](Self::get), for a value that is going to be written. If the record is locked, it is
    /// locked for writing at once.
    #[inline]
    pub fn get_for_update<K, V, Q>(
        &self,
        table: &Table<K, V>,
        key: &Q,
    ) -> Result<Option<&V>, Conflict>
    where
        K: Borrow<Q> + 'static,
        Q: Ord + ?Sized,
    {
        Ok(self
            .look_up(table, key, Intent::Update)?
            .map(|(_, value)| value))
    }

    /// Sets the value for `key`, without reading the old one.
    #[inline]
    pub fn put<K, V>(&self, table: &Table<K, V>, key: K, value: V) -> Result<(), Conflict>
    where
        K: Ord + Clone + Send + Sync + 'static,
        V: Send + 'static,
    {
        let entry = self.reserve(table, key)?;
        self.prepare(
            &mut self.footprint.borrow_mut(),
            entry.target,
            Intent::Overwrite,
        )?;
        // SAFETY: the entry is of this table.
        unsafe { self.write(entry, Some(value)) };
        Ok(())
    }

    /// Adds an entry unless there is one for `key`, and returns whether it did.
    #[inline]
    #[doc(alias = "insert_if_absent")]
    pub fn try_insert<K, V>(&self, table: &Table<K, V>, key: K, value: V) -> Result<bool, Conflict>
    where
        K: Ord + Clone + Send + Sync + 'static,
        V: Send + 'static,
    {
        let entry = self.reserve(table, key)?;
        // SAFETY: the record is of this table. If it has died meanwhile, the write fails the commit.
        let is_absent = unsafe { self.read::<V>(entry.target, Intent::Update) }?.is_none();
        if is_absent {
            // SAFETY: the entry is of this table.
            unsafe { self.write(entry, Some(value)) };
        }
        Ok(is_absent)
    }

    /// Lets `change` edit a copy of the value for `key`, which then takes its place. Returns `None` if
    /// there is no such entry.
    #[inline]
    pub fn update<K, V, Q, R>(
        &self,
        table: &Table<K, V>,
        key: &Q,
        change: impl FnOnce(&mut V) -> R,
    ) -> Result<Option<R>, Conflict>
    where
        K: Borrow<Q> + Ord + Clone + Send + Sync + 'static,
        V: Clone + Send + 'static,
        Q: Ord + ?Sized,
    {
        Ok(self
            .look_up(table, key, Intent::Update)?
            .map(|(found, old)| {
                let mut value = old.clone();
                let result = change(&mut value);
                // SAFETY: it was found in this table.
                unsafe { self.write(self.entry(table, &found), Some(value)) };
                result
            }))
    }

    /// Removes the entry for `key`, and returns the value that it had.
    #[inline]
    #[doc(alias = "delete")]
    pub fn remove<K, V, Q>(&self, table: &Table<K, V>, key: &Q) -> Result<Option<&V>, Conflict>
    where
        K: Borrow<Q> + Ord + Clone + Send + Sync + 'static,
        V: Send + 'static,
        Q: Ord + ?Sized,
    {
        Ok(self
            .look_up(table, key, Intent::Update)?
            .map(|(found, old)| {
                // SAFETY: it was found in this table.
                unsafe { self.write::<V>(self.entry(table, &found), None) };
                old
            }))
    }

    /// Checks that everything read so far is consistent, and still true.
    ///
    /// Operations look for doom by themselves now and then. Call this before a step that inconsistent
    /// values could make endless, or that has effects of its own.
    pub fn validate(&self) -> Result<(), Conflict> {
        self.footprint.borrow_mut().validate()
    }

    /// Makes every write visible at once.
    ///
    /// # Errors
    ///
    /// If the transaction cannot be serialized. Nothing has been written, and its reads mean nothing.
    #[inline]
    pub fn commit(mut self) -> Result<(), Conflict> {
        self.try_commit()
    }

    /// Discards every write, as dropping the transaction does.
    pub fn abort(self) {}

    #[inline]
    pub(super) fn try_commit(&mut self) -> Result<(), Conflict> {
        self.footprint.get_mut().commit(self.database, company())?;
        self.outcome = Outcome::Committed;
        Ok(())
    }

    /// The table's index and this transaction's guard, for references that go into the footprint.
    ///
    /// # Safety
    ///
    /// Nothing that is reached through them is used after the transaction has ended.
    #[inline(always)]
    #[track_caller]
    pub(super) unsafe fn open<K, V>(
        &self,
        table: &Table<K, V>,
    ) -> (&'static Index<K>, &'static Pin) {
        let index = table.index(self.database.id);
        // SAFETY: the database keeps the index, and the guard is only a token of the pin, which lasts.
        unsafe {
            (
                &*std::ptr::from_ref(index),
                &*std::ptr::from_ref(&self.guard),
            )
        }
    }

    #[inline(always)]
    fn look_up<K, V, Q>(
        &self,
        table: &Table<K, V>,
        key: &Q,
        intent: Intent,
    ) -> Result<Option<(Found<'static, K>, &V)>, Conflict>
    where
        K: Borrow<Q> + 'static,
        Q: Ord + ?Sized,
    {
        self.count_operation()?;
        // SAFETY: what is found goes to the footprint, or is borrowed from `self`.
        let (index, guard) = unsafe { self.open(table) };
        let (view, position) = index.find(key, guard);
        if let Some(found) = position.map(|position| Found::at(view, position, None))
            // SAFETY: the record is of this table.
            && let Some(value) = unsafe { self.read(found.target(), intent) }?
        {
            return Ok(Some((found, value)));
        }
        // A record that is alive stands for its key. A dead one's successor would change the leaf.
        if position.is_none_or(|position| view.entry(position).1.is_dead()) {
            self.footprint
                .borrow_mut()
                .watch(view.page(), view.version());
        }
        Ok(None)
    }

    /// The living record for `key`, which is a new placeholder if there was none.
    #[inline(always)]
    fn reserve<K, V>(&self, table: &Table<K, V>, key: K) -> Result<Entry, Conflict>
    where
        K: Ord + Clone + Send + Sync + 'static,
    {
        self.count_operation()?;
        // SAFETY: what is found goes to the footprint.
        let (index, guard) = unsafe { self.open(table) };
        let (view, position) = index.find(&key, guard);
        let found = position.map(|position| Found::at(view, position, None));
        if let Some(found) = found.filter(|found| !found.record.is_dead()) {
            return Ok(self.entry(table, &found));
        }
        let footprint = &mut **self.footprint.borrow_mut();
        let found = index.find_or_insert(key, guard, &mut footprint.garbage);
        let entry = self.entry(table, &found);
        if let Some(growth) = found.growth {
            footprint.to_unlink.push(entry);
            footprint.excuse(entry.target, growth);
        }
        Ok(entry)
    }

    #[inline(always)]
    fn entry<K, V>(&self, table: &Table<K, V>, found: &Found<'static, K>) -> Entry
    where
        K: Ord + Clone + Send + Sync + 'static,
    {
        // SAFETY: an entry goes to the footprint.
        Entry::new(found, unsafe { self.open(table) }.0)
    }

    /// # Safety
    ///
    /// The record is of a table whose values are `V`s.
    #[inline(always)]
    pub(super) unsafe fn read<V>(
        &self,
        target: Target,
        intent: Intent,
    ) -> Result<Option<&V>, Conflict> {
        rooms::prefetch_rooms::<V>(target.record);
        let footprint = &mut **self.footprint.borrow_mut();
        let value = match footprint.write_to(target.record) {
            Some(own) => own.value.as_ref().map(Erased::address),
            None => {
                self.prepare(footprint, target, intent)?;
                let seen: State = target.record.state();
                footprint.reads.push(Read { target, seen });
                seen.value()
            }
        };
        // SAFETY: it is a `V`, which never changes. When it is replaced, by this transaction
        // or another, it goes to the garbage, which waits for our guard.
        Ok(value.map(|value| unsafe { value.cast::<V>().as_ref() }))
    }

    /// # Safety
    ///
    /// The entry is of a table whose values are `V`s.
    #[inline(always)]
    unsafe fn write<V: Send + 'static>(&self, entry: Entry, value: Option<V>) {
        // SAFETY: the record is of the kind for `V`, and our guard keeps it.
        let value = value.map(|value| unsafe { rooms::store(entry.allocation, value) });
        let write = Write {
            entry,
            value,
            adopt: rooms::adopt::<V>,
        };
        let footprint = &mut **self.footprint.borrow_mut();
        if let Some(earlier) = footprint.writes.insert(address(entry.target.record), write) {
            footprint.garbage.extend(earlier.value);
        }
    }

    /// Takes the lock that the record's temperature or the last attempt calls for.
    #[inline(always)]
    fn prepare(
        &self,
        footprint: &mut Footprint,
        target: Target,
        intent: Intent,
    ) -> Result<(), Conflict> {
        let is_hot = target.page.temperature.get() >= self.threshold;
        if is_hot || !footprint.hindsight.is_empty() {
            self.lock(footprint, target, intent, is_hot)
        } else {
            Ok(())
        }
    }

    #[inline(never)]
    fn lock(
        &self,
        footprint: &mut Footprint,
        target: Target,
        intent: Intent,
        is_hot: bool,
    ) -> Result<(), Conflict> {
        match self.database.protocol {
            _ if company() == Company::Accompanied => {}
            Protocol::Mocc | Protocol::Occ | Protocol::Thomasian => {
                footprint.lock_early(target, intent, is_hot)
            }
            _ => return self.lock_pessimistically(footprint, target, intent),
        }
        Ok(())
    }

    /// Keeps a doomed transaction from running for ever, at a cost that is linear in all.
    #[inline(always)]
    pub(super) fn count_operation(&self) -> Result<(), Conflict> {
        let footprint = &mut **self.footprint.borrow_mut();
        footprint.operations += 1;
        if footprint.operations >= FIRST_CHECK
            && (footprint.operations.is_power_of_two() || footprint.conflict.is_some())
        {
            return footprint.look_for_doom();
        }
        Ok(())
    }

    /// Ends the attempt. Its garbage is still in the footprint.
    #[inline]
    pub(super) fn conclude(&mut self) {
        let footprint = self.footprint.get_mut();
        if let (Some(registry), Some(seniority)) = (&self.database.wait_die, self.seniority) {
            registry.withdraw(seniority, footprint);
        }
        let outcome = footprint.conflict.map_or(self.outcome, Outcome::Conflicted);
        footprint.conclude(self.database, outcome, &self.guard);
    }
}

impl Drop for Transaction<'_> {
    #[inline]
    fn drop(&mut self) {
        self.conclude();
        // SAFETY: this is the field's last use.
        let mut footprint = unsafe { ManuallyDrop::take(self.footprint.get_mut()) };
        // The destructors that run next may open transactions of their own.
        OPEN.with(|open| open.set(open.get() - 1));
        if !footprint.garbage.is_empty() {
            self.database
                .garbage
                .retire_all(footprint.garbage.drain(..));
        }
        footprint.give_back();
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}
