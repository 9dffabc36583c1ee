//! The driver accepts an honest ledger and catches dishonest ones.

use std::time::Duration;

use parking_lot::Mutex;

use super::*;
use crate::testing::{Sometimes, assert_caught, assert_verifies};

const HONEST: u8 = 0;
const LOSES_WRITES: u8 = 1;
const SKIPS_READS: u8 = 2;
/// A session goes on reading its own copy of the balances.
const READS_OLD_VALUES: u8 = 3;
/// It takes its lock for each access, not for the transaction.
const DOES_NOT_EXCLUDE: u8 = 4;
const TEARS_TOTALS: u8 = 5;

struct Accounts<const FAULT: u8>(Mutex<Vec<i64>>, Sometimes);

impl<const FAULT: u8> Ledger for Accounts<FAULT> {
    type Variant = ();
    type Local<'a> = Vec<i64>;

    fn new(accounts: u32, (): ()) -> Self {
        Self(
            Mutex::new((0..accounts).map(opening_balance).collect()),
            Sometimes::default(),
        )
    }

    fn local(&self) -> Vec<i64> {
        self.0.lock().clone()
    }

    fn run(&self, copy: &mut Vec<i64>, transaction: Transaction, _: &mut u64) -> i64 {
        let mut balances = self.0.lock();
        transaction.sum(|access| {
            let account = access.account as usize;
            match (FAULT, access.change) {
                (LOSES_WRITES, 1..) if self.1.now() => return balances[account] + 1,
                (SKIPS_READS, 0) if transaction.accesses.len() > 1 && self.1.now() => return 0,
                (READS_OLD_VALUES, 0) => return copy[account],
                (DOES_NOT_EXCLUDE, _) if transaction.writes => {
                    let pause = || std::thread::sleep(Duration::from_micros(300));
                    parking_lot::MutexGuard::unlocked(&mut balances, pause);
                }
                _ => {}
            }
            copy[account] = access.apply(&mut balances[account]);
            copy[account]
        })
    }
}

impl<const FAULT: u8> Totalled for Accounts<FAULT> {
    fn total(&self) -> i64 {
        let mut balances = self.0.lock();
        let first = balances[0];
        if FAULT == TEARS_TOTALS {
            let pause = || std::thread::sleep(Duration::from_millis(2));
            parking_lot::MutexGuard::unlocked(&mut balances, pause);
        }
        first + balances[1..].iter().sum::<i64>()
    }
}

/// Each transaction reads one account, and adds `change` to another.
fn case(change: i32) -> Lineup<Script> {
    let reads = if change == 0 {
        Reads::Conserved
    } else {
        Reads::Unknown
    };
    lineup("test", 10, reads, move |rng, accesses| {
        let accounts = rand::seq::index::sample(rng, 10, 2).into_iter();
        accesses.extend(accounts.zip([0, change]).map(|(account, change)| Access {
            account: account as u32,
            change,
        }));
    })
}

#[test]
fn honest_ledgers_pass() {
    assert_verifies::<Booked<Accounts<HONEST>>>(case(1));
    assert_verifies::<Booked<Accounts<HONEST>>>(case(0));
}

#[test]
fn dishonest_ledgers_are_caught() {
    assert_caught::<Booked<Accounts<LOSES_WRITES>>>(case(1), &["a balance", "the sum"]);
    assert_caught::<Booked<Accounts<SKIPS_READS>>>(case(0), &["inconsistent reads", "the sum"]);
    assert_caught::<Booked<Accounts<READS_OLD_VALUES>>>(case(1), &["a balance"]);
    assert_caught::<Booked<Accounts<DOES_NOT_EXCLUDE>>>(case(1), &["a sum during transfers"]);
}

#[test]
fn a_torn_total_is_caught() {
    let transfers = || {
        let access = |(account, change)| Access { account, change };
        lineup("test", 2, Reads::Unknown, move |_, accesses| {
            accesses.extend([(0, -1), (1, 1)].map(access))
        })
    };
    assert_verifies::<Audited<Accounts<HONEST>, true>>(transfers());
    assert_caught::<Audited<Accounts<TEARS_TOTALS>, true>>(transfers(), &["wrong sums"]);
}
