//! The same exclusive work in each version change, split over more and more phases.

use std::sync::{Arc, RwLock};

use epvs::{Epvs, Phase, State, StateMachine};
use harness_core::check::expect_equal;
use harness_core::contender::{Contender, Finished, Verdict};
use harness_core::ring::{Replay, Ring};

const ROUNDS_PER_VERSION: u64 = 4_096;

pub struct Inputs {
    /// Divides the rounds evenly.
    pub phases: u32,
    pub changes: Vec<Ring<bool>>,
}

#[derive(Default)]
pub struct Digest {
    hash: u64,
    rounds: u64,
}

impl Digest {
    fn work_one_phase(&mut self, phases: u32) {
        for _ in 0..ROUNDS_PER_VERSION / u64::from(phases) {
            self.hash = (self.hash ^ self.rounds).wrapping_mul(0x100_0000_01b3);
            self.rounds += 1;
        }
    }
}

/// A digest that changes in phases, between which readers get in.
pub trait Machine: Default + Sync + 'static {
    fn change(&self, phases: u32);
    /// The rounds done, and the phases that the state says have been entered.
    fn look(&self, phases: u32) -> (u64, u64);
    /// Returns once every change is complete.
    fn settle(&self) {}
}

impl Machine for Epvs<Digest> {
    fn change(&self, phases: u32) {
        self.execute(Hashing { phases });
    }

    #[inline(always)]
    fn look(&self, phases: u32) -> (u64, u64) {
        let digest = self.enter();
        let State { version, phase } = digest.state();
        (
            digest.rounds,
            version.0 * u64::from(phases) + u64::from(phase.0),
        )
    }

    fn settle(&self) {
        self.wait_for_deferred();
    }
}

impl Machine for RwLock<(Digest, u64)> {
    fn change(&self, phases: u32) {
        for _ in 0..phases {
            let (digest, entered) = &mut *self.write().unwrap();
            digest.work_one_phase(phases);
            *entered += 1;
        }
    }

    #[inline(always)]
    fn look(&self, _: u32) -> (u64, u64) {
        let (digest, entered) = &*self.read().unwrap();
        (digest.rounds, *entered)
    }
}

struct Hashing {
    phases: u32,
}

impl StateMachine<Digest> for Hashing {
    fn next_step(&mut self, _: &Digest, current: State) -> Option<Phase> {
        Some(Phase((current.phase.0 + 1) % self.phases))
    }

    fn on_entering(&mut self, digest: &mut Digest, _: State, _: State) {
        digest.work_one_phase(self.phases);
    }
}

pub struct Phased<M> {
    digest: M,
    inputs: Arc<Inputs>,
    changes: u64,
}

#[derive(Default)]
pub struct Tally {
    changes: u64,
    /// Regions that saw rounds which do not go with their state.
    mismatches: u64,
}

impl<M: Machine> Contender for Phased<M> {
    type Inputs = Inputs;
    type Variant = ();
    type Worker<'a> = (Replay<'a, bool>, u64, Tally);
    type Tally = Tally;

    fn build(inputs: Arc<Inputs>, (): ()) -> Self {
        Self {
            digest: M::default(),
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
            self.digest.change(self.inputs.phases);
            tally.changes += 1;
        } else {
            let (rounds, entered) = self.digest.look(self.inputs.phases);
            tally.mismatches += u64::from(rounds != entered * *rounds_per_phase);
        }
    }

    fn finish(&self, (_, _, tally): Self::Worker<'_>) -> Tally {
        // Work that is still queued belongs to this run's check.
        self.digest.settle();
        tally
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        for tally in run.tallies {
            expect_equal("regions in a mixed state", tally.mismatches, 0)?;
            self.changes += tally.changes;
        }
        expect_equal(
            "rounds",
            self.digest.look(self.inputs.phases).0,
            self.changes * ROUNDS_PER_VERSION,
        )?;
        Ok(Vec::new())
    }
}
