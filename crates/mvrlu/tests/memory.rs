//! Memory comes back. The tests take turns, because they watch the whole process.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::alloc::System;
use std::panic::catch_unwind;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use cap::Cap;
use mvrlu::{Obj, Reclaimer, Section, Tuning, read, reclaim, set_tuning, stats, write};

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, usize::MAX);
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
const SLACK: usize = 256 << 10;

fn touch<T: mvrlu::collections::Value>(object: &Obj<T>) {
    write(|s| s.lock(object).map(drop));
}

#[track_caller]
fn assert_flat(work: impl FnOnce()) {
    let _alone = ONE_AT_A_TIME.lock();
    let before = HEAP.allocated();
    work();
    reclaim();
    assert!(
        HEAP.allocated() < before + SLACK,
        "{before} became {}",
        HEAP.allocated()
    );
}

/// Nobody waits for the background collector, so a log stands still while that is preempted in it.
#[track_caller]
fn assert_prompt(was_prompt: impl Fn() -> bool) {
    let attempt = |_| {
        // This does wait, so that one stall cannot spoil every attempt.
        reclaim();
        was_prompt()
    };
    assert_flat(|| assert!((0..5).any(attempt), "collection was late in every attempt"));
}

#[test]
fn steady_writes_reuse_the_log() {
    assert_prompt(|| {
        let objects = Vec::from_iter((0..1_000).map(Obj::new));
        let (before, allocated_before) = (stats(), HEAP.total_allocated());
        objects.iter().cycle().take(1_000_000).for_each(touch);
        let after = stats();
        assert_eq!(after.commits - before.commits, 1_000_000);
        assert!(after.collections > before.collections && after.write_backs > before.write_backs);
        // The versions add up to 48 MB.
        HEAP.total_allocated() - allocated_before < 16 << 20
    });
}

#[test]
fn a_million_objects_commit_together() {
    assert_flat(|| {
        let objects = Vec::from_iter((0..1_000_000).map(|_| Obj::new(0u8)));
        let before = Section::begin();
        write(|s| {
            objects
                .iter()
                .try_for_each(|object| s.lock(object).map(|mut it| *it = 1))
        });
        assert!(objects.iter().all(|object| *before.get(object) == 0));
        assert!(read(|s| objects.iter().all(|object| *s.get(object) == 1)));
    });
}

#[test]
fn the_log_grows_for_a_stalled_reader_and_shrinks_after_it() {
    assert_flat(|| {
        let (object, stalled) = (Obj::new(0), Section::begin());
        (0..100_000).for_each(|_| touch(&object));
        assert!(stats().log_bytes > 4 << 20);
        drop(stalled);
        while stats().log_bytes > SLACK {
            touch(&object);
        }
    });
}

#[test]
fn a_writer_short_of_space_collects_for_itself() {
    assert_prompt(|| {
        let mut tuning = Tuning::default();
        (tuning.reclaimer, tuning.high_watermark) = (Reclaimer::Background, 0);
        set_tuning(tuning);
        let (object, before) = (Obj::new(0), stats().collections);
        thread::spawn(move || (0..1_000).for_each(|_| touch(&object)))
            .join()
            .unwrap();
        set_tuning(Tuning::default());
        stats().collections - before > 500
    });
}

#[test]
fn readers_that_meet_versions_get_them_written_back() {
    assert_prompt(|| {
        let object = Obj::new(0);
        touch(&object);
        let before = stats().chain_hops;
        (0..1_000_000).for_each(|_| assert_eq!(read(|s| *s.get(&object)), 0));
        stats().chain_hops - before < 1_000
    });
}

#[test]
fn the_logs_of_idle_and_exited_threads_are_collected_for_them() {
    assert_flat(|| {
        let token = Arc::new(());
        let leave_garbage = || touch(&Obj::new(Arc::clone(&token)));
        leave_garbage();
        thread::scope(|scope| drop(scope.spawn(leave_garbage)));
        while Arc::strong_count(&token) > 1 {
            thread::sleep(Duration::from_millis(1));
        }
    });
}

#[test]
fn short_lived_threads_lose_no_write_and_leave_nothing() {
    assert_flat(|| {
        let count = Obj::new(0);
        for _ in 0..3_000 {
            let count = count.clone();
            let add_one = move || write(|s| s.lock(&count).map(|mut count| *count += 1));
            thread::spawn(add_one).join().unwrap();
        }
        reclaim();
        assert_eq!(read(|s| *s.get(&count)), 3_000);
    });
}

#[derive(Clone)]
struct Link {
    panics: bool,
    _next: Option<Obj<Link>>,
}

impl Drop for Link {
    fn drop(&mut self) {
        // Unwinds without the panic hook, whose backtrace would stay on the heap.
        if self.panics {
            std::panic::resume_unwind(Box::new(()));
        }
    }
}

#[test]
fn a_million_links_drop_in_a_small_stack_even_past_a_panic() {
    assert_flat(|| {
        let chain = |panics_at| {
            let link = |_next, at| {
                Some(Obj::new(Link {
                    panics: at == panics_at,
                    _next,
                }))
            };
            (0..1_000_000).fold(None, link)
        };
        drop(chain(-1));
        assert!(catch_unwind(|| drop(chain(500_000))).is_err());
    });
}

#[test]
fn a_queue_that_is_never_at_rest_lets_go_of_what_has_left_it() {
    assert_prompt(|| {
        let token = Arc::new(());
        let item = |number: u32| (number, Arc::clone(&token));
        let queue = mvrlu::collections::SortedList::from_iter([item(0), item(1)]);
        let mut _overlapping = Section::begin();
        for oldest in 0..200_000 {
            let next = Section::begin();
            write(|s| Ok(queue.insert(s, item(oldest + 2))? && queue.remove(s, &item(oldest))?));
            _overlapping = next;
        }
        Arc::strong_count(&token) < 100_000
    });
}

#[test]
fn deeply_nested_writes_share_their_log_space() {
    assert_flat(|| {
        let (object, _open) = (Obj::new(0), [(); 8].map(|()| Section::begin()));
        (0..10_000).for_each(|_| touch(&object));
        assert!(stats().log_bytes < 2 << 20);
    });
}
