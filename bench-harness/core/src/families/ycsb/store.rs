//! What YCSB asks of a key-value store.

use super::{Records, Workload};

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
