//! Other people's transactional stores as ledgers.

use concread::bptree::BptreeMap;
use fast_stm::TVar;
use left_right::{Absorb, ReadHandle, ReadHandleFactory, WriteHandle};
use parking_lot::{Mutex, RwLock};

use super::{Access, Ledger, Transaction};

/// One lock around everything.
pub struct Locked<L>(pub L);

impl Transaction<'_> {
    #[inline(always)]
    pub fn sum(self, mut access: impl FnMut(Access) -> i64) -> i64 {
        self.accesses.iter().map(|&each| access(each)).sum()
    }
}

impl Access {
    #[inline(always)]
    pub fn apply(self, balance: &mut i64) -> i64 {
        *balance += i64::from(self.change);
        *balance
    }
}

impl Ledger for Locked<RwLock<Vec<i64>>> {
    type Local<'a> = ();

    fn new(accounts: u32) -> Self {
        Self(RwLock::new(vec![0; accounts as usize]))
    }

    fn local(&self) {}

    #[inline(always)]
    fn run(&self, (): &mut (), transaction: Transaction, _: &mut u64) -> i64 {
        if transaction.writes {
            let mut balances = self.0.write();
            transaction.sum(|access| access.apply(&mut balances[access.account as usize]))
        } else {
            let balances = self.0.read();
            transaction.sum(|access| balances[access.account as usize])
        }
    }
}

impl Ledger for BptreeMap<u32, i64> {
    type Local<'a> = ();

    fn new(accounts: u32) -> Self {
        (0..accounts).map(|account| (account, 0)).collect()
    }

    fn local(&self) {}

    #[inline(always)]
    fn run(&self, (): &mut (), transaction: Transaction, _: &mut u64) -> i64 {
        if !transaction.writes {
            let snapshot = self.read();
            return transaction.sum(|access| *snapshot.get(&access.account).expect("it exists"));
        }
        let mut draft = self.write();
        let sum = transaction.sum(|access| match access.change {
            0 => *draft.get(&access.account).expect("it exists"),
            _ => access.apply(draft.get_mut(&access.account).expect("it exists")),
        });
        draft.commit();
        sum
    }
}

pub struct LeftRight {
    writer: Mutex<WriteHandle<Balances, Access>>,
    readers: ReadHandleFactory<Balances>,
}

#[derive(Clone)]
pub struct Balances(Vec<i64>);

impl Absorb<Access> for Balances {
    fn absorb_first(&mut self, access: &mut Access, _: &Self) {
        access.apply(&mut self.0[access.account as usize]);
    }

    fn sync_with(&mut self, first: &Self) {
        self.0.clone_from(&first.0);
    }
}

impl Ledger for LeftRight {
    type Local<'a> = ReadHandle<Balances>;

    fn new(accounts: u32) -> Self {
        let (writer, reader) = left_right::new_from_empty(Balances(vec![0; accounts as usize]));
        Self {
            writer: Mutex::new(writer),
            readers: reader.factory(),
        }
    }

    fn local(&self) -> Self::Local<'_> {
        self.readers.handle()
    }

    #[inline(always)]
    fn run(&self, reader: &mut Self::Local<'_>, transaction: Transaction, _: &mut u64) -> i64 {
        let read = || {
            let balances = reader.enter().expect("the writer is alive");
            transaction.sum(|access| balances.0[access.account as usize])
        };
        if !transaction.writes {
            return read();
        }
        let mut writer = self.writer.lock();
        let sum = read();
        writer.extend(
            transaction
                .accesses
                .iter()
                .filter(|access| access.change != 0)
                .copied(),
        );
        // A commit has to be visible when it returns.
        writer.publish();
        sum
    }
}

impl Ledger for Vec<TVar<i64>> {
    type Local<'a> = ();
    const ABORTS: bool = true;

    fn new(accounts: u32) -> Self {
        (0..accounts).map(|_| TVar::new(0)).collect()
    }

    fn local(&self) {}

    #[inline(always)]
    fn run(&self, (): &mut (), transaction: Transaction, attempts: &mut u64) -> i64 {
        let attempts = std::cell::Cell::from_mut(attempts);
        fast_stm::atomically(|log| {
            attempts.set(attempts.get() + 1);
            transaction.accesses.iter().try_fold(0, |sum, access| {
                let account = &self[access.account as usize];
                let mut balance = account.read(log)?;
                if access.change != 0 {
                    account.write(log, access.apply(&mut balance))?;
                }
                Ok(sum + balance)
            })
        })
    }
}
