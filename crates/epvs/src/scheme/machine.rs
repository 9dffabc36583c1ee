//! Version changes in several phases.

use std::fmt;
use std::sync::Weak;

use super::{Phase, State};
use crate::callout::Callout;
use crate::watcher::Deferred;

/// A version change that passes through phases, with protected regions running in each.
///
/// The methods run on whichever thread makes progress, one call at a time. If one panics, the
/// machine is dropped, and the instance is [poisoned](crate::Epvs::is_poisoned) and goes to rest in
/// the machine's target version.
///
/// ```
/// use std::thread::{self, JoinHandle};
/// use std::sync::mpsc::{Receiver, channel};
/// use epvs::{Epvs, Phase, Signal, State, StateMachine, Version};
///
/// const SORTING: Phase = Phase(1);
///
/// /// Sorts a copy in the background, while readers go on with the original.
/// #[derive(Default)]
/// struct Sort {
///     result: Option<Receiver<Vec<u32>>>,
///     sorted: Option<Vec<u32>>,
/// }
///
/// impl StateMachine<Vec<u32>> for Sort {
///     fn next_step(&mut self, _: &Vec<u32>, _: State) -> Option<Phase> {
///         let Some(result) = &self.result else { return Some(SORTING) };
///         self.sorted = Some(result.try_recv().ok()?);
///         Some(Phase::REST)
///     }
///
///     fn on_entering(&mut self, numbers: &mut Vec<u32>, _: State, _: State) {
///         if let Some(sorted) = self.sorted.take() {
///             *numbers = sorted;
///         }
///     }
///
///     fn after_entering(&mut self, numbers: &Vec<u32>, state: State, signal: &Signal) {
///         if state.phase == SORTING {
///             let (mut copy, signal) = (numbers.clone(), signal.clone());
///             let (done, result) = channel();
///             self.result = Some(result);
///             thread::spawn(move || {
///                 copy.sort();
///                 done.send(copy).ok();
///                 signal.notify();
///             });
///         }
///     }
/// }
///
/// let numbers = Epvs::new(vec![3, 1, 2]);
/// numbers.execute(Sort::default());
/// numbers.wait_for_version(Version(1));
/// assert_eq!(*numbers.enter(), [1, 2, 3]);
/// ```
pub trait StateMachine<T>: Send {
    /// The phase to enter next; [`Phase::REST`] ends the machine and its version.
    ///
    /// `None` says "not yet". The machine is asked again after [`Signal::notify`], and may be asked
    /// at other times. An answer of `Some` is final.
    #[doc(alias = "GetNextStep")]
    fn next_step(&mut self, data: &T, current: State) -> Option<Phase>;

    /// The transition between two states. No protected region runs meanwhile.
    #[doc(alias = "OnEnteringState")]
    fn on_entering(&mut self, data: &mut T, from: State, to: State);

    /// Work in the new state that needs no exclusion. Protected regions run meanwhile, and the next
    /// transition waits for it.
    #[doc(alias = "AfterEnteringState")]
    fn after_entering(&mut self, data: &T, state: State, signal: &Signal) {
        let _ = (data, state, signal);
    }
}

/// Tells an [`Epvs`](crate::Epvs) that its state machine's next step has become ready.
///
/// It does not keep the instance alive.
#[derive(Clone)]
pub struct Signal(pub(super) Weak<dyn Deferred>);

impl Signal {
    /// Has the machine asked for its next step again. That step can run within this call.
    #[doc(alias = "SignalStepAvailable")]
    pub fn notify(&self) {
        // Our reference may outlast the owner's; it must not wait for us then.
        let _callout = Callout::begin_a_visit();
        crate::watcher::visit(&self.0, |instance| instance.make_progress());
    }
}

impl fmt::Debug for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Signal").finish_non_exhaustive()
    }
}

/// The machine that goes from rest to rest in one transition.
pub(super) struct SingleStep<F>(pub(super) Option<F>);

impl<T, F: FnOnce(&mut T) + Send> StateMachine<T> for SingleStep<F> {
    fn next_step(&mut self, _: &T, _: State) -> Option<Phase> {
        Some(Phase::REST)
    }

    fn on_entering(&mut self, data: &mut T, _: State, _: State) {
        if let Some(transition) = self.0.take() {
            transition(data);
        }
    }
}
