//! What YCSB asks of a key-value store.

use super::{Numbers, Records, Workload};

/// The keys in a batch.
pub const BATCH: usize = 16;

#[expect(
    clippy::len_without_is_empty,
    reason = "nothing asks whether a store is empty"
)]
pub trait Store<R: Records>: Sync + 'static {
    type Variant: Copy + Send + Sync;
    /// What a thread keeps between operations, for a store whose docs advise that.
    type Session<'a>;

    /// Whether several threads may insert at once.
    const SHARED_INSERTS: bool = true;

    /// Why it cannot run this workload, if so.
    fn refuses(_workload: &Workload) -> Option<&'static str> {
        None
    }

    fn new(capacity: usize, variant: Self::Variant) -> Self;
    fn session(&self) -> Self::Session<'_>;
    /// Lets the store's garbage go. Called every few microseconds.
    fn refresh(_session: &mut Self::Session<'_>) {}

    fn read(
        &self,
        session: &Self::Session<'_>,
        key: &R::Key,
        copy: impl FnMut(&R::Value) -> u64,
    ) -> Option<u64>;
    /// False if the key is absent.
    fn update(&self, session: &Self::Session<'_>, key: &R::Key, value: &R::Value) -> bool;
    /// False if the key was present.
    fn insert(&self, session: &Self::Session<'_>, key: &R::Key, value: &R::Value) -> bool;
    /// Shows up to `count` values in key order from `start`. A store without order shows none.
    fn scan(
        &self,
        _session: &Self::Session<'_>,
        _start: &R::Key,
        _count: usize,
        _copy: impl FnMut(&R::Value),
    ) {
    }
    fn len(&self) -> usize;
}

/// A store that is given several keys at once. One that has no call for that loops.
pub trait BatchStore: Store<Numbers> {
    /// Gives `answer` each key's value, in order.
    #[inline(always)]
    fn read_batch(
        &self,
        session: &Self::Session<'_>,
        keys: &[u64; BATCH],
        mut answer: impl FnMut(Option<u64>),
    ) {
        for key in keys {
            answer(self.read(session, key, |&value| value));
        }
    }

    /// Returns how many of the keys were present.
    #[inline(always)]
    fn update_batch(
        &self,
        session: &Self::Session<'_>,
        keys: &[u64; BATCH],
        values: &[u64; BATCH],
    ) -> usize {
        let updates = keys.iter().zip(values);
        updates
            .map(|(key, value)| usize::from(self.update(session, key, value)))
            .sum()
    }
}
