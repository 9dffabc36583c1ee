//! A record: a lock, and one word that is both its value and its version.
//!
//! A record goes from placeholder, through any number of values, to dead, and never back: a key that
//! is inserted again gets a new record. A value's address is not reused while a transaction that has
//! seen it is open. So a state that looks unchanged is unchanged.

use std::ptr::{self, NonNull};

use sync_core::shim::atomic::AtomicPtr;
use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, Release};

use crate::erased::Erased;
use crate::mql::RawRwLock;

#[derive(Default)]
pub(crate) struct Record {
    pub(crate) lock: RawRwLock,
    /// Changes release and readers acquire, which publishes the value.
    state: AtomicPtr<()>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct State(*mut ());

impl State {
    /// Reserves a key for an insertion that has not committed.
    pub(crate) const PLACEHOLDER: Self = Self(ptr::null_mut());
    /// A placeholder whose committer is about to give it a value.
    const CLAIMED: Self = Self(ptr::without_provenance_mut(1));
    pub(crate) const DEAD: Self = Self(ptr::without_provenance_mut(2));

    #[inline(always)]
    pub(crate) fn value(self) -> Option<NonNull<()>> {
        NonNull::new(self.0).filter(|value| value.addr().get() > Self::DEAD.0.addr())
    }
}

impl Record {
    #[inline(always)]
    pub(crate) fn state(&self) -> State {
        State(self.state.load(Acquire))
    }

    pub(crate) fn is_dead(&self) -> bool {
        self.state() == State::DEAD
    }

    /// Makes sure that nobody else can change the record, and returns whether it is alive. The caller
    /// has its write lock.
    #[inline]
    pub(crate) fn claim(&self) -> bool {
        match self.state() {
            State::PLACEHOLDER => self.change(State::PLACEHOLDER, State::CLAIMED),
            state => state != State::DEAD,
        }
    }

    /// Undoes [`claim`](Self::claim). Returns whether that has killed a placeholder.
    pub(crate) fn give_up_claim(&self) -> bool {
        self.change(State::CLAIMED, State::DEAD)
    }

    /// Kills a placeholder that nobody has claimed, and returns whether it did. It needs no lock.
    #[inline]
    pub(crate) fn abandon(&self) -> bool {
        self.state() == State::PLACEHOLDER && self.change(State::PLACEHOLDER, State::DEAD)
    }

    /// Gives a claimed record its new value, or kills it. Returns the old value, which it owned.
    #[inline]
    pub(crate) fn install(&self, value: Option<Erased>) -> Option<NonNull<()>> {
        let old = self.state().value();
        self.state.store(
            value.map_or(State::DEAD.0, |value| value.into_raw().as_ptr()),
            Release,
        );
        old
    }

    fn change(&self, from: State, to: State) -> bool {
        self.state
            .compare_exchange(from.0, to.0, AcqRel, Acquire)
            .is_ok()
    }
}
