//! A record: a lock, and a [`State`].
//!
//! The lock keeps writers apart, and may be held for a whole transaction. The holder *claims* the
//! state only while it validates and installs, which waits for nothing. So whoever meets a claim can
//! wait for its outcome, and a lock alone never fails a reader.

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;

use sync_core::shim::atomic::AtomicU64;
use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, Release};
use sync_core::wait::{self, Key};

use super::State;
use crate::mql::RawBypassRwLock;

/// Its [rooms](super::values), if it has any, come straight after it.
#[repr(C)]
pub(crate) struct Record {
    pub(crate) lock: RawBypassRwLock,
    /// Changes release and readers acquire, which publishes the value.
    state: AtomicU64,
}

/// A record that lasts for `'g`. Unlike a reference, it reaches the whole allocation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Row<'g>(NonNull<Record>, PhantomData<&'g Record>);

/// What a transaction that may insert a key has got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reservation {
    /// It has to [give that back](Record::unreserve).
    Held,
    /// The record has been written, and so lives until it is removed.
    Needless,
}

impl<'g> Row<'g> {
    /// # Safety
    ///
    /// The pointer is the one that the record was made with, which is not freed during `'g`.
    #[inline(always)]
    pub(crate) unsafe fn new(record: NonNull<Record>) -> Self {
        Self(record, PhantomData)
    }

    #[inline(always)]
    pub(crate) fn record(self) -> &'g Record {
        // SAFETY: `new`'s caller promised it.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn pointer(self) -> NonNull<Record> {
        self.0
    }

    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }
}

impl Deref for Row<'_> {
    type Target = Record;

    #[inline(always)]
    fn deref(&self) -> &Record {
        self.record()
    }
}

impl Record {
    /// With its maker's reservation.
    pub(crate) fn reserved() -> Self {
        Self {
            lock: RawBypassRwLock::new(),
            state: AtomicU64::new(State::RESERVED_ONCE.0),
        }
    }

    #[inline(always)]
    pub(crate) fn state(&self) -> State {
        State(self.state.load(Acquire))
    }

    /// What a read notes: the state, as it is again if a claim on it is withdrawn.
    #[inline(always)]
    pub(crate) fn committed(&self) -> State {
        self.state().unclaimed()
    }

    /// The state once the commit that has claimed it now, if any, has ended.
    #[inline(always)]
    pub(crate) fn settled(&self) -> State {
        match self.state() {
            state if state.is_claimed() => self.wait_out(state),
            state => state,
        }
    }

    #[cold]
    fn wait_out(&self, claimed: State) -> State {
        let is_over = |now: &State| !now.is_claimed() || !now.is_same_version(claimed);
        wait::until(self.key(), || Some(self.state()).filter(is_over)).unclaimed()
    }

    /// Keeps an unwritten record alive, whatever becomes of other insertions. `None` if it is dead.
    #[inline(always)]
    pub(crate) fn reserve(&self) -> Option<Reservation> {
        let is_awaited = |state: State| state.is_unwritten() && !state.is_dead();
        match self.change(|it| is_awaited(it).then(|| it.with_one_more_reservation())) {
            Ok(_) => Some(Reservation::Held),
            Err(state) => (!state.is_dead()).then_some(Reservation::Needless),
        }
    }

    /// Returns whether that has killed the record. A write has ended all reservations.
    #[inline]
    pub(crate) fn unreserve(&self) -> bool {
        let before = self.change(|it| it.is_unwritten().then(|| it.with_one_reservation_less()));
        before == Ok(State::RESERVED_ONCE)
    }

    /// Fails if the record is dead. The caller has its write lock.
    #[inline(always)]
    pub(crate) fn claim(&self) -> bool {
        let state = self.state();
        // Only the lock's holder changes a value, but anybody may reserve or bury.
        if state.has_value() {
            self.state.store(state.claimed().0, Release);
            return true;
        }
        (self.change(|it| (!it.is_dead()).then(|| it.claimed()))).is_ok()
    }

    pub(crate) fn withdraw_claim(&self) {
        self.state.fetch_and(State(u64::MAX).unclaimed().0, AcqRel);
        wait::wake(self.key());
    }

    /// Ends the caller's claim.
    #[inline(always)]
    pub(super) fn install(&self, state: State) {
        // Loom does not order a store after another thread's change to the reservations.
        match cfg!(manycore_loom) {
            true => _ = self.state.swap(state.0, Release),
            false => self.state.store(state.0, Release),
        }
        wait::wake(self.key());
    }

    /// Fails if the tombstone has been claimed or replaced. It needs no lock.
    pub(super) fn bury(&self, tombstone: State) -> bool {
        (self.change(|it| (it == tombstone).then(|| it.buried()))).is_ok()
    }

    /// Returns the state as it was.
    #[inline(always)]
    fn change(&self, change: impl Fn(State) -> Option<State>) -> Result<State, State> {
        let changed = (self.state).fetch_update(AcqRel, Acquire, |it| Some(change(State(it))?.0));
        changed.map(State).map_err(State)
    }

    #[inline(always)]
    fn key(&self) -> Key {
        Key::of(&self.state)
    }
}
