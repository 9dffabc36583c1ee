//! One operation's losses, and the claim that they lead to.

use std::time::{Duration, Instant};

use sync_core::shim;
use sync_core::wait::Retry;

use super::{Subject, Subjects, Ticket, Turns};

/// A claim puts writers to sleep, so it takes a loss in each of several spells. Time alone would not
/// do: among many threads every operation that is preempted is late.
const SPELLS_BEFORE_A_CLAIM: u32 = 4;
const SPELL: Duration = Duration::from_micros(125);

/// Paces the attempts of an operation, and gets it a turn if it keeps losing.
pub(crate) struct Contest<'t> {
    turns: &'t Turns,
    retry: Retry,
    stage: Stage,
}

#[derive(Clone, Copy)]
enum Stage {
    Unbeaten,
    /// Most operations win their second attempt, and never read the clock.
    BeatenOnce,
    Timing {
        spells: u32,
        since: Instant,
    },
    Claimed(Ticket),
}

impl Stage {
    fn timing(spells: u32) -> Self {
        let since = Instant::now();
        Self::Timing { spells, since }
    }
}

impl<'t> Contest<'t> {
    #[inline(always)]
    pub(crate) fn new(turns: &'t Turns) -> Self {
        Self {
            turns,
            retry: Retry::new(),
            stage: Stage::Unbeaten,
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
            Stage::Unbeaten if shim::MODEL => self.claim(subjects(), Duration::ZERO),
            Stage::Unbeaten => Stage::BeatenOnce,
            Stage::BeatenOnce => Stage::timing(0),
            Stage::Timing { spells, since } => match since.elapsed() {
                spell if spell < SPELL => return,
                _ if spells + 1 < SPELLS_BEFORE_A_CLAIM => Stage::timing(spells + 1),
                spell => self.claim(subjects(), spell),
            },
            Stage::Claimed(ticket) => {
                self.turns.renew(ticket, subjects());
                Stage::Claimed(ticket)
            }
        };
    }

    fn claim(&self, subjects: Subjects, attempt: Duration) -> Stage {
        let ticket = self.turns.claim(subjects, attempt);
        ticket.map_or(Stage::Unbeaten, Stage::Claimed)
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
