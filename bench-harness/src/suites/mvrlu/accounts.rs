//! A ledger with an object for each account.

use std::marker::PhantomData;

use mvrlu::Obj;

use super::variants::Variant;
use crate::suites::ledger::{Ledger, Transaction};

pub struct Accounts<V>(Vec<Obj<i64>>, PhantomData<V>);

impl<V: Variant> Ledger for Accounts<V> {
    type Local<'a> = ();
    const ABORTS: bool = true;

    fn unsupported() -> Option<&'static str> {
        V::unsupported()
    }

    fn new(accounts: u32) -> Self {
        Self((0..accounts).map(|_| Obj::new(0)).collect(), PhantomData)
    }

    fn prepare(&self) {
        V::install();
    }

    fn local(&self) {}

    #[inline(always)]
    fn run(&self, (): &mut (), transaction: Transaction, attempts: &mut u64) -> i64 {
        if !transaction.writes {
            *attempts += 1;
            return mvrlu::read(|s| {
                transaction.sum(|access| *s.get(&self.0[access.account as usize]))
            });
        }
        mvrlu::write(|s| {
            *attempts += 1;
            transaction.accesses.iter().try_fold(0, |sum, access| {
                let account = &self.0[access.account as usize];
                Ok(match access.change {
                    0 => sum + s.get(account),
                    _ => sum + access.apply(&mut *s.lock(account)?),
                })
            })
        })
    }
}
