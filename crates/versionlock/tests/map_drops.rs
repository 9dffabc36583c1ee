//! What leaves a map is dropped once, and as soon as nobody can see it.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Barrier, LazyLock};
use std::thread;

use versionlock::HashMap;

/// A key and a value that can both be counted.
type Counted = HashMap<(u32, Arc<()>), Arc<()>>;

#[test]
fn every_kind_of_write_drops_what_it_takes_out() {
    type Write = fn(&Counted, (u32, Arc<()>));
    let replacing: [Write; 8] = [
        |map, key| drop(map.insert(key, Arc::default())),
        |map, key| drop(map.update(&key, |_| Arc::default())),
        |map, key| drop(map.upsert(key, |_| Arc::default())),
        |map, key| _ = map.overwrite(&key, &Arc::default()),
        |map, key| map.compute(key, |entry| entry.set(Arc::default())),
        |map, key| map.compute_many([key], |entries| entries[0].set(Arc::default())),
        |map, key| _ = map.insert_batch([(key, Arc::default())]),
        |map, key| _ = map.update_batch([&key], |_, _| Arc::default()),
    ];
    let removing: [Write; 8] = [
        |map, key| drop(map.remove(&key)),
        |map, key| drop(map.remove_if(&key, |_| true)),
        |map, key| map.compute(key, |entry| entry.remove()),
        |map, key| map.compute_many([key], |entries| entries[0].remove()),
        |map, key| _ = map.remove_batch([&key]),
        |map, _| map.retain(|_, _| false),
        |map, _| drop(map.drain().next()),
        |map, _| map.clear(),
    ];
    for (writes, left) in [(replacing, [2, 1]), (removing, [1, 1])] {
        for write in writes {
            let counts = [(); 2].map(Arc::new);
            let [key, value] = counts.clone();
            let map = Counted::from([((0, key), value)]);
            write(&map, (0, Arc::default()));
            assert_eq!(counts.each_ref().map(Arc::strong_count), left);
        }
    }
}

#[test]
fn a_reference_keeps_its_own_value_and_no_other() {
    let (kept, others) = (Arc::new(()), Arc::new(()));
    let [map, other] = [&kept, &others].map(|it| HashMap::from([(0, Arc::clone(it))]));
    let (held, mut iter) = (map.get(&0), map.iter());
    let iterated = iter.next();
    for _ in 0..100 {
        map.insert(0, Arc::clone(&others));
        other.insert(0, Arc::clone(&others));
        assert_eq!([&kept, &others].map(Arc::strong_count), [2, 3]);
    }
    drop(held);
    assert!(Arc::strong_count(&kept) == 2 && !map.reclaim() && other.reclaim());
    drop(iterated);
    assert!(Arc::strong_count(&kept) == 1 && map.reclaim());
}

/// With this many threads, values note who has read them.
#[test]
fn the_last_of_many_readers_drops_a_value() {
    const READERS: usize = 40;
    let (value, map, step) = (Arc::new(()), HashMap::new(), Barrier::new(READERS + 1));
    map.insert(0, Arc::default());
    let read = |turn| {
        drop(map.get(&0));
        (0..2).for_each(|_| _ = step.wait());
        let held = map.get(&0);
        (0..2 + 2 * turn).for_each(|_| _ = step.wait());
        drop(held);
        (2 * turn..2 * READERS).for_each(|_| _ = step.wait());
    };
    let counts = thread::scope(|scope| {
        (0..READERS).for_each(|turn| drop(scope.spawn(move || read(turn))));
        step.wait();
        map.insert(0, Arc::clone(&value));
        (0..2).for_each(|_| _ = step.wait());
        // The notes move with the entry.
        (&map).extend((1..100).map(|key| (key, Arc::default())));
        map.clear();
        step.wait();
        Vec::from_iter((0..READERS).map(|_| {
            step.wait();
            let count = Arc::strong_count(&value);
            step.wait();
            count
        }))
    });
    assert_eq!(counts, [vec![2; READERS - 1], vec![1]].concat());
}

#[test]
fn a_thread_can_hold_any_number_of_references() {
    let value = Arc::new(());
    let map = HashMap::<_, _>::from_iter((0..20_000).map(|key| (key, Arc::clone(&value))));
    let mut held = Vec::from_iter(map.values());
    map.clear();
    assert_eq!(Arc::strong_count(&value), 20_001);
    held.truncate(7);
    assert_eq!(Arc::strong_count(&value), 8);
}

#[test]
fn a_reference_can_be_dropped_after_its_map() {
    let value = Arc::new(());
    let map = HashMap::from([(0, Arc::clone(&value))]);
    {
        let _removed = map.remove(&0);
        drop(map);
        assert_eq!(Arc::strong_count(&value), 1);
    }
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn a_panicking_destructor_strands_nothing() {
    struct Bomb(Arc<u32>);
    impl Drop for Bomb {
        fn drop(&mut self) {
            assert_ne!(*self.0, 0, "the bomb went off");
        }
    }
    let (armed, dud) = (Arc::new(0), Arc::new(1));
    let map = HashMap::from([(0, Bomb(Arc::clone(&armed)))]);
    let overwrite = || drop(map.insert(0, Bomb(Arc::clone(&dud))));
    let panics = (0..1_000).filter(|_| catch_unwind(AssertUnwindSafe(overwrite)).is_err());
    assert_eq!(panics.count(), 1);
    (&map).extend((1..100).map(|key| (key, Bomb(Arc::clone(&dud)))));
    map.insert(50, Bomb(Arc::clone(&armed)));
    assert!(catch_unwind(AssertUnwindSafe(|| drop(map))).is_err());
    assert_eq!([armed, dud].map(|count| Arc::strong_count(&count)), [1, 1]);
}

#[test]
fn what_a_forgotten_reference_keeps_goes_with_the_map() {
    let value = Arc::new(());
    let map = HashMap::from([(0, Arc::clone(&value))]);
    std::mem::forget(map.remove(&0));
    assert!(!map.reclaim());
    drop(map);
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn a_panic_in_an_arguments_destructor_leaves_nothing_kept() {
    struct Key {
        is_armed: bool,
    }
    impl PartialEq for Key {
        fn eq(&self, _: &Self) -> bool {
            true
        }
    }
    impl Eq for Key {}
    impl std::hash::Hash for Key {
        fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
    }
    impl Drop for Key {
        fn drop(&mut self) {
            assert!(!self.is_armed);
        }
    }
    let (armed, dud) = (|| Key { is_armed: true }, || Key { is_armed: false });
    let armed_closure = || {
        let key = armed();
        move |_: &i32| i32::from(key == dud())
    };
    let map = HashMap::from([(dud(), 0)]);
    let writes: [&dyn Fn(); 5] = [
        &|| drop(map.insert(armed(), 1)),
        &|| drop(map.try_insert(armed(), 1)),
        &|| drop(map.upsert(armed(), |_| 1)),
        &|| drop(map.get_or_insert_with(armed(), || 1)),
        &|| drop(map.update(&dud(), armed_closure())),
    ];
    for write in writes {
        assert!(catch_unwind(AssertUnwindSafe(write)).is_err());
        map.insert(dud(), 0);
        assert!(map.reclaim());
    }
}

#[test]
fn a_panic_in_a_removed_keys_destructor_loses_no_value() {
    #[derive(PartialEq, Eq, Hash)]
    struct Armed;
    impl Drop for Armed {
        fn drop(&mut self) {
            panic!("armed");
        }
    }
    let value = Arc::new(());
    let map = HashMap::from([(Armed, Arc::clone(&value))]);
    assert!(catch_unwind(AssertUnwindSafe(|| map.retain(|_, _| false))).is_err());
    assert!(map.is_empty() && Arc::strong_count(&value) == 1);
}

#[test]
fn a_chain_of_destructors_that_write_does_not_fill_the_stack() {
    const LINKS: u32 = 200_000;
    static MAPS: LazyLock<[HashMap<u32, RemovesNext>; 2]> = LazyLock::new(Default::default);
    struct RemovesNext(u32);
    impl Drop for RemovesNext {
        fn drop(&mut self) {
            let next = self.0 + 1;
            MAPS[next as usize % 2].remove(&next);
            assert_ne!(self.0, LINKS / 2, "one link panics");
        }
    }
    for key in 0..LINKS {
        MAPS[key as usize % 2].insert(key, RemovesNext(key));
    }
    assert!(catch_unwind(|| drop(MAPS[0].remove(&0))).is_err());
    assert!(MAPS.iter().all(|map| map.is_empty() && map.reclaim()));
}

#[test]
fn reclaim_waits_for_a_destructor_that_a_reader_is_running() {
    struct Slow<'a>(&'a Barrier);
    impl Drop for Slow<'_> {
        fn drop(&mut self) {
            (0..2).for_each(|_| _ = self.0.wait());
        }
    }
    let step = Barrier::new(2);
    let map = HashMap::from([(0, Slow(&step))]);
    let meanwhile = thread::scope(|scope| {
        scope.spawn(|| drop(map.remove(&0)));
        (step.wait(), map.reclaim(), step.wait()).1
    });
    assert!(!meanwhile && map.reclaim());
}

#[test]
fn reclaim_counts_an_overwritten_buffer_that_is_being_read() {
    let map = HashMap::from([(0, "old".to_owned())]);
    let held = map.get(&0).unwrap();
    assert!(map.overwrite(&0, "new") && !map.reclaim() && *held == "old");
    drop(held);
    assert!(map.reclaim());
}

#[test]
fn a_reader_with_a_small_stack_drops_a_large_value() {
    type Large = (Arc<()>, [u8; 256 << 10]);
    let (count, map) = (Arc::new(()), HashMap::<u8, Large>::new());
    let on_stack = |bytes, work: &(dyn Fn() + Sync)| {
        let builder = thread::Builder::new().stack_size(bytes);
        thread::scope(|scope| drop(builder.spawn_scoped(scope, work).unwrap()));
    };
    on_stack(16 << 20, &|| {
        drop(map.insert(0, (Arc::clone(&count), [0; _])))
    });
    on_stack(128 << 10, &|| drop((map.get(&0), map.remove(&0))));
    assert_eq!(Arc::strong_count(&count), 1);
}
