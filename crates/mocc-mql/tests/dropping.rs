//! When replaced values and dropped tables go.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};

use mocc_mql::{Database, Table};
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

/// Its destructor counts itself in a transaction, which it cannot do inside another.
struct Counted(Arc<(Database, Table<(), u32>)>);

impl Counted {
    fn counter() -> Arc<(Database, Table<(), u32>)> {
        let db = Database::new();
        let drops = db.create_table();
        Arc::new((db, drops))
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        let (db, drops) = &*self.0;
        db.transact(|tx| tx.put(drops, (), tx.get(drops, &())?.unwrap_or(&0) + 1));
    }
}

#[test]
fn no_call_inside_a_transaction_runs_the_destructors_of_garbage() {
    let (counter, other) = (Counted::counter(), Database::new());
    let (db, drops) = &*counter;
    let (values, numbers) = (other.create_table(), other.create_table());
    for round in 0..50 {
        let scratch = other.create_table();
        other.transact(|tx| tx.put(&scratch, 0, Counted(counter.clone())));
        other.transact(|tx| tx.put(&values, 0, Counted(counter.clone())));
        let mut scratch = Some(scratch);
        db.transact(|_| {
            let (replacer, remover) = (other.begin(), other.begin());
            replacer.put(&numbers, 0, round.to_string())?;
            remover.remove(&values, &0)?;
            remover.commit().and(replacer.commit())?;
            (0..70).for_each(|_| other.read(|_| ()));
            scratch = None;
            Ok(())
        });
    }
    while Arc::strong_count(&counter) > 1 {
        other.reclaim();
    }
    assert_eq!(db.read(|it| it.get(drops, &()).copied()), Some(100));
}

#[test]
fn what_a_failed_attempt_returned_is_dropped_outside_the_transaction() {
    let (counter, mut attempts) = (Counted::counter(), 0);
    let (db, drops) = &*counter;
    let rows = db.create_table();
    db.transact(|tx| {
        attempts += 1;
        tx.len(&rows)?;
        if attempts < 5 {
            let rival = db.begin();
            rival.put(&rows, attempts, ()).and(rival.commit())?;
        }
        Ok(Counted(counter.clone()))
    });
    assert_eq!(db.read(|it| it.get(drops, &()).copied()), Some(5));
}

#[test]
fn a_key_that_panics_in_its_destructor_leaks_nothing() {
    static ARE_TOUCHY: AtomicBool = AtomicBool::new(false);
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
    struct Key(u32, Arc<()>);
    impl Drop for Key {
        fn drop(&mut self) {
            if ARE_TOUCHY.load(SeqCst) {
                std::panic::resume_unwind(Box::new(()));
            }
        }
    }
    let (db, token) = (Database::new(), Arc::new(()));
    let (ordered, hashed) = (db.create_table(), db.create_hash_table());
    for key in (0..1_000).map(|number| Key(number, token.clone())) {
        db.transact(|tx| tx.put(&ordered, key.clone(), token.clone()));
        db.transact(|tx| tx.put(&hashed, key.clone(), token.clone()));
    }
    ARE_TOUCHY.store(true, SeqCst);
    drop((db, ordered, hashed));
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn a_chain_of_tables_drops_in_a_bounded_stack() {
    struct Link(
        #[expect(dead_code)] Option<Table<(), Link>>,
        #[expect(dead_code)] Arc<()>,
    );
    for outlives_its_database in [false, true] {
        let (db, token, mut head) = (Database::new(), Arc::new(()), None);
        for _ in 0..30_000 {
            let (table, tx) = (db.create_table(), db.begin());
            let link = Link(head.replace(table.clone()), token.clone());
            tx.put(&table, (), link).and(tx.commit()).unwrap();
        }
        let _db = (!outlives_its_database).then_some(db);
        drop(head);
        assert_eq!(Arc::strong_count(&token), 1);
    }
}
