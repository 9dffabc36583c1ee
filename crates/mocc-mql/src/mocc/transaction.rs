//! A transaction's life, and what its operations have in common.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::mem::ManuallyDrop;
use std::ptr;

use sync_core::reclaim::Pin;

use super::comparison::{Protocol, Seniority};
use super::contents::Contents;
use super::footprint::Footprint;
use super::kind::Kind;
use super::locking::{Company, Intent};
use super::priority::Turn;
use super::reclaimer::Destructors;
use super::retry::is_in_transact;
use super::stats::Outcome;
use super::validation::Standing;
use super::write_set::Entry;
use super::{Conflict, Database, Table};
use crate::index::{AnyKey, Found, Read, Target};
use crate::row::{prefetch_rooms, value_in};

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
/// in its database. So keep it short, or take a [snapshot](Database::read), and do not wait for
/// another transaction inside it. If it is leaked, both last for ever, and its thread cannot call
/// `transact` again.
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
    pub(super) turn: Option<Turn<'db>>,
    pin: ManuallyDrop<Pin>,
}

/// A table, and the pin under which it is read, as references that can go into the footprint.
pub(super) struct Opened<I: 'static> {
    pub(super) contents: &'static Contents,
    pub(super) index: &'static I,
    pub(super) pin: &'static Pin,
}

impl Database {
    /// Opens a transaction that the caller commits, and runs again after a conflict.
    /// [`transact`](Self::transact) does both, and only its retries are sure to end.
    ///
    /// A thread may have several open. They then wait for no lock for long, and give
    /// [`Conflict::Lock`] instead.
    #[inline]
    pub fn begin(&self) -> Transaction<'_> {
        let pin = ManuallyDrop::new(self.reclaimer.garbage.pin());
        OPEN.with(|open| open.set(open.get() + 1));
        Transaction {
            database: self,
            footprint: RefCell::new(ManuallyDrop::new(Footprint::take())),
            threshold: self.threshold,
            seniority: self.wait_die.as_ref().map(|registry| registry.enrol()),
            outcome: Outcome::Withdrawn,
            turn: None,
            pin,
        }
    }
}

pub(super) fn open_on_this_thread() -> usize {
    OPEN.with(Cell::get)
}

/// For a transaction between two attempts, which holds nothing that another could wait for.
pub(super) fn as_if_closed(body: impl FnOnce()) {
    OPEN.with(|open| open.set(open.get() - 1));
    sync_core::contain_panic(body);
    OPEN.with(|open| open.set(open.get() + 1));
}

pub(super) fn company() -> Company {
    if open_on_this_thread() > 1 {
        Company::Accompanied
    } else {
        Company::Alone
    }
}

impl Transaction<'_> {
    /// Checks that everything read so far is consistent, and still true.
    ///
    /// Operations look for doom by themselves now and then. Call this before a step that inconsistent
    /// values could make endless, or that has effects of its own.
    pub fn validate(&self) -> Result<(), Conflict> {
        // SAFETY: what it reads again goes to the footprint.
        let pin = unsafe { self.pin() };
        self.footprint.borrow_mut().validate(self.standing(), pin)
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
        // SAFETY: as in `validate`.
        let (pin, standing) = (unsafe { self.pin() }, self.standing());
        (self.footprint.get_mut()).commit(self.database, standing, company(), pin)?;
        self.outcome = Outcome::Committed;
        Ok(())
    }

    /// # Safety
    ///
    /// Nothing that is reached through the result is used after the transaction has ended.
    #[inline(always)]
    #[track_caller]
    pub(super) unsafe fn open<K: 'static, V, I: Kind>(
        &self,
        table: &Table<K, V, I>,
    ) -> Opened<I::Index<K>> {
        let (contents, index) = (
            table.contents(self.database.id),
            table.index(self.database.id),
        );
        if let Some(turn) = &self.turn {
            turn.bar(contents.table);
        }
        // SAFETY: a table that is dropped waits for our pin.
        unsafe {
            Opened {
                contents: &*ptr::from_ref(contents),
                index: &*ptr::from_ref(index),
                pin: self.pin(),
            }
        }
    }

    /// # Safety
    ///
    /// As for [`open`](Self::open).
    #[inline(always)]
    pub(super) unsafe fn pin(&self) -> &'static Pin {
        // SAFETY: it is only a token of the pin, which lasts as long as the transaction.
        unsafe { &*ptr::from_ref(&*self.pin) }
    }

    /// The transaction's own write, or else the committed value.
    ///
    /// # Safety
    ///
    /// The record is of a table whose values are `V`s.
    #[inline(always)]
    pub(super) unsafe fn read<V>(
        &self,
        target: Target<'static>,
        intent: Intent,
    ) -> Result<Option<&V>, Conflict> {
        prefetch_rooms::<V>(target.row);
        let footprint = &mut **self.footprint.borrow_mut();
        // SAFETY: it is a `V`, which never changes. The arena keeps one of ours until we end.
        unsafe {
            match footprint.writes.get(target.row) {
                Some(own) => Ok(own.value.map(|value| value.cast().as_ref())),
                None => self.read_committed(footprint, target, intent),
            }
        }
    }

    /// # Safety
    ///
    /// As for [`read`](Self::read).
    #[inline(always)]
    pub(super) unsafe fn read_committed<V>(
        &self,
        footprint: &mut Footprint,
        target: Target<'static>,
        intent: Intent,
    ) -> Result<Option<&V>, Conflict> {
        self.prepare(footprint, target, intent)?;
        let seen = target.row.committed();
        footprint.reads.push(Read { target, seen });
        // SAFETY: when the value is replaced, its room or box waits for our pin.
        Ok(unsafe { value_in(target.row, seen) })
    }

    /// # Safety
    ///
    /// The entry is of a table whose values are `V`s.
    #[inline(always)]
    pub(super) unsafe fn write<V>(&self, entry: Entry, value: Option<V>) {
        let footprint = &mut **self.footprint.borrow_mut();
        // SAFETY: as the caller promises.
        unsafe { footprint.writes.set(entry, value, footprint.step) };
    }

    #[inline(always)]
    fn standing(&self) -> Standing {
        match self.turn {
            Some(_) => Standing::Prior,
            None => Standing::Ordinary,
        }
    }

    /// Takes the lock that the record's temperature or the last attempt calls for.
    #[inline(always)]
    pub(super) fn prepare(
        &self,
        footprint: &mut Footprint,
        target: Target<'static>,
        intent: Intent,
    ) -> Result<(), Conflict> {
        let is_hot = target.temperature.get() >= self.threshold;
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
        target: Target<'static>,
        intent: Intent,
        is_hot: bool,
    ) -> Result<(), Conflict> {
        match self.database.protocol {
            // A commit that has missed the bar claimed its records before that.
            _ if self.turn.is_some() => _ = target.row.settled(),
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
        let mut footprint = self.footprint.borrow_mut();
        footprint.step.0 += 1;
        let step = footprint.step.0;
        if step >= FIRST_CHECK && (step.is_power_of_two() || footprint.conflict.is_some()) {
            drop(footprint);
            return self.look_for_doom();
        }
        Ok(())
    }

    #[cold]
    fn look_for_doom(&self) -> Result<(), Conflict> {
        self.validate()
    }

    /// Ends the attempt. Its garbage is still in the footprint.
    #[inline]
    pub(super) fn conclude(&mut self) {
        let footprint = self.footprint.get_mut();
        if let (Some(registry), Some(seniority)) = (&self.database.wait_die, self.seniority) {
            registry.withdraw(seniority, footprint);
        }
        let outcome = footprint.conflict.map_or(self.outcome, Outcome::Conflicted);
        footprint.conclude(self.database, outcome, &self.pin);
    }
}

impl<I> Opened<I> {
    #[inline(always)]
    pub(super) fn entry<K>(&self, found: Found<'static, K>) -> Entry {
        Entry {
            target: found.target,
            key: AnyKey::of(found.key),
            table: self.contents,
        }
    }
}

impl Drop for Transaction<'_> {
    #[inline]
    fn drop(&mut self) {
        self.conclude();
        // SAFETY: this is the last use of both fields, and the footprint refers to nothing any more.
        let mut footprint = unsafe {
            ManuallyDrop::drop(&mut self.pin);
            ManuallyDrop::take(self.footprint.get_mut())
        };
        // The destructors that run next may open transactions of their own.
        self.turn = None;
        OPEN.with(|open| open.set(open.get() - 1));
        footprint.move_epoch_on(self.database);
        // A transaction from `begin` can stay open for long, and must not make garbage pile up.
        let destructors = match is_in_transact() {
            true => Destructors::for_now(),
            false => Destructors::Here,
        };
        (self.database.reclaimer).retire(&mut footprint.left, destructors);
        footprint.give_back();
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}
