//! Versions and phases.

use std::fmt;

/// Counts an [`Epvs`](crate::Epvs)'s completed transitions. It starts at 0, and only grows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Version(pub u64);

/// A stage of a [`StateMachine`](crate::StateMachine). Each machine numbers its own from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Phase(pub u32);

/// A version, and the phase of the state machine that is ending it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct State {
    /// It changes only on the return to [`Phase::REST`].
    pub version: Version,
    /// [`Phase::REST`] unless a state machine is under way.
    pub phase: Phase,
}

impl Version {
    /// The version after this one. The last one, `u64::MAX`, has none and is returned again.
    #[must_use]
    pub const fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

impl Phase {
    /// Where every state machine starts and ends.
    pub const REST: Self = Self(0);
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
