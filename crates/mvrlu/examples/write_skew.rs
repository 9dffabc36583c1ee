//! Write skew, and its two cures. Two doctors are on call, and each may leave if the other stays.

use mvrlu::{Conflict, Obj, SerializableSection, WriteSection};

type IsOnCall = Obj<bool>;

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

#[derive(Clone, Copy, Debug)]
enum Cure {
    None,
    ConstLock,
    /// The code that only looks, in a section that validates its reads.
    Serializable,
}

/// Both decide on snapshots from before either has left.
fn doctors_remaining(cure: Cure) -> usize {
    let (ada, grace) = (Obj::new(true), Obj::new(true));
    let leave = match cure {
        Cure::ConstLock => leave_holding_the_other,
        Cure::None | Cure::Serializable => leave_after_a_look,
    };
    if let Cure::Serializable = cure {
        let overlapping = SerializableSection::begin();
        mvrlu::write_serializable(|s| leave(s, &ada, &grace));
        _ = leave(&overlapping, &grace, &ada).and_then(|()| overlapping.commit());
    } else {
        let overlapping = WriteSection::begin();
        mvrlu::write(|s| leave(s, &ada, &grace));
        _ = leave(&overlapping, &grace, &ada).map(|()| overlapping.commit());
    }
    mvrlu::read(|s| usize::from(*s.get(&ada)) + usize::from(*s.get(&grace)))
}

const CURES: [Cure; 3] = [Cure::None, Cure::ConstLock, Cure::Serializable];

fn main() {
    for cure in CURES {
        println!("{cure:?}: {} on call", doctors_remaining(cure));
    }
}

#[test]
fn either_cure_keeps_a_doctor() {
    assert_eq!(CURES.map(doctors_remaining), [0, 1, 1]);
}
