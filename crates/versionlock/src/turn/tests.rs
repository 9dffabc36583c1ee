use std::thread;

use super::queue::SHORTEST_LEASE;
use super::*;

const LONG: Duration = Duration::from_secs(100);

fn ahead_of_a_newcomer(turns: &Turns, subject: usize) -> Option<(Ticket, Duration)> {
    let look = || {
        let mut queue = Queue::lock();
        let rank = queue.rank_of(ThreadTag::current());
        queue.last_ahead(rank, turns.venue(), Subject(subject))
    };
    thread::scope(|scope| scope.spawn(look).join().unwrap())
}

fn subjects(numbers: &[usize]) -> Subjects {
    numbers.iter().copied().map(Subject).collect()
}

#[test]
fn a_claim_holds_up_other_threads_on_its_subjects_only() {
    let (turns, others) = (Turns::new(), Turns::new());
    let [first, second] = [[3, 1], [1, 2]].map(|it| turns.claim(subjects(&it), LONG));
    let ahead = || [0, 1, 2, 3].map(|it| Some(ahead_of_a_newcomer(&turns, it)?.0));
    assert_eq!(ahead(), [None, second, second, first]);
    assert_eq!(ahead_of_a_newcomer(&others, 1), None);
    turns.give_way(Subject(2));
    turns.withdraw(first.unwrap());
    assert_eq!(ahead(), [None, second, second, None]);
    turns.withdraw(second.unwrap());
    assert_eq!(turns.filter.load(Relaxed), 0);
}

#[test]
fn a_lapsed_claim_is_renewed_for_as_long_as_it_needed() {
    let turns = Turns::new();
    let ticket = turns.claim(subjects(&[1]), Duration::ZERO).unwrap();
    thread::scope(|scope| drop(scope.spawn(|| turns.give_way(Subject(1)))));
    assert_eq!(ahead_of_a_newcomer(&turns, 1), None);
    thread::sleep(20 * SHORTEST_LEASE);
    turns.renew(ticket, subjects(&[1]));
    let left = ahead_of_a_newcomer(&turns, 1).map(|(_, left)| left);
    turns.withdraw(ticket);
    assert!(left > Some(20 * SHORTEST_LEASE));
}
