//! The same exclusive work in each version change, split over more and more phases.

use std::sync::Arc;

use epvs::{Epvs, Phase, State, StateMachine};

use crate::contender::{Contender, Finished, Verdict, expect_equal};
use crate::ring::{Replay, Ring};

const ROUNDS_PER_VERSION: u64 = 4_096;

pub struct Inputs {
    /// Divides the rounds evenly.
    pub phases: u32,
    pub changes: Vec<Ring<bool>>,
}

#[derive(Default)]
struct Digest {
    hash: u64,
    rounds: u64,
}

struct Hashing {
    phases: u32,
}

impl StateMachine<Digest> for Hashing {
    fn next_step(&mut self, _: &Digest, current: State) -> Option<Phase> {
        Some(Phase((current.phase.0 + 1) % self.phases))
    }

    fn on_entering(&mut self, digest: &mut Digest, _: State, _: State) {
        for _ in 0..ROUNDS_PER_VERSION / u64::from(self.phases) {
            digest.hash = (digest.hash ^ digest.rounds).wrapping_mul(0x100_0000_01b3);
            digest.rounds += 1;
        }
    }
}

pub struct Phased {
    digest: Epvs<Digest>,
    inputs: Arc<Inputs>,
    changes: u64,
}

#[derive(Default)]
pub struct Tally {
    changes: u64,
    /// Regions that saw rounds which do not go with their state.
    mismatches: u64,
}

impl Contender for Phased {
    type Inputs = Inputs;
    type Worker<'a> = (Replay<'a, bool>, u64, Tally);
    type Tally = Tally;

    fn build(inputs: Arc<Inputs>) -> Self {
        Self {
            digest: Epvs::default(),
            inputs,
            changes: 0,
        }
    }

    fn worker(&self, thread: usize) -> Self::Worker<'_> {
        let rounds_per_phase = ROUNDS_PER_VERSION / u64::from(self.inputs.phases);
        (
            self.inputs.changes[thread].replay_from(0),
            rounds_per_phase,
            Tally::default(),
        )
    }

    #[inline(always)]
    fn step(&self, (changes, rounds_per_phase, tally): &mut Self::Worker<'_>) {
        if *changes.advance() {
            self.digest.execute(Hashing {
                phases: self.inputs.phases,
            });
            tally.changes += 1;
        } else {
            let digest = self.digest.enter();
            let State { version, phase } = digest.state();
            let expected = version.0 * ROUNDS_PER_VERSION + u64::from(phase.0) * *rounds_per_phase;
            tally.mismatches += u64::from(digest.rounds != expected);
        }
    }

    fn finish(&self, (_, _, tally): Self::Worker<'_>) -> Tally {
        // Work that is still queued belongs to this run's check.
        self.digest.wait_for_deferred();
        tally
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        for tally in run.tallies {
            expect_equal("regions in a mixed state", tally.mismatches, 0)?;
            self.changes += tally.changes;
        }
        expect_equal(
            "rounds",
            self.digest.enter().rounds,
            self.changes * ROUNDS_PER_VERSION,
        )?;
        Ok(Vec::new())
    }
}
