//! What guards can do, and the limit on their number.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::sync::Mutex;
use std::time::{Duration, Instant};

use mocc_mql::mql::{MOST_READERS, MappedWriteGuard, ReadGuard, WriteGuard};
use mocc_mql::{BypassRwLock, RwLock};

#[test]
fn a_read_guard_is_used_as_a_reference_is() {
    fn shorten<'a>(guard: ReadGuard<'a, &'static str>) -> ReadGuard<'a, &'a str> {
        guard
    }
    assert_eq!(*shorten(RwLock::new("ada").read()), "ada");

    // A `MutexGuard` is `Sync` and not `Send`.
    let mutex = Mutex::new(7);
    let lock = RwLock::new(mutex.lock().unwrap());
    let (shared, moved) = (&lock.read(), lock.read());
    let sum = std::thread::scope(|scope| scope.spawn(move || ***shared + **moved).join());
    assert_eq!(sum.unwrap(), 14);
}

#[test]
fn a_mapped_guard_holds_the_lock_and_a_failed_map_keeps_it() {
    let lock = RwLock::new(vec![[1, 2]]);
    let whole = WriteGuard::try_map(lock.write(), |rows| rows.get_mut(1)).unwrap_err();
    let row = WriteGuard::try_map(whole, |rows| rows.first_mut()).unwrap();
    let mut cell = MappedWriteGuard::map(row, |row| &mut row[1]);
    *cell += 1;
    assert!(lock.try_read().is_none());
    drop(cell);

    let whole = ReadGuard::try_map(lock.read(), |rows| rows.get(1)).unwrap_err();
    let row = ReadGuard::map(whole, |rows| &rows[0][..]);
    assert!(*row == [1, 3] && lock.try_write().is_none());
    drop(row);
    sync_core::assert_panics("no part", || {
        WriteGuard::map::<u8>(lock.write(), |_| panic!("no part"))
    });
    assert!(lock.try_write().is_some());
}

#[test]
fn a_downgrade_admits_the_readers_at_the_front_only() {
    let lock = RwLock::new(0);
    let (held, front) = (lock.write(), lock.request_read());
    let (writer, behind) = (lock.request_write(), lock.request_read());
    let reader = WriteGuard::downgrade(held);
    assert!(front.is_granted() && !writer.is_granted() && !behind.is_granted());
    drop(front);
    assert!(!writer.is_granted());
    drop(reader);
    assert!(writer.is_granted());
}

#[test]
fn at_the_limit_of_readers_only_a_wait_without_end_panics() {
    macro_rules! check {
        ($lock:expr) => {
            let lock = $lock;
            let last = lock.read();
            (1..MOST_READERS).for_each(|_| std::mem::forget(lock.read()));
            assert!(lock.try_read().is_none() && lock.try_read_until(Instant::now()).is_none());
            assert!(lock.try_read_for(Duration::from_millis(1)).is_none());
            assert!(format!("{lock:?}").ends_with("{ .. }"));
            sync_core::assert_panics("readers of one lock", || lock.read());
            drop(last);
            assert!(lock.try_read().is_some());
        };
    }
    check!(RwLock::new(0));
    check!(BypassRwLock::new(0));
}

#[cfg(feature = "lock_api")]
mod with_lock_api {
    use lock_api::{
        RawMutexTimed, RawRwLockDowngrade, RawRwLockFair, RawRwLockTimed, RwLockWriteGuard,
    };
    use mocc_mql::mql::{RawBypassRwLock, RawRwLock};

    use super::*;

    fn exercise<R>()
    where
        R: RawRwLockTimed<Duration = Duration> + RawRwLockDowngrade + RawRwLockFair,
        R: RawMutexTimed<Duration = Duration> + Send + Sync,
    {
        let (lock, mutex) = (
            lock_api::RwLock::<R, _>::new(0),
            lock_api::Mutex::<R, _>::new(0),
        );
        let held = (lock.write(), mutex.lock());
        let moment = Duration::from_millis(1);
        assert!(lock.is_locked_exclusive() && lock.try_read_for(moment).is_none());
        assert!(mutex.is_locked() && mutex.try_lock_for(moment).is_none());
        let reader = RwLockWriteGuard::downgrade(held.0);
        assert!(lock.try_read().is_some() && lock.try_write_for(moment).is_none());
        drop((reader, held.1));

        let add = || {
            for _ in 0..1_000 {
                let mut count = lock.write();
                *count += 1;
                RwLockWriteGuard::unlock_fair(count);
                *mutex.lock() += 1;
            }
        };
        std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(add))));
        assert_eq!((*lock.read(), *mutex.lock()), (4_000, 4_000));
    }

    #[test]
    fn both_raw_locks_serve_its_types() {
        exercise::<RawRwLock>();
        exercise::<RawBypassRwLock>();
    }
}
