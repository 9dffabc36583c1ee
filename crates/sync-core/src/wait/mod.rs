//! The one way in which the manycore crates wait: spin briefly, then sleep until woken.
//!
//! Nothing here yields, since a yield gives a whole time slice to any busy neighbour. Nothing here
//! allocates on Linux or Windows, so a wait works inside a global allocator. Sleeping is done with
//! std's `Condvar`.
//!
//! | The waiter | Use |
//! |---|---|
//! | has a place of its own, such as a queue node | [`Signal`] |
//! | watches a word that others change with plain stores | [`Wait`] or [`until`], and [`wake`] |
//! | does that to take a lock, which only one can get | [`in_line`] |
//! | has lost a race, and waits for nobody | [`Retry`] |

mod barrier;
mod keyed;
mod line;
mod signal;
mod spin;

pub use barrier::AsymmetricFence;
pub use keyed::{Key, Wait, WakeOnDrop, briefly, until, wake};
pub use line::in_line;
pub use signal::{Flags, Signal};
pub use spin::{Retry, is_worth_spinning, spin_for};
