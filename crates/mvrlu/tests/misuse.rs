//! Panics, re-entrance and self-deadlock each have an outcome that is sound, and not a silent hang.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, OnceLock};
use std::thread;

use mvrlu::{Clock, Obj, Section, WriteSection, read, reclaim, write};
use sync_core::assert_panics;

/// Calls out when it is cloned and when it is dropped.
struct Hooked {
    number: u32,
    on_clone: Arc<dyn Fn() + Send + Sync>,
    on_drop: fn(),
}

impl Clone for Hooked {
    fn clone(&self) -> Self {
        (self.on_clone)();
        Self {
            on_clone: Arc::clone(&self.on_clone),
            ..*self
        }
    }
}

impl Drop for Hooked {
    fn drop(&mut self) {
        (self.on_drop)();
    }
}

fn hooked(on_clone: Arc<dyn Fn() + Send + Sync>, on_drop: fn()) -> Obj<Hooked> {
    Obj::new(Hooked {
        number: 0,
        on_clone,
        on_drop,
    })
}

fn increment(object: &Obj<Hooked>) {
    write(|s| s.lock(object).map(|mut locked| locked.number += 1));
}

#[test]
fn a_locked_value_is_never_aliased() {
    let (number, section) = (Obj::new(0), WriteSection::begin());
    let locked = section.lock(&number).unwrap();
    assert_panics("in use", || section.get(&number));
    assert_panics("in use", || section.lock(&number));
    assert_panics("in use", || section.free(&number));
    std::mem::forget(locked);
    assert_panics("in use", || section.lock_const(&number));
    section.commit();
    write(|s| s.lock(&number).map(drop));
}

#[test]
fn waiting_for_oneself_is_a_panic() {
    let (number, outer) = (Obj::new(0), WriteSection::begin());
    outer.lock(&number).unwrap();
    assert_panics("another section of this thread", || {
        write(|s| s.lock(&number).map(drop))
    });
    assert_panics("own section", reclaim);
    assert_panics("own section", || mvrlu::set_clock(Clock::logical()));
}

#[test]
fn using_a_freed_object_is_a_panic() {
    let text = Obj::new(String::from("gone"));
    write(|s| s.free(&text));
    for _before_and_after_write_back in 0..2 {
        assert_panics("freed", || read(|s| s.get(&text).len()));
        assert_panics("freed", || write(|s| s.lock(&text).map(drop)));
        assert_panics("freed", || write(|s| s.free(&text)));
        reclaim();
    }
}

#[test]
fn a_panic_in_a_section_discards_and_unlocks() {
    let (number, fussy) = (Obj::new(1), hooked(Arc::new(|| panic!("no copies")), || ()));
    assert_panics("no copies", || {
        write(|s| {
            *s.lock(&number)? = 2;
            s.lock(&fussy).map(drop)
        })
    });
    assert_eq!(
        write(|s| Ok((*s.lock(&number)?, s.lock_const(&fussy)?.number))),
        (1, 0)
    );
}

#[test]
fn a_version_that_cannot_be_written_back_stays_readable() {
    static IS_BROKEN: AtomicBool = AtomicBool::new(false);
    let on_clone: Arc<dyn Fn() + Send + Sync> = Arc::new(|| assert!(!IS_BROKEN.load(SeqCst)));
    let (object, other) = (hooked(Arc::clone(&on_clone), || ()), Obj::new(0));
    write(|s| {
        s.lock(&object)?.number = 7;
        IS_BROKEN.store(true, SeqCst);
        Ok(())
    });
    reclaim();
    // The log goes round many times.
    (0..10_000).for_each(|_| write(|s| s.lock(&other).map(drop)));
    assert_eq!(read(|s| s.get(&object).number), 7);
    IS_BROKEN.store(false, SeqCst);
    reclaim();
    assert_eq!(
        (
            read(|s| s.get(&object).number),
            Arc::strong_count(&on_clone)
        ),
        (7, 2)
    );
}

#[test]
fn a_panicking_drop_does_not_stop_the_collector() {
    let token: Arc<dyn Fn() + Send + Sync> = Arc::new(|| ());
    let object = hooked(Arc::clone(&token), || panic!("in drop"));
    (0..3).for_each(|_| increment(&object));
    write(|s| s.free(&object));
    reclaim();
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn clone_and_drop_can_write_while_they_are_collected() {
    static LIVE: LazyLock<Obj<i32>> = LazyLock::new(|| Obj::new(1));
    fn count(change: i32) {
        write(|s| s.lock(&LIVE).map(|mut live| *live += change));
    }
    let object = hooked(Arc::new(|| count(1)), || count(-1));
    (0..5_000).for_each(|_| increment(&object));
    reclaim();
    assert_eq!(read(|s| (s.get(&object).number, *s.get(&LIVE))), (5_000, 1));
}

#[test]
fn reclaiming_from_a_collected_value_does_not_hang() {
    let token: Arc<dyn Fn() + Send + Sync> = Arc::new(|| ());
    let object = hooked(Arc::clone(&token), reclaim);
    write(|s| s.free(&object));
    reclaim();
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn a_value_with_interior_mutability_is_not_duplicated() {
    let (token, cell) = (Arc::new(()), Obj::new(OnceLock::new()));
    write(|s| s.lock(&cell).map(drop));
    read(|s| s.get(&cell).set(Arc::clone(&token))).unwrap();
    drop(cell);
    reclaim();
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn sections_work_in_thread_local_destructors() {
    static COUNT: LazyLock<Obj<u32>> = LazyLock::new(Obj::default);
    struct AtExit(RefCell<Option<Section>>);
    impl Drop for AtExit {
        fn drop(&mut self) {
            let kept = self.0.take().unwrap();
            (0..1_000).for_each(|_| write(|s| s.lock(&COUNT).map(|mut count| *count += 1)));
            assert_eq!(*kept.get(&COUNT), 0);
        }
    }
    thread_local!(static AT_EXIT: AtExit = const { AtExit(RefCell::new(None)) });
    // Registered first, so destroyed after the crate's own thread-local.
    let exit = || AT_EXIT.with(|at_exit| drop(at_exit.0.replace(Some(Section::begin()))));
    thread::spawn(exit).join().unwrap();
    reclaim();
    assert_eq!(read(|s| *s.get(&COUNT)), 1_000);
}
