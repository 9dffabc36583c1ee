//! The two ways in which a closure that is retried can give up.

use std::error::Error;
use std::fmt;

/// Why a closure that is retried gave up. `?` makes one from a conflict, `C`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abort<C, E> {
    /// The closure is run again.
    Conflict(C),
    /// The error goes to the caller.
    Error(E),
}

impl<C, E> From<C> for Abort<C, E> {
    fn from(conflict: C) -> Self {
        Self::Conflict(conflict)
    }
}

impl<C: fmt::Display, E: fmt::Display> fmt::Display for Abort<C, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Conflict(conflict) => conflict.fmt(f),
            Self::Error(error) => error.fmt(f),
        }
    }
}

impl<C: Error, E: Error> Error for Abort<C, E> {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match self {
            Self::Conflict(conflict) => conflict.source(),
            Self::Error(error) => error.source(),
        }
    }
}
