//! Memory comes back. The tests take turns, because they watch the whole process.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::alloc::System;
use std::panic::catch_unwind;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use cap::Cap;
use mvrlu::collections::{HashMap, SortedList, TreeMap};
use mvrlu::{
    Conflict, Obj, Reclaimer, Section, Tuning, WriteSection, read, reclaim, set_tuning, stats,
    write,
};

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
        // The versions add up to 56 MB. Under AddressSanitizer none is reused.
        cfg!(manycore_asan) || HEAP.total_allocated() - allocated_before < 16 << 20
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
fn stalled_readers_keep_only_what_they_see() {
    assert_prompt(|| {
        let token = Arc::new(());
        let objects = [0; 10].map(|zero| Obj::new((zero, Arc::clone(&token))));
        let add_to_each = |times: usize| {
            let rounds = objects.iter().cycle().take(10 * times);
            rounds.for_each(|object| write(|s| s.lock(object).map(|mut it| it.0 += 1)));
        };
        let stalled = [(); 5].map(|()| {
            add_to_each(10_000);
            Section::begin()
        });
        add_to_each(10_000);
        for (section, seen) in stalled.iter().zip((10_000..).step_by(10_000)) {
            assert!(objects.iter().all(|it| section.get(it).0 == seen));
        }
        let was_prompt = stats().log_bytes < SLACK;
        // With nobody writing: a version for each of them, the newest, and perhaps the master's.
        while Arc::strong_count(&token) > 1 + 10 * 7 {
            thread::sleep(Duration::from_millis(1));
        }
        was_prompt
    });
}

#[test]
fn collections_under_churn_stay_small_behind_a_stalled_reader() {
    assert_prompt(|| {
        let pairs = || (0..1_000).map(|key| (key, ()));
        let (tree, hash) = (
            TreeMap::from_iter(pairs()),
            HashMap::<_, _>::from_iter(pairs()),
        );
        let [rising, falling] = [[0, 1], [0, -1]].map(SortedList::from_iter);
        let (stalled, before) = (Section::begin(), HEAP.allocated());
        for old in 0..100_000 {
            write(|s| {
                tree.insert(s, old + 1_000, ()).and(tree.remove(s, &old))?;
                hash.insert(s, old + 1_000, ()).and(hash.remove(s, &old))?;
                rising.insert(s, old + 2).and(rising.remove(s, &old))?;
                falling.insert(s, -old - 2).and(falling.remove(s, &-old))
            });
        }
        assert!(tree.iter(&stalled).map(|(key, ())| *key).eq(0..1_000));
        assert!(hash.iter(&stalled).all(|(key, ())| *key < 1_000));
        assert!(rising.iter(&stalled).eq(&[0, 1]));
        HEAP.allocated() < before + (2 << 20)
    });
}

#[test]
fn dead_chains_go_behind_a_stalled_reader() {
    #[derive(Clone)]
    struct Node(Option<Obj<Node>>);

    assert_prompt(|| {
        let (list, _stalled) = (SortedList::new(), Section::begin());
        for _ in 0..1_000 {
            let mut chain = None;
            for key in 0..50 {
                let node = Obj::new(Node(None));
                write(|s| s.lock(&node).map(|mut node| node.0.clone_from(&chain)));
                chain = Some(node);
                write(|s| list.insert(s, key * 7 % 50));
            }
            write(|s| list.clear(s));
        }
        stats().log_bytes < SLACK
    });
}

#[test]
fn values_that_own_much_do_not_pile_up() {
    assert_prompt(|| {
        let (buffer, before) = (Obj::new(vec![1u8; 4 << 20]), HEAP.allocated());
        (0..100).all(|_| {
            touch(&buffer);
            HEAP.allocated() < before + 20 * (4 << 20)
        })
    });
}

#[test]
fn a_huge_value_is_collected_on_a_small_stack() {
    const BYTES: usize = 1 << 20;
    let on_a_stack_of = |bytes, work: &(dyn Fn() + Sync)| {
        let builder = thread::Builder::new().stack_size(bytes);
        thread::scope(|scope| drop(builder.spawn_scoped(scope, work).unwrap()));
    };
    assert_flat(|| {
        on_a_stack_of(64 * BYTES, &|| {
            let token = Arc::new(());
            let huge = Obj::new(([0u8; BYTES], Arc::clone(&token)));
            for round in 1..=3 {
                let older = Section::begin();
                write(|s| s.lock(&huge).map(|mut it| it.0[BYTES - 1] = round));
                assert_eq!(older.get(&huge).0[BYTES - 1], round - 1);
                drop(older);
                on_a_stack_of(BYTES / 4, &reclaim);
                assert_eq!(read(|s| s.get(&huge).0[BYTES - 1]), round);
                assert_eq!(Arc::strong_count(&token), 2);
            }
            drop(huge);
            assert_eq!(Arc::strong_count(&token), 1);
        })
    });
}

#[test]
fn entries_are_small_in_any_order_and_after_churn() {
    const ENTRIES: u64 = 50_000;
    let orders: [fn(u64) -> u64; 3] = [|n| n, |n| !n, |n| n.wrapping_mul(0x9e37_79b9_7f4a_7c15)];
    let bytes_for_each = |change: &dyn Fn(&WriteSection, u64) -> Result<(), Conflict>| {
        let before = HEAP.allocated();
        (0..4 * ENTRIES).for_each(|n| write(|s| change(s, n)));
        reclaim();
        (HEAP.allocated() - before) / ENTRIES as usize
    };
    assert_flat(|| {
        for key in orders {
            let (tree, hash) = (TreeMap::new(), HashMap::new());
            let old = |n: u64| key(n.wrapping_sub(ENTRIES));
            let in_the_tree = bytes_for_each(&|s, n| {
                tree.remove(s, &old(n))
                    .and(tree.insert(s, key(n), n))
                    .map(drop)
            });
            let in_the_hash = bytes_for_each(&|s, n| {
                hash.remove(s, &old(n))
                    .and(hash.insert(s, key(n), n))
                    .map(drop)
            });
            assert!(
                in_the_tree <= 40 && in_the_hash <= 48,
                "{in_the_tree}, {in_the_hash}"
            );
            let before = HEAP.allocated();
            write(|s| {
                tree.retain(s, |_, n| n % 100 == 0)
                    .and(hash.retain(s, |_, n| n % 100 == 0))
            });
            reclaim();
            let freed = (before - HEAP.allocated()) / ENTRIES as usize;
            assert!(freed > (in_the_tree + in_the_hash) * 8 / 10);
        }
    });
}

#[test]
fn one_section_fills_a_map_without_a_copy_for_each_entry() {
    assert_flat(|| {
        let (tree, hash, before) = (TreeMap::new(), HashMap::new(), HEAP.allocated());
        write(|s| {
            (0..50_000u64)
                .try_for_each(|n| tree.insert(s, n, n).and(hash.insert(s, n, n)).map(drop))?;
            assert!(HEAP.allocated() - before < 50_000 * 500);
            Ok(())
        });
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
        let queue = SortedList::from_iter([item(0), item(1)]);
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
