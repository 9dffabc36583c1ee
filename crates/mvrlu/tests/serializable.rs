//! What serializable sections rule out, and what they let pass.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::sync::Arc;
use std::thread;

use mvrlu::collections::{HashMap, SortedList, TreeMap};
use mvrlu::{
    Abort, Obj, Section, SerializableSection, WriteSection, read, reclaim, try_write_serializable,
    write, write_serializable,
};
use sync_core::assert_panics;

#[test]
fn a_change_to_what_was_read_fails_the_commit_only_of_a_writer() {
    let (seen, unseen, written) = (Obj::new(0), Obj::new(0), Obj::new(0));
    for (changed, writes, commits) in [
        (&seen, true, false),
        (&seen, false, true),
        (&unseen, true, true),
    ] {
        let (section, before) = (SerializableSection::begin(), read(|s| *s.get(&written)));
        // Far more reads than the read set has room for.
        (0..5_000).for_each(|_| _ = section.get(&seen));
        if writes {
            *section.lock(&written).unwrap() += 1;
        }
        write(|s| s.lock(changed).map(drop));
        assert_eq!(section.commit().is_ok(), commits);
        assert_eq!(
            read(|s| *s.get(&written)),
            before + i32::from(writes && commits)
        );
    }
}

#[test]
fn a_key_that_appears_where_none_was_found_is_a_conflict() {
    let (list, tree, hash) = (SortedList::new(), TreeMap::new(), HashMap::new());
    type Miss<'a> = &'a dyn Fn(&Section, u32) -> bool;
    let misses: [Miss; 4] = [
        &|s, key| !list.contains(s, &key),
        &|s, key| tree.range(s, key..).next().is_none(),
        &|s, key| !hash.contains_key(s, &key),
        &|s, key| hash.len(s) == key as usize,
    ];
    for (key, misses) in (0..400).zip(misses.iter().cycle()) {
        let section = SerializableSection::begin();
        assert!(misses(&section, key) && section.lock(&Obj::new(())).is_ok());
        write(|s| {
            Ok(
                list.insert(s, key)?
                    & tree.try_insert(s, key, ())?
                    & hash.try_insert(s, key, ())?,
            )
        });
        assert!(section.commit().is_err());
    }
}

#[test]
fn an_object_may_lose_its_handle_before_the_commit() {
    let (token, written) = (Arc::new(()), Obj::new(0));
    let sold = try_write_serializable(|s| {
        s.get(&Obj::new(Arc::clone(&token)));
        *s.lock(&written)? += 1;
        Ok::<_, Abort<()>>(())
    });
    reclaim();
    assert_eq!((sold, Arc::strong_count(&token)), (Ok(()), 1));
}

#[test]
fn a_read_that_this_thread_has_locked_elsewhere_is_a_panic() {
    let (seen, written, outer) = (Obj::new(0), Obj::new(0), WriteSection::begin());
    outer.lock(&seen).unwrap();
    assert_panics("another section of this thread", || {
        write_serializable(|s| s.lock(&written).map(|mut it| *it = *s.get(&seen) + 1))
    });
    assert_eq!(write(|s| s.lock_const(&written).copied()), 0);
}

/// Each sets its own object to one above the highest. In a serial order no two commits choose alike.
#[test]
fn commits_and_snapshots_fit_one_serial_order() {
    const ROUNDS: u32 = 5_000;
    let objects = &[0; 4].map(|zero| Obj::new(Box::new(zero)));
    let all = |s: &Section| objects.each_ref().map(|it| **s.get(it));
    let work = move |own: &Obj<Box<u32>>| {
        let round = |_| {
            let chosen = write_serializable(|s| {
                let next = all(s).into_iter().max().unwrap_or(0) + 1;
                **s.lock(own)? = next;
                Ok(next)
            });
            (chosen, read(all))
        };
        Vec::from_iter((0..ROUNDS).map(round))
    };
    let histories = thread::scope(|scope| {
        let threads = objects.each_ref().map(|own| scope.spawn(move || work(own)));
        threads.map(|thread| thread.join().unwrap())
    });
    let mut chosen = Vec::from_iter(histories.iter().flatten().map(|(chosen, _)| *chosen));
    chosen.sort_unstable();
    assert!(chosen.into_iter().eq(1..=4 * ROUNDS));
    for (_, seen) in histories.iter().flatten() {
        let highest = seen.iter().max().unwrap();
        let as_of_then = histories.each_ref().map(|history| {
            let commits = history.partition_point(|(chosen, _)| chosen <= highest);
            commits.checked_sub(1).map_or(0, |last| history[last].0)
        });
        assert_eq!(*seen, as_of_then);
    }
}
