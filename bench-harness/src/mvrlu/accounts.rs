//! A ledger with an object for each account.

use harness_core::families::ledger::{Ledger, Transaction, opening_balance};
use mvrlu::Obj;

use super::variants::Variant;

pub struct Accounts(Vec<Obj<i64>>, Variant);

impl Ledger for Accounts {
    type Variant = Variant;
    type Local<'a> = ();
    const ABORTS: bool = true;

    fn unsupported(variant: Variant) -> Option<&'static str> {
        variant.unsupported()
    }

    fn new(accounts: u32, variant: Variant) -> Self {
        Self(
            (0..accounts).map(opening_balance).map(Obj::new).collect(),
            variant,
        )
    }

    fn prepare(&self) {
        self.1.install();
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
