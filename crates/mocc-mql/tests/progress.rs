//! Every transaction ends, and none fails because of work that never committed.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use mocc_mql::kind::KeyedBy;
use mocc_mql::{Conflict, Database, Table, Transaction};

/// Four losses, the attempt with priority, and one more for a row that was being removed.
const MOST_ATTEMPTS: u32 = 6;

fn transact_boundedly<R>(
    db: &Database,
    mut body: impl FnMut(&Transaction) -> Result<R, Conflict>,
) -> R {
    let mut attempts = 0;
    let result = db.transact(|tx| {
        attempts += 1;
        body(tx)
    });
    assert!(attempts <= MOST_ATTEMPTS, "{attempts} attempts");
    result
}

fn on_threads(count: u32, work: impl Fn(u32) + Sync) {
    let (start, work) = (&Barrier::new(count as usize), &work);
    thread::scope(|scope| {
        for number in 0..count {
            scope.spawn(move || {
                start.wait();
                work(number)
            });
        }
    });
}

/// Runs `test` on a fresh table of each kind.
macro_rules! for_both_kinds {
    ($test:ident) => {
        let db = Database::new();
        $test(&db, &db.create_table());
        $test(&db, &db.create_hash_table());
    };
}

/// A rival that never waits spoils every attempt that it can.
fn outlasts_a_rival(db: &Database, table: &Table<u32, u32, impl KeyedBy<u32>>) {
    let elsewhere = db.create_table::<u32, u32>();
    let try_to_insert = |key| {
        let (_waits_for_no_lock, rival, bystander) = (db.begin(), db.begin(), db.begin());
        assert_eq!(bystander.put(&elsewhere, key, 0), Ok(()));
        assert_eq!(bystander.commit(), Ok(()));
        rival.put(table, key, 0).and_then(|()| rival.commit())
    };
    let mut rivals = Vec::new();
    let len = db.transact(|tx| {
        let (len, key) = (tx.len(table)?, rivals.len() as u32);
        rivals.push(thread::scope(|it| it.spawn(|| try_to_insert(key)).join()).unwrap());
        Ok(len)
    });
    assert_eq!(rivals[..4], [Ok(()); 4]);
    assert_eq!((len, &rivals[4..]), (4, &[Err(Conflict::Lock)][..]));
    assert_eq!(try_to_insert(4), Ok(()));
}

#[test]
fn the_fifth_attempt_holds_up_the_writers_of_its_tables_only() {
    for_both_kinds!(outlasts_a_rival);
}

#[test]
fn a_panic_gives_up_priority() {
    let (db, mut attempts) = (Database::new(), 0);
    let table = db.create_table::<u8, u8>();
    sync_core::assert_panics("at last", || {
        db.transact(|tx| {
            attempts += 1;
            tx.put(&table, 0, 1)?;
            assert!(attempts < 5, "at last");
            Err::<(), _>(Conflict::Record)
        })
    });
    assert!(db.transact(|tx| tx.try_insert(&table, 0, 2)));
}

#[test]
fn a_closure_that_waits_for_a_write_lets_that_write_in() {
    let (db, is_waiting) = (Database::new(), AtomicBool::new(false));
    let (mailbox, mut attempts) = (db.create_table::<(), u8>(), 0);
    let letter = thread::scope(|scope| {
        scope.spawn(|| {
            while !is_waiting.load(SeqCst) {
                thread::yield_now();
            }
            db.transact(|tx| tx.put(&mailbox, (), 7));
        });
        db.transact(|tx| {
            attempts += 1;
            is_waiting.store(attempts > MOST_ATTEMPTS, SeqCst);
            tx.get(&mailbox, &())?.copied().ok_or(Conflict::Record)
        })
    });
    assert_eq!(letter, 7);
}

#[test]
fn a_closure_that_its_own_priority_thwarts_goes_on_without() {
    let (db, mut attempts) = (Database::new(), 0);
    let table = db.create_table();
    db.transact(|tx| tx.put(&table, 0, ()));
    db.transact(|tx| {
        attempts += 1;
        assert!(attempts <= 6);
        tx.get(&table, &0)?;
        if attempts < 5 {
            return Err(Conflict::Record);
        }
        let inner = db.begin();
        inner.put(&table, 1, ()).and(inner.commit())
    });
    assert_eq!(attempts, 6);
}

fn counts_beside_moves(db: &Database, table: &Table<u32, u32, impl KeyedBy<u32>>) {
    const ROWS: u32 = 2_000;
    db.transact(|tx| (0..ROWS).try_for_each(|row| tx.put(table, row << 16, 0)));
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            for step in (0..).take_while(|_| !is_done.load(SeqCst)) {
                let key = (step % ROWS * 7 % ROWS) << 16 | (step / ROWS);
                transact_boundedly(db, |tx| {
                    tx.remove(table, &key).and(tx.put(table, key + 1, 0))
                });
            }
        });
        let count = |_| transact_boundedly(db, |tx| tx.len(table));
        let counts = scope.spawn(move || Vec::from_iter((0..20).map(count)));
        let counts = counts.join();
        is_done.store(true, SeqCst);
        assert_eq!(counts.unwrap(), [ROWS as usize; 20]);
    });
}

#[test]
fn a_long_scan_ends_beside_insertions() {
    for_both_kinds!(counts_beside_moves);
}

fn increments_hot_rows(db: &Database, table: &Table<u32, u32, impl KeyedBy<u32>>) {
    on_threads(64, |me| {
        for round in 0..50 {
            transact_boundedly(db, |tx| {
                for key in [me % 3, (me + 1 + round % 2) % 3] {
                    let count = tx.get(table, &key)?.copied().unwrap_or(0);
                    thread::yield_now();
                    tx.put(table, key, count + 1)?;
                }
                Ok(())
            });
        }
    });
    let total = db.read(|it| (0..3).filter_map(|key| it.get(table, &key)).sum::<u32>());
    assert_eq!(total, 64 * 50 * 2);
}

#[test]
fn sixty_four_threads_get_through_three_rows() {
    for_both_kinds!(increments_hot_rows);
}

fn imports_side_by_side(db: &Database, table: &Table<u32, u32, impl KeyedBy<u32>>) {
    on_threads(4, |me| {
        transact_boundedly(db, |tx| {
            (0..2_000).map(|row| row * 4 + me).try_for_each(|key| {
                assert_eq!(tx.get(table, &key)?, None);
                tx.put(table, key, me)
            })
        });
    });
    assert_eq!(db.read(|it| it.len(table)), 8_000);
}

#[test]
fn imports_of_neighbouring_keys_end() {
    for_both_kinds!(imports_side_by_side);
}

fn ignores_uncommitted_rows<I: KeyedBy<u32>>(db: &Database, table: &Table<u32, u32, I>) {
    type Insert<I> = fn(&Transaction, &Table<u32, u32, I>, u32) -> Result<(), Conflict>;
    let ways: [Insert<I>; 3] = [
        |tx, table, key| tx.put(table, key, key),
        |tx, table, key| tx.try_insert(table, key, key).map(|is_new| assert!(is_new)),
        |tx, table, key| tx.get(table, &key).and(tx.put(table, key, key)),
    ];
    for (insert, rolls_back_first) in ways.into_iter().flat_map(|it| [(it, true), (it, false)]) {
        let (counter, quitter, stayer) = (db.begin(), db.begin(), db.begin());
        assert_eq!(counter.len(table), Ok(0));
        // Enough to split leaves, and to rebuild shards.
        (0..500).for_each(|key| insert(&quitter, table, key).unwrap());
        for key in [7, 500] {
            insert(&stayer, table, key).unwrap();
        }
        let _still_open = (!rolls_back_first).then_some(quitter);
        assert_eq!((counter.commit(), stayer.commit()), (Ok(()), Ok(())));
        let tidier = db.begin();
        assert_eq!(tidier.len(table), Ok(2));
        for key in [7, 500] {
            assert_eq!(tidier.remove(table, &key), Ok(Some(&key)));
        }
        assert_eq!(tidier.commit(), Ok(()));
    }
}

#[test]
fn rows_that_are_never_committed_fail_nobody() {
    for_both_kinds!(ignores_uncommitted_rows);
}

#[test]
fn a_lock_that_is_held_early_fails_no_reader() {
    let db = Database::with_threshold(0);
    let table = db.create_table::<u8, u8>();
    db.transact(|tx| tx.put(&table, 0, 0));
    let holder = db.begin();
    holder.update(&table, &0, |value| *value = 1).unwrap();
    let reader = db.begin();
    assert_eq!(reader.get(&table, &0), Ok(Some(&0)));
    assert_eq!((reader.commit(), holder.commit()), (Ok(()), Ok(())));
    assert_eq!(db.stats().early_write_locks, 1);
}

#[test]
fn a_scan_does_not_chase_the_rows_that_it_adds() {
    let before = Vec::from_iter((0..200).map(|n| 2 * n));
    for offset in [1, -1, 101, -101, 400, -400] {
        let db = Database::new();
        let (ordered, hashed) = (db.create_table(), db.create_hash_table());
        let tx = db.begin();
        for &key in &before {
            (tx.put(&ordered, key, ()).and(tx.put(&hashed, key, ()))).unwrap();
        }
        let mut rows = tx.iter(&ordered);
        let ahead = std::iter::from_fn(|| match offset {
            0.. => rows.next(),
            _ => rows.next_back(),
        });
        let keys = |row: Result<(&i32, _), _>| *row.unwrap().0;
        let copy = |key: &i32| tx.put(&ordered, key + offset, ()).unwrap();
        let mut seen = Vec::from_iter(ahead.map(keys).inspect(copy).take(1_000));
        let copy = |key: &i32| tx.put(&hashed, key + offset, ()).unwrap();
        seen.extend(tx.entries(&hashed).map(keys).inspect(copy).take(1_000));
        seen.sort_unstable();
        assert_eq!(seen, Vec::from_iter(before.iter().flat_map(|&it| [it; 2])));
    }
}
