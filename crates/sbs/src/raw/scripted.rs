//! The schedule in which the paper's "recreate the snapshot" lets two threads meet, step by step.
//!
//! The list is A, D, E. T0 is at D's link. T2 records one of the two ahead of it; then T0 moves
//! to E's link, and T1 unlinks D and leaves; then T2 records the other, and heads for E's link.

use std::ptr::without_provenance;
use std::sync::mpsc::channel;
use std::thread;

use super::slot::Location;
use super::snapshot::Sighting;
use super::{Domain, Traversal};
use crate::Options;

const IN_A: Location = Location(8);
const IN_D: Location = Location(16);
const IN_E: Location = Location(24);

fn step(traversal: &mut Traversal, Location(address): Location) {
    // SAFETY: these links guard nothing.
    unsafe { traversal.wait_for_location(without_provenance::<u8>(address)) };
    // SAFETY: it has just been cleared.
    unsafe { traversal.move_to_location(without_provenance::<u8>(address)) };
}

/// Whether T2's snapshot has a place that it has to pass to reach T0.
fn would_notice_t0(in_shipped_order: bool) -> bool {
    let domain = &Domain::with_options(Options::plain());
    let mut t0 = domain.move_to_head();
    [IN_A, IN_D]
        .into_iter()
        .for_each(|link| step(&mut t0, link));
    let ((t1_entered, has_t1_entered), (t2_looked, has_t2_looked)) = (channel(), channel());
    let (t1_left, has_t1_left) = channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            let (mut t1, _t1_left) = (domain.move_to_head(), t1_left);
            step(&mut t1, IN_A);
            t1_entered.send(()).unwrap();
            // SAFETY: as in `step`. This is the wait before D is freed.
            unsafe { t1.wait_for_location(without_provenance::<u8>(IN_D.0)) };
            drop(t1);
        });
        has_t1_entered.recv().unwrap();
        let t2 = scope.spawn(move || {
            let t2 = domain.move_to_head();
            let snapshot = &mut *t2.seat.snapshot.borrow_mut();
            let mut ahead = snapshot.list_those_ahead(domain, t2.me, t2.ticket).to_vec();
            if !in_shipped_order {
                ahead.reverse();
            }
            let first = Sighting::of(ahead[0].1);
            t2_looked.send(()).unwrap();
            has_t1_left.recv().unwrap_err();
            snapshot.sightings = first.into_iter().chain(Sighting::of(ahead[1].1)).collect();
            [IN_A, IN_E]
                .into_iter()
                .any(|link| snapshot.visitor_at(link).is_some())
        });
        has_t2_looked.recv().unwrap();
        step(&mut t0, IN_E);
        t2.join().unwrap()
    })
}

#[test]
fn newest_first_survives_a_deletion_during_the_gathering_and_oldest_first_does_not() {
    assert!(would_notice_t0(true));
    assert!(!would_notice_t0(false));
}

#[test]
fn threads_that_have_left_are_struck_off() {
    let domain = Domain::new();
    let everyone = std::sync::Barrier::new(100);
    let visit = || (drop(domain.move_to_head()), everyone.wait());
    thread::scope(|scope| (0..100).for_each(|_| drop(scope.spawn(visit))));
    let listed = || {
        let mut listed = 0;
        domain.roster.for_each(|_| listed += 1);
        listed
    };
    assert_eq!(listed(), 100);
    (0..256).for_each(|_| drop(domain.move_to_head()));
    assert_eq!(listed(), 1);
}
