//! Write skew, and its cure. Two doctors are on call, and each may leave if the other stays.

use mvrlu::{Conflict, Obj, WriteSection};

type IsOnCall = Obj<bool>;
type Leave = fn(&WriteSection, &IsOnCall, &IsOnCall) -> Result<(), Conflict>;

fn leave_after_a_look(s: &WriteSection, me: &IsOnCall, other: &IsOnCall) -> Result<(), Conflict> {
    if *s.get(other) {
        *s.lock(me)? = false;
    }
    Ok(())
}

fn leave_holding_the_other(
    s: &WriteSection,
    me: &IsOnCall,
    other: &IsOnCall,
) -> Result<(), Conflict> {
    if *s.lock_const(other)? {
        *s.lock(me)? = false;
    }
    Ok(())
}

/// Both decide on snapshots from before either has left.
fn doctors_remaining(leave: Leave) -> usize {
    let (ada, grace) = (Obj::new(true), Obj::new(true));
    let overlapping = WriteSection::begin();
    mvrlu::write(|s| leave(s, &ada, &grace));
    match leave(&overlapping, &grace, &ada) {
        Ok(()) => overlapping.commit(),
        Err(_) => overlapping.abort(),
    }
    mvrlu::read(|s| {
        [&ada, &grace]
            .into_iter()
            .filter(|doctor| *s.get(doctor))
            .count()
    })
}

fn main() {
    println!(
        "with get: {} on call",
        doctors_remaining(leave_after_a_look)
    );
    println!(
        "with lock_const: {} on call",
        doctors_remaining(leave_holding_the_other)
    );
}

#[test]
fn only_a_const_lock_keeps_a_doctor() {
    assert_eq!(doctors_remaining(leave_after_a_look), 0);
    assert_eq!(doctors_remaining(leave_holding_the_other), 1);
}
