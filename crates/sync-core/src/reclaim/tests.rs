use std::cell::RefCell;
use std::sync::{Arc, Barrier};
use std::thread;

use super::*;

/// # Safety
///
/// `object` is from [`object`], and is not used again.
unsafe fn free(object: *mut ()) {
    // SAFETY: as the caller promises.
    drop(unsafe { Box::from_raw(object.cast::<Arc<()>>()) });
}

fn object(count: &Arc<()>) -> *mut () {
    Box::into_raw(Box::new(Arc::clone(count))).cast()
}

fn retire(domain: Domain, object: *mut ()) {
    // SAFETY: each test retires each of its objects once, to a domain that uses `free`.
    unsafe { domain.retire(object, Readers::EVERYBODY) }
}

#[test]
fn the_last_of_any_number_of_hazards_frees() {
    for hazards in [0, 1, 2, 100] {
        let (domain, count) = (Domain::new(free), Arc::new(()));
        let object = object(&count);
        let announce = |_| Hazard::announce(domain, Address::of(object));
        let held = Vec::from_iter((0..hazards).map(announce));
        retire(domain, object);
        for hazard in held {
            assert_eq!(Arc::strong_count(&count), 2);
            drop(hazard);
        }
        assert!(Arc::strong_count(&count) == 1 && domain.is_settled());
    }
}

#[test]
fn a_hazard_keeps_nothing_in_another_domain() {
    let count = Arc::new(());
    let object = object(&count);
    let _stale = Hazard::announce(Domain::new(free), Address::of(object));
    retire(Domain::new(free), object);
    assert_eq!(Arc::strong_count(&count), 1);
}

#[test]
fn a_recalled_duty_is_not_done_again() {
    let (domain, count) = (Domain::new(free), Arc::new(()));
    // SAFETY: the object is new, and was never linked.
    let adopt = |_| unsafe { Hazard::adopt(domain, object(&count), Readers::EVERYBODY) };
    let held = Vec::from_iter((0..100).map(adopt));
    assert!(!domain.is_settled());
    let recalled = domain.recall();
    drop(held);
    assert_eq!((recalled.len(), Arc::strong_count(&count)), (100, 101));
    recalled.into_iter().for_each(|it| retire(domain, it));
    assert_eq!(Arc::strong_count(&count), 1);
}

#[test]
fn a_scan_of_a_group_finds_each_of_its_threads() {
    const THREADS: usize = 40;
    let (domain, all_hold) = (Domain::new(free), Barrier::new(THREADS));
    let hold_and_retire = || {
        let count = Arc::new(());
        let object = object(&count);
        let hazard = Hazard::announce(domain, Address::of(object));
        all_hold.wait();
        // SAFETY: it was never linked, and that is its only hazard.
        unsafe { domain.retire(object, hazard.group()) };
        assert_eq!(Arc::strong_count(&count), 2);
    };
    thread::scope(|scope| (0..THREADS).for_each(|_| drop(scope.spawn(hold_and_retire))));
}

#[test]
fn ended_threads_give_their_records_back() {
    struct AtExit(RefCell<Option<Hazard>>);
    impl Drop for AtExit {
        fn drop(&mut self) {
            drop(self.0.take());
            drop(announce());
        }
    }
    fn announce() -> Hazard {
        Hazard::announce(Domain::new(free), Address(0))
    }
    thread_local!(static AT_EXIT: AtExit = const { AtExit(RefCell::new(None)) });
    for _ in 0..300 {
        let hold_past_the_lease = || AT_EXIT.with(|it| drop(it.0.replace(Some(announce()))));
        thread::spawn(hold_past_the_lease).join().unwrap();
        thread::spawn(|| drop(announce())).join().unwrap();
    }
    assert!(registry::all().count() < 100);
}

#[test]
fn a_pin_keeps_the_garbage_of_its_own_structure_only() {
    let ([ours, other], count) = ([(); 2].map(|()| Garbage::default()), Arc::new(()));
    let pin = ours.pin();
    let _ = ours.retire_all([Arc::clone(&count)].into_iter(), Urgency::Low);
    for _ in 0..10_000 {
        let _pin = other.pin();
        let _ = other.retire_all([Arc::clone(&count)].into_iter(), Urgency::Low);
        assert!(Arc::strong_count(&count) < 200);
    }
    assert!(other.reclaim() && !ours.reclaim());
    assert_eq!(Arc::strong_count(&count), 2);
    drop(pin);
    assert!(ours.reclaim() && Arc::strong_count(&count) == 1);
}

#[test]
fn an_urgent_item_goes_at_once_unless_it_is_pinned() {
    let (garbage, count) = (Garbage::default(), Arc::new(()));
    let retire = |urgency| garbage.retire_all([Arc::clone(&count)].into_iter(), urgency);
    assert_eq!(retire(Urgency::High), Backlog::Slight);
    assert_eq!(Arc::strong_count(&count), 1);
    let pin = garbage.pin();
    assert_eq!(retire(Urgency::Low), Backlog::Slight);
    assert_eq!(retire(Urgency::High), Backlog::Pressing);
    assert!(!garbage.sweep() && Arc::strong_count(&count) == 3);
    drop(pin);
    assert!(garbage.sweep() && Arc::strong_count(&count) == 1);
}

#[test]
fn an_epoch_is_not_long_past_while_a_reader_of_the_next_is_left() {
    let garbage = Garbage::<()>::default();
    let (writer, unlinked_in) = (garbage.pin(), garbage.epoch());
    let is_unseen = || {
        (0..5).for_each(|_| garbage.advance());
        unlinked_in.is_long_past(garbage.epoch())
    };
    assert!(!is_unseen());
    let reader = garbage.pin();
    drop(writer);
    assert!(!is_unseen());
    drop(reader);
    assert!(is_unseen());
}
