//! The anomalies of Martin Kleppmann's Hermitage, and those reported against other engines, scripted.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::sync::Barrier;
use std::thread;

use mocc_mql::comparison::Protocol;
use mocc_mql::{Conflict, Database, Table, Transaction};

type Rows = Table<u32, u32>;

/// Runs the script on rows (1, 10) and (2, 20), with and without locks before commit.
fn script(steps: impl Fn(&Database, &Rows) -> Result<(), Conflict>) {
    for db in [Database::new(), Database::with_threshold(0)] {
        let rows = db.create_table();
        db.transact(|tx| {
            [1, 2]
                .into_iter()
                .try_for_each(|key| tx.put(&rows, key, 10 * key))
        });
        steps(&db, &rows).unwrap();
    }
}

fn select(tx: &Transaction, rows: &Rows, matches: fn(u32) -> bool) -> Result<Vec<u32>, Conflict> {
    let values = tx
        .iter(rows)
        .map(|row| Ok(*row?.1))
        .collect::<Result<Vec<_>, _>>()?;
    Ok(values.into_iter().filter(|&value| matches(value)).collect())
}

fn all(db: &Database, rows: &Rows) -> Vec<u32> {
    db.transact(|tx| select(tx, rows, |_| true))
}

#[test]
fn g0_writes_do_not_interleave() {
    script(|db, rows| {
        let (t1, t2) = (db.begin(), db.begin());
        t1.put(rows, 1, 11)?;
        t2.put(rows, 1, 12)?;
        t1.put(rows, 2, 21)?;
        t1.commit()?;
        t2.put(rows, 2, 22)?;
        t2.commit()?;
        assert_eq!(all(db, rows), [12, 22]);
        Ok(())
    });
}

#[test]
fn g1a_aborted_writes_are_not_read() {
    script(|db, rows| {
        let (t1, t2) = (db.begin(), db.begin());
        t1.put(rows, 1, 101)?;
        assert_eq!(t2.get(rows, &1)?, Some(&10));
        t1.abort();
        assert_eq!(t2.get(rows, &1)?, Some(&10));
        t2.commit()
    });
}

#[test]
fn g1b_intermediate_writes_are_not_read() {
    script(|db, rows| {
        let (t1, t2) = (db.begin(), db.begin());
        t1.put(rows, 1, 101)?;
        assert_eq!(t2.get(rows, &1)?, Some(&10));
        t1.put(rows, 1, 11)?;
        t1.commit()?;
        assert_eq!(
            (t2.get(rows, &1)?.copied(), t2.commit()),
            (Some(11), Err(Conflict::Record))
        );
        Ok(())
    });
}

#[test]
fn g1c_information_does_not_flow_in_a_circle() {
    script(|db, rows| {
        let (t1, t2) = (db.begin(), db.begin());
        t1.put(rows, 1, 11)?;
        t2.put(rows, 2, 22)?;
        assert_eq!(
            (t1.get(rows, &2)?, t2.get(rows, &1)?),
            (Some(&20), Some(&10))
        );
        assert_eq!((t1.commit(), t2.commit()), (Ok(()), Err(Conflict::Record)));
        Ok(())
    });
}

#[test]
fn otv_an_observed_transaction_does_not_vanish() {
    script(|db, rows| {
        let (t1, t2, t3) = (db.begin(), db.begin(), db.begin());
        t1.put(rows, 1, 11)?;
        t1.put(rows, 2, 19)?;
        t2.put(rows, 1, 12)?;
        t1.commit()?;
        assert_eq!(t3.get(rows, &1)?, Some(&11));
        t2.put(rows, 2, 18)?;
        t2.commit()?;
        t3.get(rows, &2)?;
        assert_eq!(t3.commit(), Err(Conflict::Record));
        Ok(())
    });
}

#[test]
fn pmp_a_predicate_sees_one_state() {
    script(|db, rows| {
        let (t1, t2) = (db.begin(), db.begin());
        assert_eq!(select(&t1, rows, |value| value == 30)?, []);
        t2.put(rows, 3, 30)?;
        t2.commit()?;
        select(&t1, rows, |value| value % 3 == 0)?;
        assert_eq!(t1.commit(), Err(Conflict::Phantom));
        Ok(())
    });
}

#[test]
fn p4_no_update_is_lost() {
    script(|db, rows| {
        let (t1, t2) = (db.begin(), db.begin());
        t1.update(rows, &1, |value| *value += 1)?;
        t2.update(rows, &1, |value| *value += 1)?;
        assert_eq!((t1.commit(), t2.commit()), (Ok(()), Err(Conflict::Record)));
        Ok(())
    });
}

#[test]
fn g_single_reads_are_not_skewed() {
    script(|db, rows| {
        let (t1, t2) = (db.begin(), db.begin());
        t1.get(rows, &1)?;
        t2.put(rows, 1, 12)?;
        t2.put(rows, 2, 18)?;
        t2.commit()?;
        t1.get(rows, &2)?;
        assert_eq!(t1.commit(), Err(Conflict::Record));
        Ok(())
    });
}

#[test]
fn g2_item_writes_are_not_skewed() {
    script(|db, rows| {
        let (t1, t2) = (db.begin(), db.begin());
        assert_eq!(select(&t1, rows, |_| true)?, select(&t2, rows, |_| true)?);
        t1.put(rows, 1, 11)?;
        t2.put(rows, 2, 21)?;
        assert_eq!((t1.commit(), t2.commit()), (Ok(()), Err(Conflict::Record)));
        Ok(())
    });
}

#[test]
fn g2_insertions_into_intersecting_scans_do_not_both_commit() {
    script(|db, rows| {
        let (t1, t2) = (db.begin(), db.begin());
        for tx in [&t1, &t2] {
            assert_eq!(select(tx, rows, |value| value % 3 == 0)?, []);
        }
        t1.put(rows, 3, 30)?;
        t2.put(rows, 4, 42)?;
        let commits = [t1.commit(), t2.commit()].iter().flatten().count();
        assert!(commits < 2 && all(db, rows).len() == 2 + commits);
        Ok(())
    });
}

#[test]
fn misses_and_empty_or_partial_scans_see_phantoms_and_distant_keys_do_not_matter() {
    type Look = fn(&Transaction, &Rows) -> bool;
    let looks: [Look; 5] = [
        |tx, rows| tx.get(rows, &505) == Ok(None),
        |tx, rows| tx.remove(rows, &505) == Ok(None),
        |tx, rows| tx.range(rows, 501..510).next().is_none(),
        |tx, rows| tx.range(rows, 501..).next() == Some(Ok((&510, &0))),
        |tx, rows| tx.range(rows, ..510).next_back() == Some(Ok((&500, &0))),
    ];
    for look in looks {
        for (inserted, outcome) in [(505, Err(Conflict::Phantom)), (995, Ok(())), (15, Ok(()))] {
            script(|db, rows| {
                db.transact(|tx| (1..100).try_for_each(|key| tx.put(rows, 10 * key, 0)));
                let (looker, inserter) = (db.begin(), db.begin());
                assert!(look(&looker, rows));
                inserter.put(rows, inserted, 0)?;
                inserter.commit()?;
                assert_eq!(looker.commit(), outcome);
                Ok(())
            });
        }
    }
}

#[test]
fn removing_and_inserting_again_is_a_change_and_so_is_the_reverse() {
    for (key, conflict) in [(1, Conflict::Record), (3, Conflict::Phantom)] {
        script(|db, rows| {
            let (reader, changers) = (db.begin(), [db.begin(), db.begin()]);
            reader.get(rows, &key)?;
            for changer in changers {
                if changer.remove(rows, &key)?.is_none() {
                    changer.put(rows, key, 10)?;
                }
                changer.commit()?;
            }
            assert_eq!(reader.commit(), Err(conflict));
            Ok(())
        });
    }
}

#[test]
fn under_every_protocol_increments_add_up_and_one_of_eight_insertions_wins() {
    for protocol in Protocol::ALL {
        let (db, start) = (protocol.database(), Barrier::new(8));
        let (counts, winners) = (db.create_table::<u32, u32>(), db.create_table::<u32, u32>());
        db.transact(|tx| (0..3).try_for_each(|key| tx.put(&counts, key, 0)));
        let work = |thread: u32| {
            start.wait();
            let wins = |&round: &u32| {
                // In different orders, which would deadlock plain locks.
                db.transact(|tx| {
                    (0..3).try_for_each(|key| {
                        tx.update(&counts, &((key + thread) % 3), |count| *count += 1)
                            .map(drop)
                    })
                });
                db.transact(|tx| tx.try_insert(&winners, round, thread))
            };
            (0..2_000).filter(wins).count()
        };
        let wins = thread::scope(|scope| {
            std::array::from_fn::<_, 8, _>(|thread| scope.spawn(move || work(thread as u32)))
                .map(|it| it.join().unwrap())
        });
        assert_eq!(
            (all(&db, &counts), wins.iter().sum()),
            (vec![16_000; 3], 2_000),
            "{protocol:?}"
        );
    }
}

#[test]
fn two_that_both_missed_a_key_do_not_both_write_it() {
    type Miss = fn(&Transaction, &Rows) -> bool;
    let misses: [Miss; 2] = [
        |tx, rows| tx.get(rows, &3) == Ok(None),
        |tx, rows| tx.range(rows, 3..).next().is_none(),
    ];
    for miss in misses {
        script(|db, rows| {
            let (t1, t2) = (db.begin(), db.begin());
            for tx in [&t1, &t2] {
                assert!(miss(tx, rows));
                tx.put(rows, 3, 1)?;
            }
            assert_eq!((t2.commit(), t1.commit()), (Ok(()), Err(Conflict::Record)));
            Ok(())
        });
    }
}

#[test]
fn a_transaction_that_has_lost_sight_of_its_own_write_is_doomed() {
    script(|db, rows| {
        let (writer, remover) = (db.begin(), db.begin());
        writer.put(rows, 1, 11)?;
        remover.remove(rows, &1)?;
        remover.commit()?;
        writer.get(rows, &1)?;
        assert_eq!(writer.validate(), Err(Conflict::Record));
        Ok(())
    });
}

#[test]
fn counting_from_an_absent_key_loses_no_increment() {
    script(|db, rows| {
        let count =
            |key| db.transact(|tx| tx.put(rows, key, tx.get(rows, &key)?.unwrap_or(&0) + 1));
        thread::scope(|scope| {
            (0..4).for_each(|_| drop(scope.spawn(|| (3..5_000).for_each(count))))
        });
        assert_eq!(all(db, rows)[2..], [4; 4_997]);
        Ok(())
    });
}
