//! What sections see, and when they conflict.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::sync::mpsc::channel;
use std::thread;

use mvrlu::{Abort, Clock, Obj, Section, WriteSection, read, reclaim, try_write, write};

fn set<T: mvrlu::collections::Value>(object: &Obj<T>, value: T) {
    write(|s| s.lock(object).map(|mut locked| *locked = value.clone()));
}

#[test]
fn each_open_section_keeps_its_own_snapshot() {
    let number = Obj::new(0);
    let snapshot = |value| {
        set(&number, value);
        Section::begin()
    };
    let mut sections = Vec::from_iter((0..100).map(snapshot));
    // They end oldest first, which is not how they nest.
    for oldest in 0..100 {
        assert!(sections.iter().map(|s| *s.get(&number)).eq(oldest..100));
        drop(sections.remove(0));
    }
    reclaim();
    assert_eq!(read(|s| *s.get(&number)), 99);
}

#[test]
fn a_section_reads_its_writes_and_can_lock_again() {
    let text = Obj::new(String::from("a"));
    let section = WriteSection::begin();
    let original = section.lock_const(&text).unwrap();
    section.lock(&text).unwrap().push('b');
    section.lock(&text).unwrap().push('c');
    let earlier = section.get(&text);
    section.lock(&text).unwrap().push_str(&"d".repeat(100));
    assert_eq!((original.as_str(), earlier.as_str()), ("a", "abc"));
    assert_eq!(section.lock_const(&text).unwrap().len(), 103);
    assert_eq!(read(|s| s.get(&text).len()), 1);
    section.commit();
    assert_eq!(read(|s| s.get(&text).len()), 103);
}

#[test]
fn an_abort_or_an_error_leaves_no_trace() {
    let number = Obj::new(1);
    let overlapping = WriteSection::begin();
    let section = WriteSection::begin();
    *section.lock(&number).unwrap() = 2;
    section.free(&number).unwrap();
    section.abort();
    let result = try_write(|s| {
        *s.lock(&number)? = 3;
        Err::<(), _>(Abort::Error("no"))
    });
    assert_eq!(result, Err("no"));
    assert_eq!(*overlapping.lock(&number).unwrap(), 1);
}

#[test]
fn only_the_latest_version_can_be_locked() {
    type Lock = fn(&WriteSection, &Obj<u8>) -> Result<(), mvrlu::Conflict>;
    let locks: [Lock; 3] = [
        |s, object| s.lock(object).map(drop),
        |s, object| s.lock_const(object).map(drop),
        |s, object| s.free(object),
    ];
    for first in locks {
        for second in locks {
            let (object, late) = (&Obj::new(0), WriteSection::begin());
            let holder = WriteSection::begin();
            first(&holder, object).unwrap();
            let is_refused = || second(&WriteSection::begin(), object).is_err();
            assert!(thread::scope(|scope| scope
                .spawn(is_refused)
                .join()
                .unwrap()));
            holder.commit();
            assert!(second(&late, object).is_err());
            assert_eq!(*late.get(object), 0);
        }
    }
}

#[test]
fn a_freed_object_stays_in_older_snapshots() {
    let (text, before) = (Obj::new(String::from("here")), Section::begin());
    write(|s| {
        s.free(&text)?;
        assert_eq!(s.try_get(&text), None);
        Ok(())
    });
    assert!(read(|s| s.try_get(&text).is_none()));
    assert_eq!(before.get(&text), "here");
    drop(before);
    reclaim();
    assert!(read(|s| s.try_get(&text).is_none()));
}

#[test]
fn handles_have_identity() {
    let (object, twin) = (Obj::new(1), Obj::new(1));
    let link = Obj::new(object.clone());
    assert!(read(|s| s.get(&link).ptr_eq(&object)) && !object.ptr_eq(&twin));
}

#[test]
fn values_of_any_size_and_alignment_survive_the_log() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    #[repr(align(256))]
    struct Aligned(u8);

    let (aligned, empty, huge) = (Obj::new(Aligned(0)), Obj::new(()), Obj::new([0u8; 40_000]));
    for round in 0..100 {
        write(|s| {
            s.lock(&aligned)?.0 = round;
            s.lock(&empty)?;
            s.lock(&huge)?.fill(round);
            assert!(std::ptr::from_ref(s.get(&aligned)).is_aligned());
            Ok(())
        });
        read(|s| assert!(s.get(&aligned).0 == round && *s.get(&huge) == [round; 40_000]));
    }
}

#[test]
fn an_open_reader_holds_no_writer_up() {
    let number = &Obj::new(0);
    let ((opened, is_open), (finish, is_finished)) = (channel(), channel::<()>());
    thread::scope(|scope| {
        scope.spawn(move || {
            let section = Section::begin();
            opened.send(()).unwrap();
            is_finished.recv().unwrap_err();
            assert_eq!(*section.get(number), 0);
        });
        is_open.recv().unwrap();
        (1..=100_000).for_each(|value| set(number, value));
        drop(finish);
    });
    assert_eq!(read(|s| *s.get(number)), 100_000);
}

#[test]
fn values_and_conflicts_survive_a_change_of_clock() {
    let number = Obj::new(0);
    let clocks = [Clock::skewed(100), Clock::logical()]
        .into_iter()
        .chain(Clock::hardware());
    for (round, clock) in clocks.chain([Clock::logical()]).enumerate() {
        let source = clock.source();
        mvrlu::set_clock(clock);
        let late = WriteSection::begin();
        assert_eq!((*late.get(&number), mvrlu::clock_source()), (round, source));
        set(&number, round + 1);
        assert!(late.lock(&number).is_err());
    }
}
