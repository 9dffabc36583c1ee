//! Temperature, canonical mode and the retrospective lock list.

use std::thread;

use sync_core::reclaim::Pin;

use super::{Database, Table, Transaction};
use crate::mql::Mode;
use crate::row::Row;

type Counts = Table<u32, u32>;

fn counts(database: &Database, len: u32) -> Counts {
    let table = database.create_table();
    database.transact(|tx| (0..len).try_for_each(|key| tx.put(&table, key, 0)));
    table
}

fn increment_elsewhere(database: &Database, table: &Counts, key: u32) {
    let increment = || database.transact(|tx| tx.update(table, &key, |count| *count += 1));
    thread::scope(|scope| drop(scope.spawn(increment)));
}

fn row<'g>(database: &Database, table: &'g Counts, key: u32, pin: &'g Pin) -> Row<'g> {
    table.index(database.id).find(&key, pin).unwrap().target.row
}

/// The keys, in the canonical order of their locks.
fn by_rank<const N: usize>(database: &Database, table: &Counts) -> [u32; N] {
    let (pin, mut keys) = (
        &database.reclaimer.garbage.pin(),
        std::array::from_fn(|key| key as u32),
    );
    keys.sort_by_key(|&key| row(database, table, key, pin).address());
    keys
}

fn held(transaction: &Transaction, table: &Counts, key: u32) -> Option<Mode> {
    let (database, footprint) = (transaction.database, transaction.footprint.borrow());
    footprint
        .locks
        .mode_of(row(database, table, key, &database.reclaimer.garbage.pin()))
}

#[test]
fn temperature_rises_with_aborts_and_decays_without_contention() {
    let database = Database::with_threshold(4);
    let table = counts(&database, 100);
    let is_locked = |key| {
        database.transact(|tx| {
            tx.get(&table, &key)
                .map(|_| held(tx, &table, key).is_some())
        })
    };
    while !is_locked(0) {
        let loser = database.begin();
        loser.get(&table, &0).unwrap();
        let winner = database.begin();
        winner.put(&table, 0, 1).unwrap();
        assert!(winner.commit().is_ok() && loser.commit().is_err());
    }
    // About 16 are expected.
    assert!((4..1_000).contains(&database.stats().record_aborts));
    assert!(database.stats().read_locks > 0 && !is_locked(99));
    assert!((0..100_000).any(|_| !is_locked(0)));
}

#[test]
fn a_retry_locks_what_the_last_attempt_wrote_or_lost() {
    let database = Database::new();
    let table = counts(&database, 3);
    let [written, clobbered, quiet] = by_rank(&database, &table);
    let mut locks_seen = Vec::new();
    database.transact(|tx| {
        tx.get(&table, &quiet)?;
        tx.get(&table, &clobbered)?;
        locks_seen.push([written, clobbered, quiet].map(|key| held(tx, &table, key)));
        if locks_seen.len() == 1 {
            increment_elsewhere(&database, &table, clobbered);
        }
        tx.update(&table, &written, |count| *count += 1)
    });
    // One lock is taken before its record is touched.
    assert_eq!(
        locks_seen,
        [[None; 3], [Some(Mode::Write), Some(Mode::Read), None]]
    );
}

/// Runs `then` while another thread holds `key`, which it keeps until `may_let_go`.
fn while_held(
    database: &Database,
    table: &Counts,
    key: u32,
    may_let_go: impl Fn() -> bool + Send,
    then: impl FnOnce(),
) {
    let (locked, is_locked) = std::sync::mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(move || {
            let holder = database.begin();
            holder.get_for_update(table, &key).unwrap();
            locked.send(()).unwrap();
            while !may_let_go() {
                thread::yield_now();
            }
        });
        is_locked.recv().unwrap();
        then();
    });
}

#[test]
fn higher_locks_are_given_up_to_wait_for_a_lower_one() {
    let database = Database::with_threshold(0);
    let table = counts(&database, 3);
    let [lowest, wanted, higher] = by_rank(&database, &table);
    let transaction = database.begin();
    for key in [lowest, higher] {
        transaction.get(&table, &key).unwrap();
    }
    let pin = &database.reclaimer.garbage.pin();
    let higher_lock = &row(&database, &table, higher, pin).record().lock;
    while_held(
        &database,
        &table,
        wanted,
        || higher_lock.held_as().is_none(),
        || {
            transaction.get(&table, &wanted).unwrap();
        },
    );
    assert_eq!(
        [lowest, wanted, higher].map(|key| held(&transaction, &table, key).is_some()),
        [true, true, false]
    );
    assert_eq!(
        (transaction.commit(), database.stats().restorations),
        (Ok(()), 1)
    );
}

#[test]
fn many_higher_locks_are_kept_and_the_lower_one_is_only_tried() {
    let database = Database::with_threshold(0);
    let table = counts(&database, 10);
    let [busy, free, higher @ ..] = by_rank::<10>(&database, &table);
    let (transaction, is_done) = (database.begin(), std::sync::OnceLock::new());
    while_held(
        &database,
        &table,
        busy,
        || is_done.get().is_some(),
        || {
            for key in higher.into_iter().chain([free, busy]) {
                transaction.get(&table, &key).unwrap();
            }
            is_done.set(()).unwrap();
        },
    );
    assert!(held(&transaction, &table, busy).is_none());
    assert!(
        higher
            .into_iter()
            .chain([free])
            .all(|key| held(&transaction, &table, key).is_some())
    );
    // Commit asks for both at once, out of order.
    for key in [busy, free] {
        transaction.put(&table, key, 1).unwrap();
    }
    assert_eq!(
        (transaction.commit(), database.stats().restorations),
        (Ok(()), 0)
    );
}

#[test]
fn a_retry_holds_no_lock_while_it_waits_for_another() {
    let database = Database::new();
    let table = counts(&database, 2);
    let keys @ [lower, higher] = by_rank(&database, &table);
    let pin = &database.reclaimer.garbage.pin();
    let [lower_lock, higher_lock] = keys.map(|key| &row(&database, &table, key, pin).record().lock);
    let blocker = higher_lock.lock(Mode::Read);
    let mut attempts = 0;
    thread::scope(|scope| {
        scope.spawn(|| {
            database.transact(|tx| {
                attempts += 1;
                tx.update(&table, &lower, |count| *count += 1)?;
                tx.update(&table, &higher, |count| *count += 1)?;
                if attempts == 1 {
                    return Err(super::Conflict::Record);
                }
                Ok(())
            });
        });
        while !higher_lock.has_waiters() {
            thread::yield_now();
        }
        let while_waiting = lower_lock.held_as();
        drop(blocker);
        assert_eq!(while_waiting, None);
    });
    assert_eq!((attempts, database.stats().early_write_locks), (2, 2));
}

#[test]
fn upgrading_the_highest_lock_in_a_retry_ends() {
    let database = Database::new();
    let table = counts(&database, 3);
    let (keys, mut attempts) = (by_rank::<3>(&database, &table), 0);
    database.transact(|tx| {
        attempts += 1;
        keys.iter()
            .try_for_each(|key| tx.get(&table, key).map(drop))?;
        if attempts == 1 {
            keys.iter()
                .for_each(|&key| increment_elsewhere(&database, &table, key));
            return Ok(());
        }
        for key in keys.into_iter().rev() {
            tx.update(&table, &key, |count| *count += 1)?;
            assert_eq!(held(tx, &table, key), Some(Mode::Write));
        }
        Ok(())
    });
    assert_eq!(attempts, 2);
}
