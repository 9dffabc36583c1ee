//! Random schedules of the shipped code, with more threads and steps than loom can take.
#![cfg(manycore_shuttle)]

use std::sync::Mutex;

use mocc_mql::mql::Mode::{self, Read, Write};
use mocc_mql::mql::RawRwLock;
use mocc_mql::{Conflict, Database, Transaction};
use shuttle::rand::{Rng, thread_rng};
use shuttle::thread;
use sync_core::model::explore;

/// What the test knows of a request. Its own mutex is no scheduling point.
struct Visit {
    mode: Mode,
    /// The visits that were in the queue before this one asked.
    ahead: Vec<usize>,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Asking,
    Queued,
    Holding,
    Leaving,
}

fn visit(lock: &RawRwLock, visits: &Mutex<Vec<Visit>>) {
    let mode = if thread_rng().gen_bool(0.5) {
        Read
    } else {
        Write
    };
    let me = {
        let mut visits = visits.lock().unwrap();
        let ahead = (0..visits.len())
            .filter(|&other| visits[other].stage == Stage::Queued)
            .collect();
        visits.push(Visit {
            mode,
            ahead,
            stage: Stage::Asking,
        });
        visits.len() - 1
    };
    let reach = |stage| visits.lock().unwrap()[me].stage = stage;
    let request = lock.request(mode);
    reach(Stage::Queued);
    thread::yield_now();
    let outcome = if thread_rng().gen_bool(0.5) {
        Ok(request.wait())
    } else {
        request.poll()
    };
    if outcome.is_ok() {
        reach(Stage::Holding);
        let visits = visits.lock().unwrap();
        for (other, visit) in visits
            .iter()
            .enumerate()
            .filter(|&(other, visit)| other != me && visit.mode.max(mode) == Write)
        {
            assert!(visit.stage != Stage::Holding, "exclusion");
            assert!(
                visit.stage == Stage::Leaving || !visits[me].ahead.contains(&other),
                "order"
            );
        }
    }
    thread::yield_now();
    reach(Stage::Leaving);
}

/// A thread's next request reuses the node of its last, on either lock.
#[test]
fn five_threads_keep_exclusion_and_order() {
    explore(|| {
        let locks = [(); 2].map(|()| (RawRwLock::new(), Mutex::new(Vec::new())));
        thread::scope(|scope| {
            for _ in 0..5 {
                scope.spawn(|| {
                    for _ in 0..4 {
                        let (lock, visits) = &locks[usize::from(thread_rng().gen_bool(0.25))];
                        visit(lock, visits);
                    }
                });
            }
        });
        assert!(
            locks
                .iter()
                .all(|(lock, _)| !lock.has_waiters() && lock.try_lock(Write).is_some())
        );
    });
}

#[test]
fn transactions_that_lock_in_any_order_never_deadlock() {
    explore(|| {
        let db = &Database::with_threshold(1);
        let table = &db.create_table::<u8, u8>();
        db.transact(|tx| (0..3).try_for_each(|key| tx.put(table, key, 0)));
        thread::scope(|scope| {
            for [read, first, second] in [[0, 1, 2], [1, 2, 0], [2, 1, 0]] {
                scope.spawn(move || {
                    db.transact(|tx| {
                        [read, second]
                            .iter()
                            .try_for_each(|key| tx.get(table, key).map(drop))?;
                        [first, second].iter().try_for_each(|key| {
                            tx.update(table, key, |count| *count += 1).map(drop)
                        })
                    });
                });
            }
        });
        assert!(db.begin().iter(table).map(|row| *row.unwrap().1).eq([2; 3]));
    });
}

#[test]
fn leaves_split_and_go_under_readers() {
    explore(|| {
        let db = &Database::new();
        let table = &db.create_table::<u8, ()>();
        db.transact(|tx| (0..9).try_for_each(|key| tx.put(table, 10 * key, ())));
        let keys = || {
            db.begin()
                .iter(table)
                .map(|row| *row.unwrap().0)
                .collect::<Vec<_>>()
        };
        thread::scope(|scope| {
            scope.spawn(|| [5, 15, 35].map(|key| db.transact(|tx| tx.put(table, key, ()))));
            scope.spawn(|| [45, 65, 75].map(|key| db.transact(|tx| tx.put(table, key, ()))));
            scope.spawn(|| {
                [30, 40, 50].map(|key| {
                    db.transact(|tx| tx.remove(table, &key).map(|old| assert!(old.is_some())))
                })
            });
            let seen = keys();
            assert!(
                seen.is_sorted_by(|a, b| a < b)
                    && [0, 10, 20, 60, 70, 80].iter().all(|key| seen.contains(key))
            );
        });
        assert_eq!(keys(), [0, 5, 10, 15, 20, 35, 45, 60, 65, 70, 75, 80]);
    });
}

/// Moves a unit between keys and tables, beside snapshots and a transaction that add it all up. Rows
/// are removed and inserted again while their tombstones are buried.
#[test]
fn every_reader_finds_each_unit_once_within_its_attempts() {
    /// Two losses under a checker, the turn, and one more for each row that was being removed.
    const MOST_ATTEMPTS: u32 = 4;

    explore(|| {
        let (db, token) = (&Database::new(), std::sync::Arc::new(()));
        let (ordered, hashed) = (&db.create_table(), &db.create_hash_table());
        db.transact(|tx| (0..2u8).try_for_each(|key| tx.put(ordered, key, token.clone())));
        let transact = |body: &dyn Fn(&Transaction) -> Result<usize, Conflict>| {
            let mut attempts = 0;
            let result = db.transact(|tx| {
                attempts += 1;
                body(tx)
            });
            assert!(attempts <= MOST_ATTEMPTS);
            result
        };
        let count = |tx: &Transaction| Ok(tx.len(ordered)? + tx.len(hashed)?);
        let flip = |tx: &Transaction, key| {
            match (tx.remove(ordered, &key)?, tx.remove(hashed, &key)?) {
                (Some(unit), None) => tx.put(hashed, key, unit.clone())?,
                (None, Some(unit)) => tx.put(ordered, key, std::sync::Arc::clone(unit))?,
                _ => return Ok(0),
            }
            Ok(1)
        };
        thread::scope(|scope| {
            for keys in [[0, 1, 0], [1, 0, 0]] {
                scope.spawn(move || keys.map(|key| assert_eq!(transact(&|tx| flip(tx, key)), 1)));
            }
            for _ in 0..2 {
                let count = || db.read(|it| it.len(ordered) + it.len(hashed));
                scope.spawn(move || assert_eq!([count(), count()], [2; 2]));
            }
            assert_eq!(transact(&count), 2);
        });
        assert!(db.reclaim() && db.read(|it| it.len(ordered)) == 2);
        assert_eq!(std::sync::Arc::strong_count(&token), 1 + 2);
    });
}

/// Threads, tasks, requests and cancellations on one lock. A lost nudge shows as a deadlock.
#[test]
fn bypass_excludes_and_strands_nobody() {
    use std::pin::pin;
    use std::sync::Arc;
    use std::task::{Context, Poll, Waker};

    use mocc_mql::mql::RawBypassRwLock;

    fn visit(lock: &RawBypassRwLock, holders: &Mutex<Vec<Mode>>) {
        let mode = [Read, Write][thread_rng().gen_range(0..2)];
        let guard = match thread_rng().gen_range(0..5) {
            0 => shuttle::future::block_on(lock.lock_async(mode)),
            1 => lock.request(mode).wait(),
            2 => match pin!(lock.lock_async(mode)).poll(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(guard) => guard,
                Poll::Pending => return thread::yield_now(),
            },
            _ => lock.lock(mode),
        };
        assert!(
            holders
                .lock()
                .unwrap()
                .iter()
                .all(|&other| other.max(mode) == Read)
        );
        holders.lock().unwrap().push(mode);
        thread::yield_now();
        holders.lock().unwrap().pop();
        drop(guard);
    }

    explore(|| {
        let shared = Arc::new((RawBypassRwLock::new(), Mutex::default()));
        let threads = [(); 4].map(|()| {
            let shared = Arc::clone(&shared);
            thread::spawn(move || (0..3).for_each(|_| visit(&shared.0, &shared.1)))
        });
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
        assert!(!shared.0.has_waiters() && shared.0.held_as().is_none());
    });
}
