//! The paper's list, tree and hash table under each scheme. A hash table is a list for each bucket.

mod harris;
mod linked;
mod pointers;
mod rlu;
mod versioned;

use harness_core::families::churn::{Caller, Key, Set, Update};

pub use harris::Harris;
pub use pointers::{Pointers, policy};
pub use rlu::Rlu;
pub use versioned::Versioned;
