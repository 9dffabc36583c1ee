//! Exhaustive models of the shipped code under Rust's memory model. Under a checker, every write
//! section ends with a collection.
#![cfg(manycore_loom)]

use loom::cell::UnsafeCell;
use loom::sync::atomic::{AtomicBool, Ordering::Acquire, Ordering::Release};
use mvrlu::{Clock, Obj, SerializableSection, WriteSection, read, reclaim, write};
use sync_core::model::{race, race_within, with_sleeping};

/// Loom reports a write or a drop that is not ordered with every other access. The cell outlives the
/// value, so that a read through a stale copy shows the drop.
struct Tracked(&'static UnsafeCell<u64>);

// SAFETY: the code under test has to keep accesses apart, and loom checks that it does.
unsafe impl Sync for Tracked {}
// SAFETY: each value has a cell of its own.
unsafe impl Send for Tracked {}

impl Tracked {
    fn new(value: u64) -> Self {
        Self(Box::leak(Box::new(UnsafeCell::new(value))))
    }

    fn get(&self) -> u64 {
        // SAFETY: loom stops the run before a racing read.
        self.0.with(|value| unsafe { *value })
    }

    fn set(&mut self, to: u64) {
        // SAFETY: loom stops the run before a racing write.
        self.0.with_mut(|value| unsafe { *value = to });
    }
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        self.set(u64::MAX);
    }
}

struct Twins {
    objects: [Obj<Tracked>; 2],
    has_committed: AtomicBool,
}

fn twins() -> Twins {
    // Loom would take the first use of a global for an ordering between the threads.
    read(|_| ());
    reclaim();
    Twins {
        objects: [0, 0].map(|zero| Obj::new(Tracked::new(zero))),
        has_committed: AtomicBool::new(false),
    }
}

/// The first object has a version that is due for write-back.
fn twins_with_a_version() -> Twins {
    let (twins, holds_back) = (twins(), mvrlu::Section::begin());
    increment_first(&twins);
    drop(holds_back);
    twins
}

/// The first object has two versions that are due. The older is in this thread's log, and the newer
/// in one that the next thread takes over.
fn twins_with_versions_in_two_logs() -> Twins {
    let twins = twins();
    let [in_the_usual_log, holds_back] = [(); 2].map(|()| mvrlu::Section::begin());
    drop(in_the_usual_log);
    increment_first(&twins);
    let writer = loom::thread::spawn(|| {
        increment_first(&twins);
        twins
    });
    let twins = writer.join().unwrap();
    drop(holds_back);
    twins
}

fn increment(section: &WriteSection, object: &Obj<Tracked>) -> Result<(), mvrlu::Conflict> {
    let mut locked = section.lock(object)?;
    let next = locked.get() + 1;
    locked.set(next);
    Ok(())
}

fn increment_first(twins: &Twins) {
    write(|s| increment(s, &twins.objects[0]));
}

/// Two collectors at once are too many for two preemptions.
fn without_collecting(body: impl FnOnce()) {
    let _puts_collections_off = WriteSection::begin();
    body();
}

fn only_increment_first(twins: &Twins) {
    without_collecting(|| increment_first(twins));
}

fn increment_both(twins: &Twins) {
    write(|s| {
        twins
            .objects
            .iter()
            .try_for_each(|object| increment(s, object))
    });
    twins.has_committed.store(true, Release);
}

fn compare(twins: &Twins) {
    let least = twins.has_committed.load(Acquire).into();
    let [first, second] = read(|s| twins.objects.each_ref().map(|object| s.get(object).get()));
    assert!(first == second && first >= least);
}

fn first_ends_at<const VALUE: u64>(twins: &Twins) {
    reclaim();
    assert_eq!(read(|s| s.get(&twins.objects[0]).get()), VALUE);
}

#[test]
fn a_commit_is_whole_to_a_reader() {
    race(twins, [increment_both, compare], first_ends_at::<1>);
}

#[test]
fn a_commit_is_whole_on_a_skewed_clock() {
    let skewed = || {
        let twins = twins();
        mvrlu::set_clock(Clock::skewed(2));
        twins
    };
    race(skewed, [increment_both, compare], first_ends_at::<1>);
}

#[test]
fn no_update_is_lost() {
    race(twins, [only_increment_first; 2], first_ends_at::<2>);
    race_within(1, twins, [increment_first; 2], first_ends_at::<2>);
}

#[test]
fn write_back_races_a_lock() {
    race_within(
        1,
        twins_with_a_version,
        [|_| reclaim(), increment_first],
        first_ends_at::<2>,
    );
}

#[test]
fn write_back_and_reclamation_race_a_reader() {
    let look = |twins: &Twins| assert_eq!(read(|s| s.get(&twins.objects[0]).get()), 1);
    race(
        twins_with_a_version,
        [|_| reclaim(), look],
        first_ends_at::<1>,
    );
}

#[test]
fn eviction_races_a_write_back() {
    fn collect_own_log(_: &Twins) {
        let unrelated = Obj::new(());
        write(|s| s.lock_const(&unrelated).copied());
    }
    let collect_and_begin_a_chain = |twins: &Twins| {
        collect_own_log(twins);
        read(|before| {
            increment_first(twins);
            assert_eq!(before.get(&twins.objects[0]).get(), 2);
        });
    };
    race_within(
        1,
        twins_with_versions_in_two_logs,
        [collect_own_log, collect_and_begin_a_chain],
        first_ends_at::<3>,
    );
}

#[test]
fn a_free_races_a_reader() {
    race::<Twins, _>(
        twins,
        [
            |twins| write(|s| s.free(&twins.objects[0])),
            |twins| read(|s| assert!(s.try_get(&twins.objects[0]).is_none_or(|it| it.get() == 0))),
        ],
        |_| reclaim(),
    );
}

#[test]
fn a_change_of_clock_races_a_commit() {
    race(
        twins,
        [|_| mvrlu::set_clock(Clock::logical()), increment_first],
        first_ends_at::<1>,
    );
}

/// The reader's snapshot is older than every version, and may meet those that are being bypassed.
#[test]
fn bypassing_races_a_walk() {
    type Scene = (Twins, AtomicBool);
    fn wait_for(flag: &AtomicBool) {
        while !flag.load(Acquire) {
            loom::thread::yield_now();
        }
    }
    fn rewrite((twins, has_a_snapshot): &Scene) {
        wait_for(has_a_snapshot);
        increment_first(twins);
        twins.has_committed.store(true, Release);
        (0..3).for_each(|_| increment_first(twins));
    }
    fn look((twins, has_a_snapshot): &Scene) {
        read(|s| {
            has_a_snapshot.store(true, Release);
            wait_for(&twins.has_committed);
            assert_eq!(s.get(&twins.objects[0]).get(), 0);
        })
    }
    let scene = || (twins(), AtomicBool::new(false));
    race(scene, [rewrite, look], |_| ());
}

/// Each sets its own object if the other is not set. One that fails has linked its version by then.
#[test]
fn serializable_sections_allow_no_write_skew() {
    fn set_unless_other<const OWN: usize>(twins: &Twins) {
        without_collecting(|| {
            let section = SerializableSection::begin();
            if section.get(&twins.objects[1 - OWN]).get() == 0 {
                _ = increment(&section, &twins.objects[OWN]).and_then(|()| section.commit());
            }
        });
    }
    race(
        twins,
        [set_unless_other::<0>, set_unless_other::<1>],
        |twins| {
            reclaim();
            assert!(read(|s| twins
                .objects
                .iter()
                .any(|it| s.get(it).get() == 0)));
        },
    );
}

/// If the first commits without having seen the second, no snapshot has the second alone.
#[test]
fn a_snapshot_fits_the_serial_order() {
    let first: fn(&Twins) = |twins| {
        let section = SerializableSection::begin();
        if section.get(&twins.objects[1]).get() == 0 {
            _ = increment(&section, &twins.objects[0]).and_then(|()| section.commit());
        }
    };
    let second: fn(&Twins) = |twins| {
        write(|s| increment(s, &twins.objects[1]));
        let has_first = read(|s| s.get(&twins.objects[0]).get() == 1);
        twins.has_committed.store(has_first, Release);
    };
    race(twins, [first, second], |twins| {
        let has_first = read(|s| s.get(&twins.objects[0]).get() == 1);
        assert_eq!(has_first, twins.has_committed.load(Acquire));
    });
}

#[test]
fn a_reader_that_meets_a_commit_is_woken() {
    with_sleeping(|| race_within(1, twins, [increment_both, compare], |_| ()));
}
