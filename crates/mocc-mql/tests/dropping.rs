//! When replaced values and dropped tables go.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::sync::{Arc, mpsc};

use mocc_mql::Database;
use sync_core::assert_panics;

/// The receiver wakes once every sender has been dropped. No call into the database helps with that.
#[test]
fn an_idle_database_drops_what_it_has_let_go_of() {
    let db = Database::new();
    let (ordered, hashed) = (db.create_table(), db.create_hash_table());
    let (scratch, (sender, senders)) = (db.create_table(), mpsc::channel::<()>());
    db.transact(|tx| {
        tx.put(&ordered, 0, Some(sender.clone()))?;
        tx.put(&hashed, 0, sender.clone())?;
        tx.put(&scratch, 0, sender.clone())
    });
    let holds_them_back = db.begin();
    db.read(|_| {
        let tx = db.begin();
        (tx.put(&ordered, 0, None).and(tx.remove(&hashed, &0))).unwrap();
        tx.commit().unwrap();
        drop((scratch, sender));
    });
    assert_eq!(senders.try_recv(), Err(mpsc::TryRecvError::Empty));
    drop(holds_them_back);
    assert_eq!(senders.recv(), Err(mpsc::RecvError));
}

#[test]
fn a_table_goes_with_its_last_handle_while_the_database_lives() {
    let (db, token) = (Database::new(), Arc::new(()));
    let (ordered, hashed) = (db.create_table(), db.create_hash_table());
    let key = |number| (number, Arc::clone(&token));
    db.transact(|tx| {
        (0..100).try_for_each(|n| tx.put(&ordered, key(n), key(n)))?;
        (0..100).try_for_each(|n| tx.put(&hashed, key(n), key(n)))
    });
    let other_handle = ordered.clone();
    let ordered = db.drop_table(ordered).unwrap_err();
    assert_eq!(db.read(|it| it.len(&ordered)), 100);
    drop((other_handle, hashed));
    assert!(db.drop_table(ordered).is_ok() && db.reclaim());
    assert_eq!(Arc::strong_count(&token), 1);
    let foreign = Database::new().create_table::<u8, u8>();
    assert_panics("another database", || db.drop_table(foreign).is_ok());
}

#[test]
fn a_snapshot_keeps_no_table_that_was_made_after_it() {
    let (db, token) = (Database::new(), Arc::new(()));
    db.read(|snapshot| {
        let scratch = db.create_table();
        db.transact(|tx| tx.put(&scratch, 0, Arc::clone(&token)));
        assert_eq!(snapshot.len(&scratch), 0);
        drop(scratch);
        db.reclaim();
        assert_eq!(Arc::strong_count(&token), 1);
    });
}

#[test]
fn a_small_value_stays_in_place_for_its_reader() {
    let db = Database::new();
    let table = db.create_table::<u8, u32>();
    let write = |value| {
        let tx = db.begin();
        tx.put(&table, 0, value).and(tx.commit()).unwrap();
    };
    for first in (0..10).map(|round| round * 10_000) {
        db.reclaim();
        write(first);
        let reader = db.begin();
        let seen = reader.get(&table, &0).unwrap();
        (first + 1..first + 3_000).for_each(write);
        assert_eq!(seen, Some(&first));
    }
}
