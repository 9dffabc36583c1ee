//! Why a transaction does not commit.

use std::error::Error;
use std::fmt;

/// The transaction cannot be serialized with the others, and has to be run again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Conflict {
    /// A record that it used has been changed or removed, or is about to be.
    Record,
    /// A key may have been added where it saw none: in a scan, or a look-up that missed.
    Phantom,
    /// It needed a lock that it was not safe to wait for.
    Lock,
}

/// Why a [`try_transact`](crate::Database::try_transact) closure gave up. `?` makes one from a
/// [`Conflict`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abort<E> {
    /// The closure is run again.
    Conflict(Conflict),
    /// The error goes to the caller, if what the closure read was consistent.
    Error(E),
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Record => "another transaction has changed a record that this one used",
            Self::Phantom => "another transaction has added a key where this one looked",
            Self::Lock => "another transaction holds a lock that this one cannot wait for",
        })
    }
}

impl Error for Conflict {}

impl<E> From<Conflict> for Abort<E> {
    fn from(conflict: Conflict) -> Self {
        Self::Conflict(conflict)
    }
}

impl<E: fmt::Display> fmt::Display for Abort<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Conflict(conflict) => conflict.fmt(f),
            Self::Error(error) => error.fmt(f),
        }
    }
}

impl<E: Error> Error for Abort<E> {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match self {
            Self::Conflict(_) => None,
            Self::Error(error) => error.source(),
        }
    }
}
