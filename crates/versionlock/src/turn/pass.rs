//! What a writer gets for having given way: for a moment it keeps its place among the claims.
//!
//! What it read before the wait is stale, so its attempt fails. If it then went to the back, it would
//! soon need a claim itself, and with many threads every write would queue for good.

use std::cell::Cell;
use std::time::{Duration, Instant};

use sync_core::shim;

use super::Ticket;

/// Long beside a context switch, which it has to pay for.
const LENGTH: Duration = Duration::from_micros(200);

#[derive(Clone, Copy)]
pub(super) struct Pass {
    rank: Ticket,
    until: Instant,
}

thread_local! {
    // No destructor, so using it allocates nothing.
    static PASS: Cell<Option<Pass>> = const { Cell::new(None) };
}

impl Pass {
    pub(super) fn grant(rank: Ticket) {
        // A checker has no time.
        if !shim::MODEL {
            let until = Instant::now() + LENGTH;
            PASS.set(Some(Self { rank, until }));
        }
    }

    /// The place that this thread still has, if any.
    pub(super) fn rank() -> Option<Ticket> {
        let pass = PASS.get()?;
        (Instant::now() < pass.until).then_some(pass.rank)
    }
}
