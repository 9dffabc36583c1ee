use std::thread;

use super::*;

const LONG: Duration = Duration::from_secs(100);

fn ahead_of_a_newcomer(turns: &Turns, subject: usize) -> Option<Ticket> {
    let look = || {
        let mut queue = shim::lock(&turns.queue);
        let rank = queue.rank_of(ThreadTag::current());
        queue.first_ahead(rank, Subject(subject)).map(|it| it.0)
    };
    thread::scope(|scope| scope.spawn(look).join().unwrap())
}

#[test]
fn a_claim_holds_up_other_threads_on_its_subjects_only() {
    let turns = Turns::new();
    let [first, second] = [[3, 1], [1, 2]].map(|it| turns.claim(it.map(Subject).into(), LONG));
    let ahead = || [0, 1, 2, 3].map(|subject| ahead_of_a_newcomer(&turns, subject));
    assert_eq!(ahead(), [None, Some(first), Some(second), Some(first)]);
    turns.give_way(Subject(2));
    turns.withdraw(first);
    assert_eq!(ahead(), [None, Some(second), Some(second), None]);
    turns.withdraw(second);
    assert_eq!(turns.filter.load(Relaxed), 0);
}

#[test]
fn a_lapsed_claim_is_renewed_for_longer() {
    let turns = Turns::new();
    let ticket = turns.claim(vec![Subject(1)], Duration::ZERO);
    thread::scope(|scope| drop(scope.spawn(|| turns.give_way(Subject(1)))));
    assert_eq!(ahead_of_a_newcomer(&turns, 1), None);
    turns.renew(ticket, vec![Subject(1)]);
    let claim = &shim::lock(&turns.queue).claims[0];
    assert!(claim.awaited_since.is_none() && claim.lease >= 2 * SHORTEST_LEASE);
}
