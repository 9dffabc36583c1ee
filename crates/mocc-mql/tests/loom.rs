//! Exhaustive models of the shipped code under Rust's memory model.
#![cfg(manycore_loom)]

mod lock {
    use loom::cell::UnsafeCell;
    use loom::sync::Mutex;
    use mocc_mql::mql::Mode::{self, Read, Write};
    use mocc_mql::mql::{RawGuard, RawRequest, RawRwLock};
    use sync_core::model::{race_within, with_sleeping};

    /// A lock that starts with a holder and a queue. Each part takes over one of those requests.
    struct Scene {
        lock: &'static RawRwLock,
        /// Loom reports any write that is not ordered with every other access.
        data: UnsafeCell<u32>,
        requests: Vec<Mutex<Option<RawRequest<'static>>>>,
        modes: u8,
    }

    // SAFETY: the lock has to keep accesses apart, and loom checks that it does.
    unsafe impl Sync for Scene {}

    fn mode(bits: u8, place: usize) -> Mode {
        if bits >> place & 1 == 0 { Read } else { Write }
    }

    fn scene<const MODES: u8, const LEN: usize>() -> Scene {
        let lock = &*Box::leak(Box::default());
        let request = |place| Mutex::new(Some(RawRwLock::request(lock, mode(MODES, place))));
        // The pool is set up here, or loom would take that for an ordering between the threads.
        let warm = RawRwLock::new();
        drop((warm.lock(Write), warm.request(Write)));
        Scene {
            lock,
            data: UnsafeCell::new(0),
            requests: (0..LEN).map(request).collect(),
            modes: MODES,
        }
    }

    impl Scene {
        fn use_data(&self, guard: RawGuard) {
            match guard.mode() {
                Read => self.data.with(drop),
                Write => self.data.with_mut(drop),
            }
        }

        fn take(&self, place: usize) -> Option<RawRequest<'static>> {
            self.requests[place].lock().unwrap().take()
        }
    }

    fn release<const PLACE: usize>(scene: &Scene) {
        scene.use_data(scene.take(PLACE).unwrap().wait());
    }

    fn cancel<const PLACE: usize>(scene: &Scene) {
        scene.take(PLACE).unwrap().cancel();
    }

    fn acquire<const MODES: u8, const PLACE: usize>(scene: &Scene) {
        scene.use_data(scene.lock.lock(mode(MODES, PLACE)));
    }

    fn request_and_cancel<const MODES: u8, const PLACE: usize>(scene: &Scene) {
        if let Ok(guard) = scene.lock.request(mode(MODES, PLACE)).poll() {
            scene.use_data(guard);
        }
    }

    /// The readers at the front have been let in together, and the rest are granted in turn.
    fn ends_free(scene: &Scene) {
        let take = |place| Some((mode(scene.modes, place), scene.take(place)?));
        let left = Vec::from_iter((0..scene.requests.len()).filter_map(take));
        assert!(
            left.iter()
                .take_while(|(mode, _)| *mode == Read)
                .all(|(_, request)| request.is_granted())
        );
        for (_, request) in left {
            scene.use_data(request.poll().unwrap());
        }
        assert!(!scene.lock.has_waiters() && scene.lock.try_lock(Write).is_some());
    }

    /// A model for each listed choice of modes: bit `i` says whether request `i` writes.
    macro_rules! models {
        ($($name:ident: $len:literal, [$($modes:literal),+], $parts:expr;)+) => {$(
            #[test]
            fn $name() {$({
                const M: u8 = $modes;
                // Three threads with two preemptions take minutes.
                let preemptions = if $parts.len() == 2 { 3 } else { 1 };
                race_within(preemptions, scene::<M, $len>, $parts, ends_free);
            })+}
        )+};
    }

    models! {
        acquire_and_acquire: 0, [0, 1, 3], [acquire::<M, 0>, acquire::<M, 1>];
        acquire_and_release: 1, [0, 1, 2, 3], [release::<0>, acquire::<M, 1>];
        release_and_release: 3, [0b100], [release::<0>, release::<1>];
        release_and_cancel: 2, [1, 2, 3], [release::<0>, cancel::<1>];
        release_and_cancel_before_a_waiter: 3, [1, 2, 3, 5, 6, 7], [release::<0>, cancel::<1>];
        release_and_cancel_behind_a_waiter: 3, [1, 2, 3, 5, 6, 7], [release::<0>, cancel::<2>];
        release_and_a_passing_request: 1, [1, 2, 3], [release::<0>, request_and_cancel::<M, 1>];
        cancel_and_cancel: 4, [0b0010, 0b0110, 0b1111], [cancel::<1>, cancel::<2>];
        cancel_and_join: 2, [1, 2, 3, 5, 6, 7], [cancel::<1>, request_and_cancel::<M, 2>];
        cancel_between_two_that_cancel: 4, [0b0010, 0b1111], [cancel::<1>, cancel::<2>, cancel::<3>];
        cancel_between_a_release_and_an_acquire: 2, [0b001, 0b010, 0b111], [release::<0>, cancel::<1>, acquire::<M, 2>];
        cancel_between_a_release_and_a_cancel: 3, [0b001, 0b010, 0b111], [release::<0>, cancel::<1>, cancel::<2>];
    }

    /// A thread that meets a pinned link sleeps here, and has to be woken.
    #[test]
    fn waits_for_links_end() {
        with_sleeping(|| {
            race_within(2, scene::<0b111, 3>, [release::<0>, cancel::<1>], ends_free);
            race_within(
                2,
                scene::<0b11, 1>,
                [release::<0>, acquire::<0b11, 1>],
                ends_free,
            );
            race_within(2, scene::<0b1111, 4>, [cancel::<1>, cancel::<2>], ends_free);
            race_within(
                2,
                scene::<0b111, 2>,
                [cancel::<1>, request_and_cancel::<0b111, 2>],
                ends_free,
            );
        });
    }
}

mod bypass {
    use std::pin::pin;
    use std::task::{Context, Waker};

    use loom::cell::UnsafeCell;
    use mocc_mql::mql::Mode::{self, Read, Write};
    use mocc_mql::mql::{RawBypassRwLock, RawGuard, RawRwLock};
    use sync_core::model::race_within;

    struct Scene {
        lock: RawBypassRwLock,
        /// Loom reports any write that is not ordered with every other access.
        data: UnsafeCell<u32>,
    }

    // SAFETY: the lock has to keep accesses apart, and loom checks that it does.
    unsafe impl Sync for Scene {}

    fn scene() -> Scene {
        // The pool is set up here, or loom would take that for an ordering between the threads.
        let warm = RawRwLock::new();
        drop((warm.lock(Write), warm.request(Write)));
        Scene {
            lock: RawBypassRwLock::new(),
            data: UnsafeCell::new(0),
        }
    }

    impl Scene {
        fn use_data(&self, guard: RawGuard) {
            match guard.mode() {
                Read => self.data.with(drop),
                Write => self.data.with_mut(drop),
            }
        }

        fn visit(&self, modes: &[Mode]) {
            modes
                .iter()
                .for_each(|&mode| self.use_data(self.lock.lock(mode)));
        }
    }

    fn ends_free(scene: &Scene) {
        assert!(!scene.lock.has_waiters() && scene.lock.held_as().is_none());
    }

    /// The second visit can pass a nudged head, which must be nudged again or handed the lock.
    #[test]
    fn a_head_that_is_passed_is_not_forgotten() {
        let twice: fn(&Scene) = |it| it.visit(&[Write, Write]);
        race_within(3, scene, [twice, |it| it.visit(&[Write])], ends_free);
        race_within(3, scene, [twice, |it| it.visit(&[Read])], ends_free);
        race_within(
            2,
            scene,
            [|it| it.visit(&[Write; 4]), |it| it.visit(&[Write])],
            ends_free,
        );
        race_within(
            3,
            scene,
            [|it| it.visit(&[Read, Read]), |it| it.visit(&[Write])],
            ends_free,
        );
    }

    #[test]
    fn a_nudge_is_passed_on_by_a_future_that_is_dropped() {
        let glance: fn(&Scene) = |it| {
            let held = it.lock.lock(Write);
            let mut future = pin!(it.lock.lock_async(Write));
            assert!(
                future
                    .as_mut()
                    .poll(&mut Context::from_waker(Waker::noop()))
                    .is_pending()
            );
            it.use_data(held);
        };
        race_within(2, scene, [glance, |it| it.visit(&[Write])], ends_free);
    }

    #[test]
    fn a_task_and_a_thread_wake_each_other() {
        let task: fn(&Scene) = |it| it.use_data(loom::future::block_on(it.lock.lock_async(Write)));
        race_within(2, scene, [task, |it| it.visit(&[Write, Write])], ends_free);
    }

    #[test]
    fn a_downgrade_lets_a_reader_in_and_no_writer() {
        let downgrade: fn(&Scene) = |it| {
            let writer = it.lock.lock(Write);
            it.data.with_mut(drop);
            it.use_data(writer.downgrade());
        };
        race_within(
            2,
            scene,
            [downgrade, |it| it.visit(&[Read, Write])],
            ends_free,
        );
    }
}

mod transactions {
    use mocc_mql::{Conflict, Database, HashTable, Table, Transaction};
    use sync_core::model::race;

    type Rows = (Database, Table<u8, u8>);

    /// Leaves hold three keys under a checker, so this one is full.
    fn rows() -> Rows {
        let db = Database::new();
        let table = db.create_table();
        db.transact(|tx| {
            [10, 20, 30]
                .into_iter()
                .try_for_each(|key| tx.put(&table, key, 0))
        });
        (db, table)
    }

    fn sum(tx: &Transaction, table: &Table<u8, u8>) -> u8 {
        tx.iter(table).map(|row| row.unwrap().1).sum()
    }

    /// Writes a one, unless there is one somewhere.
    fn claim<const KEY: u8>((db, table): &Rows) {
        let tx = db.begin();
        if sum(&tx, table) == 0 {
            tx.put(table, KEY, 1).unwrap();
            let _ = tx.commit();
        }
    }

    fn has_one_claim_at_most((db, table): &Rows) {
        assert!(sum(&db.begin(), table) <= 1);
    }

    #[test]
    fn commits_allow_no_write_skew() {
        race(rows, [claim::<10>, claim::<20>], has_one_claim_at_most);
    }

    #[test]
    fn commits_allow_no_phantom() {
        race(rows, [claim::<15>, claim::<20>], has_one_claim_at_most);
    }

    #[test]
    fn a_reader_that_commits_has_seen_all_of_a_commit_or_none() {
        race::<Rows, _>(
            rows,
            [
                |(db, table)| db.transact(|tx| tx.put(table, 10, 1).and(tx.put(table, 20, 1))),
                |(db, table)| {
                    let tx = db.begin();
                    assert!(sum(&tx, table) != 1 || tx.commit().is_err());
                },
            ],
            |(db, table)| assert_eq!(sum(&db.begin(), table), 2),
        );
    }

    /// The third write would take the room that the reader's value is in.
    #[test]
    fn a_room_is_not_reused_under_a_reader() {
        race::<Rows, _>(
            rows,
            [
                |(db, table)| (1..5).for_each(|value| db.transact(|tx| tx.put(table, 10, value))),
                |(db, table)| {
                    let tx = db.begin();
                    let value = tx.get(table, &10).unwrap().unwrap();
                    let before = *value;
                    tx.get(table, &10).unwrap();
                    assert_eq!(*std::hint::black_box(value), before);
                },
            ],
            |(db, table)| assert_eq!(sum(&db.begin(), table), 4),
        );
    }

    #[test]
    fn an_insertion_that_rolls_back_takes_no_other_with_it() {
        race::<Rows, _>(
            rows,
            [
                |(db, table)| db.begin().put(table, 15, 2).unwrap(),
                |(db, table)| {
                    let tx = db.begin();
                    assert_eq!(tx.try_insert(table, 15, 1).and(tx.commit()), Ok(()));
                },
            ],
            |(db, table)| assert_eq!(sum(&db.begin(), table), 1),
        );
    }

    /// Under a checker, the third attempt has priority. It validates nothing.
    fn with_priority(db: &Database, body: impl Fn(&Transaction) -> Result<(), Conflict>) {
        let mut attempts = 0;
        db.transact(|tx| {
            attempts += 1;
            (attempts > 2).then(|| body(tx)).ok_or(Conflict::Lock)?
        });
        assert_eq!(attempts, 3);
    }

    #[test]
    fn priority_allows_no_write_skew_or_phantom() {
        let prior: fn(&Rows) = |(db, table)| {
            with_priority(db, |tx| match sum(tx, table) {
                0 => tx.put(table, 10, 1),
                _ => Ok(()),
            })
        };
        race(rows, [prior, claim::<20>], has_one_claim_at_most);
        race(rows, [prior, claim::<25>], has_one_claim_at_most);
    }

    #[test]
    fn hash_tables_allow_no_phantom() {
        type Hashed = (Database, HashTable<u8, ()>);
        fn insert_unless<const KEY: u8, const RIVAL: u8>((db, table): &Hashed) {
            let tx = db.begin();
            if tx.get(table, &RIVAL) == Ok(None) {
                _ = tx.put(table, KEY, ()).and(tx.commit());
            }
        }
        race(
            || {
                let db = Database::new();
                let table = db.create_hash_table();
                (db, table)
            },
            [insert_unless::<1, 2>, insert_unless::<2, 1>],
            |(db, table)| assert!(db.begin().len(table).unwrap() <= 1),
        );
    }

    #[test]
    fn a_snapshot_sees_all_of_a_commit_or_none() {
        race::<Rows, _>(
            rows,
            [
                |(db, table)| db.transact(|tx| tx.put(table, 10, 1).and(tx.put(table, 20, 1))),
                |(db, table)| {
                    db.read(|it| {
                        let values = [10, 20, 10].map(|key| it.get(table, &key));
                        assert_eq!(values, [values[0]; 3]);
                    })
                },
            ],
            |(db, _)| assert!(db.reclaim()),
        );
    }

    /// Either may be the last to know of the snapshot, and has to release the old value.
    #[test]
    fn a_removal_as_a_snapshot_closes_leaves_nothing() {
        race::<Rows, _>(
            rows,
            [
                |(db, table)| db.transact(|tx| tx.remove(table, &10).map(drop)),
                |(db, table)| db.read(|it| assert_eq!(it.get(table, &10), it.get(table, &10))),
            ],
            |(db, table)| assert!(db.reclaim() && db.begin().len(table) == Ok(2)),
        );
    }

    #[test]
    fn a_split_hides_no_key_from_a_reader() {
        race::<Rows, _>(
            rows,
            [
                |(db, table)| db.transact(|tx| tx.put(table, 15, 1)),
                |(db, table)| assert_eq!(db.begin().get(table, &30), Ok(Some(&0))),
            ],
            |(db, table)| assert_eq!(db.begin().iter(table).count(), 4),
        );
    }
}
