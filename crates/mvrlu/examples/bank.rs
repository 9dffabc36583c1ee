//! Tellers move money between accounts, while an auditor keeps adding them all up.

use std::thread;

use mvrlu::{Abort, Obj};

const ACCOUNTS: usize = 100;
const OPENING_BALANCE: u64 = 50;

struct InsufficientFunds;

fn transfer(from: &Obj<u64>, to: &Obj<u64>, amount: u64) -> Result<(), InsufficientFunds> {
    mvrlu::try_write(|s| {
        *s.lock(to)? += amount;
        let mut balance = s.lock(from)?;
        // The error takes back the credit above.
        *balance = balance
            .checked_sub(amount)
            .ok_or(Abort::Error(InsufficientFunds))?;
        Ok(())
    })
}

fn main() {
    let accounts = &Vec::from_iter((0..ACCOUNTS).map(|_| Obj::new(OPENING_BALANCE)));
    let teller = |teller: usize| {
        let is_refused = |&turn: &usize| {
            let (from, to) = (turn * 7 + teller, turn * turn);
            transfer(&accounts[from % ACCOUNTS], &accounts[to % ACCOUNTS], 20).is_err()
        };
        (0..50_000).filter(is_refused).count()
    };
    thread::scope(|scope| {
        let tellers = [0, 1, 2].map(|number| scope.spawn(move || teller(number)));
        for audits in 1.. {
            let is_last = tellers.iter().all(|teller| teller.is_finished());
            let total: u64 = mvrlu::read(|s| accounts.iter().map(|account| s.get(account)).sum());
            assert_eq!(total, ACCOUNTS as u64 * OPENING_BALANCE);
            if is_last {
                println!("{audits} audits, each of which found {total}");
                break;
            }
        }
        let refused: usize = tellers.map(|teller| teller.join().unwrap()).iter().sum();
        println!("{refused} transfers were refused");
    });
}

#[test]
fn every_audit_balances() {
    main();
}
