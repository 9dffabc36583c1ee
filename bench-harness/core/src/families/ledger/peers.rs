//! Other people's transactional stores as ledgers.

use concread::bptree::BptreeMap;
use concread::hashtrie::HashTrie;
use fast_stm::TVar;
use left_right::{Absorb, ReadHandle, ReadHandleFactory, WriteHandle};
use parking_lot::Mutex;
use sync_core::Backoff;

use super::{Access, Booked, Ledger, Script, Transaction, opening_balance};
use crate::contender::Role::Peer;
use crate::experiment::Lineup;

impl Lineup<Script> {
    /// `trie_caveat` is for a crate whose own store has a key order.
    pub fn with_concread(self, trie_caveat: Option<&'static str>) -> Self {
        let lineup = self
            .with::<Booked<BptreeMap<_, _>>>("concread", Peer)
            .with::<Booked<HashTrie<_, _>>>("concread-trie", Peer);
        trie_caveat.into_iter().fold(lineup, Self::caveat)
    }

    pub fn with_left_right_and_stm(self) -> Self {
        self.with::<Booked<LeftRight>>("left-right", Peer)
            .with::<Booked<Vec<TVar<_>>>>("fast-stm", Peer)
    }

    pub fn with_surrealmx(self) -> Self {
        self.with::<Booked<surrealmx::Database>>("surrealmx", Peer)
    }
}

/// Its maps have the same methods, but no common trait.
macro_rules! concread_ledger {
    ($map:ident) => {
        impl Ledger for $map<u32, i64> {
            type Variant = ();
            type Local<'a> = ();

            fn new(accounts: u32, (): ()) -> Self {
                (0..accounts)
                    .map(|account| (account, opening_balance(account)))
                    .collect()
            }

            fn local(&self) {}

            #[inline(always)]
            fn run(&self, (): &mut (), transaction: Transaction, _: &mut u64) -> i64 {
                if !transaction.writes {
                    let snapshot = self.read();
                    return transaction
                        .sum(|access| *snapshot.get(&access.account).expect("it exists"));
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
    };
}

concread_ledger!(BptreeMap);
concread_ledger!(HashTrie);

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
    type Variant = ();
    type Local<'a> = ReadHandle<Balances>;

    fn new(accounts: u32, (): ()) -> Self {
        let balances = Balances((0..accounts).map(opening_balance).collect());
        let (writer, reader) = left_right::new_from_empty(balances);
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
        let sum = read() + transaction.sum(|access| access.change.into());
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
    type Variant = ();
    type Local<'a> = ();
    const ABORTS: bool = true;

    fn new(accounts: u32, (): ()) -> Self {
        (0..accounts).map(opening_balance).map(TVar::new).collect()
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

/// Transactions that write are serializable, and the others read a snapshot.
impl Ledger for surrealmx::Database {
    type Variant = ();
    type Local<'a> = ();
    const ABORTS: bool = true;

    fn new(accounts: u32, (): ()) -> Self {
        let database = Self::new();
        for start in (0..accounts).step_by(1_000) {
            let mut loader = database.transaction(true);
            let mut batch = (start..accounts).take(1_000);
            let loaded = batch.try_for_each(|account| {
                loader.set(
                    account.to_be_bytes(),
                    opening_balance(account).to_le_bytes(),
                )
            });
            loaded
                .and_then(|()| loader.commit())
                .expect("nothing else is running");
        }
        database
    }

    fn local(&self) {}

    #[inline(always)]
    fn run(&self, (): &mut (), transaction: Transaction, attempts: &mut u64) -> i64 {
        use surrealmx::Error::{KeyReadConflict, KeyWriteConflict};

        let decode = |bytes: &[u8]| i64::from_le_bytes(bytes.try_into().expect("it is a balance"));
        let mut backoff = Backoff::new();
        loop {
            *attempts += 1;
            let mut draft = self.transaction(transaction.writes);
            let sum = transaction.accesses.iter().try_fold(0, |sum, access| {
                let key = access.account.to_be_bytes();
                let mut balance = draft.with_value(key, decode)?.expect("it exists");
                if access.change != 0 {
                    draft.set(key, access.apply(&mut balance).to_le_bytes())?;
                }
                Ok(sum + balance)
            });
            match sum.and_then(|sum| {
                transaction
                    .writes
                    .then(|| draft.commit())
                    .transpose()
                    .and(Ok(sum))
            }) {
                Err(KeyReadConflict | KeyWriteConflict) => backoff.wait(),
                outcome => return outcome.expect("only conflicts are expected"),
            }
        }
    }
}
