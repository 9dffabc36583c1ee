//! One operation's losses, and the claim that they lead to.

use std::time::{Duration, Instant};

use sync_core::shim;
use sync_core::wait::Retry;

use super::{Subject, Subjects, Ticket, Turns};

/// A claim puts writers to sleep, so it takes both this many losses and this much time.
const LOSSES_BEFORE_A_CLAIM: u32 = 3;
const TIME_BEFORE_A_CLAIM: Duration = Duration::from_micros(500);

/// Paces the attempts of an operation, and gets it a turn if it keeps losing.
pub(crate) struct Contest<'t> {
    turns: &'t Turns,
    retry: Retry,
    stage: Stage,
}

#[derive(Clone, Copy)]
enum Stage {
    Counting { losses: u32 },
    Timing { since: Instant, last_loss: Instant },
    Claimed(Ticket),
}

impl<'t> Contest<'t> {
    #[inline(always)]
    pub(crate) fn new(turns: &'t Turns) -> Self {
        Self {
            turns,
            retry: Retry::new(),
            stage: Stage::Counting { losses: 0 },
        }
    }

    /// Goes between two attempts. The last one failed because of a write to one of `subjects`.
    #[cold]
    #[inline(never)]
    pub(crate) fn lost(&mut self, subjects: impl IntoIterator<Item = Subject>) {
        self.count_loss(subjects);
        self.retry.pause();
    }

    pub(super) fn count_loss(&mut self, subjects: impl IntoIterator<Item = Subject>) {
        let subjects = || Subjects::from_iter(subjects);
        self.stage = match self.stage {
            // Most of loom's models leave out sleeping, and claims with it.
            _ if !shim::sleeps() => return,
            Stage::Counting { .. } if shim::MODEL => self.claim(subjects(), Duration::ZERO),
            Stage::Counting { losses } if losses + 2 < LOSSES_BEFORE_A_CLAIM => {
                Stage::Counting { losses: losses + 1 }
            }
            Stage::Counting { .. } => {
                let since = Instant::now();
                let last_loss = since;
                Stage::Timing { since, last_loss }
            }
            Stage::Timing { since, last_loss } => match Instant::now() {
                now if now - since < TIME_BEFORE_A_CLAIM => Stage::Timing {
                    since,
                    last_loss: now,
                },
                now => self.claim(subjects(), now - last_loss),
            },
            Stage::Claimed(ticket) => {
                self.turns.renew(ticket, subjects());
                Stage::Claimed(ticket)
            }
        };
    }

    fn claim(&self, subjects: Subjects, attempt: Duration) -> Stage {
        let ticket = self.turns.claim(subjects, attempt);
        ticket.map_or(Stage::Counting { losses: 0 }, Stage::Claimed)
    }
}

impl Drop for Contest<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Stage::Claimed(ticket) = self.stage {
            self.turns.withdraw(ticket);
        }
    }
}
