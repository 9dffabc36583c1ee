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
pub type Abort<E> = sync_core::Abort<Conflict, E>;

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
