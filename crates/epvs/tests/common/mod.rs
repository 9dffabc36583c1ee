//! A state machine for tests.

use epvs::{Phase, State, StateMachine};

/// Goes through phases 1 to `last`, and records every state that it enters.
pub struct Stages {
    pub last: u32,
    /// Asked before each step.
    pub is_ready: Box<dyn FnMut(Phase) -> bool + Send>,
}

impl Stages {
    pub fn eager(last: u32) -> Self {
        Self {
            last,
            is_ready: Box::new(|_| true),
        }
    }
}

impl StateMachine<Vec<State>> for Stages {
    fn next_step(&mut self, _: &Vec<State>, current: State) -> Option<Phase> {
        (self.is_ready)(current.phase).then_some(Phase((current.phase.0 + 1) % (self.last + 1)))
    }

    fn on_entering(&mut self, entered: &mut Vec<State>, from: State, to: State) {
        assert_eq!(entered.last().copied().unwrap_or_default(), from);
        entered.push(to);
    }
}
