//! A transaction's operations on single keys.

use std::borrow::Borrow;

use super::kind::KeyedBy;
use super::locking::Intent;
use super::write_set::Entry;
use super::{Conflict, Table, Transaction};
use crate::index::{BATCH, Batch};
use crate::row::Reservation;

impl Transaction<'_> {
    /// The value for `key`.
    ///
    /// # Errors
    ///
    /// Here and in every other operation: if the transaction turns out to be doomed.
    #[inline]
    pub fn get<K, V, Q>(
        &self,
        table: &Table<K, V, impl KeyedBy<Q>>,
        key: &Q,
    ) -> Result<Option<&V>, Conflict>
    where
        K: Borrow<Q> + 'static,
        Q: ?Sized,
    {
        let row = self.look_up(table, key, Intent::Read)?;
        Ok(row.map(|(_, value)| value))
    }

    /// As [`get`](Self::get), for a value that is going to be written. If the record is locked, it is
    /// locked for writing at once.
    #[inline]
    pub fn get_for_update<K, V, Q>(
        &self,
        table: &Table<K, V, impl KeyedBy<Q>>,
        key: &Q,
    ) -> Result<Option<&V>, Conflict>
    where
        K: Borrow<Q> + 'static,
        Q: ?Sized,
    {
        let row = self.look_up(table, key, Intent::Update)?;
        Ok(row.map(|(_, value)| value))
    }

    /// The values for `keys`, in their order. The cache misses of the look-ups overlap, so in a large
    /// table it is several times as fast as one [`get`](Self::get) after another. A write to one of the
    /// keys afterwards finds its way cached.
    ///
    /// ```
    /// let db = mocc_mql::Database::new();
    /// let prices = db.create_table::<String, u32>();
    /// db.transact(|tx| tx.put(&prices, "bolt".into(), 3).and(tx.put(&prices, "nut".into(), 2)));
    /// db.transact(|tx| {
    ///     assert_eq!(tx.get_many(&prices, ["nut", "nail", "bolt"])?, [Some(&2), None, Some(&3)]);
    ///     Ok(())
    /// });
    /// ```
    #[inline]
    #[doc(alias = "batch")]
    pub fn get_many<'k, K, V, Q>(
        &self,
        table: &Table<K, V, impl KeyedBy<Q>>,
        keys: impl IntoIterator<Item = &'k Q>,
    ) -> Result<Vec<Option<&V>>, Conflict>
    where
        K: Borrow<Q> + 'static,
        Q: ?Sized + 'k,
    {
        let mut keys = keys.into_iter();
        let mut values = Vec::with_capacity(keys.size_hint().0);
        loop {
            let batch = Batch::from_iter(keys.by_ref().take(BATCH));
            self.look_up_batch(table, &batch, &mut values)?;
            if !batch.is_full() {
                return Ok(values);
            }
        }
    }

    /// Sets the value for `key`, without reading the old one.
    #[inline]
    pub fn put<K, V>(
        &self,
        table: &Table<K, V, impl KeyedBy<K>>,
        key: K,
        value: V,
    ) -> Result<(), Conflict>
    where
        K: Clone + Send + Sync + 'static,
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
    pub fn try_insert<K, V>(
        &self,
        table: &Table<K, V, impl KeyedBy<K>>,
        key: K,
        value: V,
    ) -> Result<bool, Conflict>
    where
        K: Clone + Send + Sync + 'static,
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
        table: &Table<K, V, impl KeyedBy<Q>>,
        key: &Q,
        change: impl FnOnce(&mut V) -> R,
    ) -> Result<Option<R>, Conflict>
    where
        K: Borrow<Q> + 'static,
        V: Clone,
        Q: ?Sized,
    {
        let Some((entry, old)) = self.look_up(table, key, Intent::Update)? else {
            return Ok(None);
        };
        let mut value = old.clone();
        let result = change(&mut value);
        // SAFETY: it was found in this table.
        unsafe { self.write(entry, Some(value)) };
        Ok(Some(result))
    }

    /// Removes the entry for `key`, and returns the value that it had.
    #[inline]
    #[doc(alias = "delete")]
    pub fn remove<K, V, Q>(
        &self,
        table: &Table<K, V, impl KeyedBy<Q>>,
        key: &Q,
    ) -> Result<Option<&V>, Conflict>
    where
        K: Borrow<Q> + 'static,
        Q: ?Sized,
    {
        let Some((entry, old)) = self.look_up(table, key, Intent::Update)? else {
            return Ok(None);
        };
        // SAFETY: it was found in this table.
        unsafe { self.write::<V>(entry, None) };
        Ok(Some(old))
    }

    #[inline(always)]
    fn look_up<K, V, Q, I>(
        &self,
        table: &Table<K, V, I>,
        key: &Q,
        intent: Intent,
    ) -> Result<Option<(Entry, &V)>, Conflict>
    where
        K: Borrow<Q> + 'static,
        Q: ?Sized,
        I: KeyedBy<Q>,
    {
        self.count_operation()?;
        // SAFETY: what is found goes to the footprint, or is borrowed from `self`.
        let opened = unsafe { self.open(table) };
        if let Some(found) = I::find(opened.index, key, opened.pin)
            // SAFETY: the record is of this table.
            && let Some(value) = unsafe { self.read(found.target, intent) }?
        {
            return Ok(Some((opened.entry(found), value)));
        }
        self.look_up_missing(table, key, intent)
    }

    #[inline(always)]
    fn look_up_batch<'t, K, V, Q, I>(
        &'t self,
        table: &Table<K, V, I>,
        keys: &[&Q],
        values: &mut Vec<Option<&'t V>>,
    ) -> Result<(), Conflict>
    where
        K: Borrow<Q> + 'static,
        Q: ?Sized,
        I: KeyedBy<Q>,
    {
        // SAFETY: as in `look_up`.
        let opened = unsafe { self.open(table) };
        for (found, key) in I::find_batch::<K, V>(opened.index, keys, opened.pin)
            .iter()
            .zip(keys)
        {
            self.count_operation()?;
            // SAFETY: the record is of this table.
            let read = found.map(|found| unsafe { self.read(found.target, Intent::Read) });
            values.push(match read.transpose()?.flatten() {
                None => (self.look_up_missing(table, *key, Intent::Read)?).map(|(_, value)| value),
                value => value,
            });
        }
        Ok(())
    }

    /// Looks again for a key that seemed to be absent, and notes the gap that it lies in.
    #[inline(never)]
    fn look_up_missing<K, V, Q, I>(
        &self,
        table: &Table<K, V, I>,
        key: &Q,
        intent: Intent,
    ) -> Result<Option<(Entry, &V)>, Conflict>
    where
        K: Borrow<Q> + 'static,
        Q: ?Sized,
        I: KeyedBy<Q>,
    {
        // SAFETY: as in `look_up`.
        let opened = unsafe { self.open(table) };
        let mut footprint = self.footprint.borrow_mut();
        let (found, gap) = I::find_or_gap(opened.index, key, &mut footprint.reads, opened.pin);
        footprint.gaps.push((opened.contents, gap));
        drop(footprint);
        let Some(found) = found else {
            return Ok(None);
        };
        // SAFETY: the record is of this table.
        let value = unsafe { self.read(found.target, intent) }?;
        Ok(value.map(|value| (opened.entry(found), value)))
    }

    /// The living record for `key`, which is made if there was none.
    #[inline(always)]
    fn reserve<K, V, I>(&self, table: &Table<K, V, I>, key: K) -> Result<Entry, Conflict>
    where
        K: Clone + Send + Sync + 'static,
        I: KeyedBy<K>,
    {
        self.count_operation()?;
        // SAFETY: what is found goes to the footprint.
        let opened = unsafe { self.open(table) };
        let found = I::find::<K>(opened.index, &key, opened.pin);
        let footprint = &mut **self.footprint.borrow_mut();
        let (found, reservation) = match found.and_then(|it| Some((it, it.target.row.reserve()?))) {
            Some(reserved) => reserved,
            None => I::reserve(opened.index, key, opened.pin, &mut footprint.left),
        };
        let entry = opened.entry(found);
        if reservation == Reservation::Held {
            footprint.reserved.push(entry);
        }
        Ok(entry)
    }
}
