//! Queued state machines, stepped by whichever thread comes by. Nothing here waits or unwinds.

use sync_core::ThreadTag;
use sync_core::shim::MutexGuard;
use sync_core::shim::atomic::Ordering::Relaxed;
use sync_core::wait;

use super::gate::Patience;
use super::shared::{Control, Shared, Waiting};
use super::{Phase, Signal, State, StateMachine, Version};
use crate::callout::{Callout, contain};
use crate::postponed;
use crate::stint::Stint;
use crate::table::Occupancy;
use crate::watcher::{Deferred, Need};

pub(super) struct Job<T> {
    /// `None` once it has panicked, when all that is left is to go to rest.
    machine: Option<Box<dyn StateMachine<T>>>,
    /// `None` for "the next one", until the job starts.
    target: Option<Version>,
    /// A step that is decided, and waits for threads to leave.
    step: Option<Phase>,
    /// Its machine said "not yet", and no signal has come since.
    needs_signal: bool,
}

/// Why a thread looks at the queue.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Passer,
    /// It cannot go on before the queue has.
    Waiter,
}

#[derive(PartialEq)]
enum Stop {
    Finished,
    /// For a signal, or for threads to leave.
    Waiting,
}

impl<T> Job<T> {
    pub(super) fn new(machine: Box<dyn StateMachine<T>>, target: Option<Version>) -> Self {
        Self {
            machine: Some(machine),
            target,
            step: None,
            needs_signal: false,
        }
    }

    /// Calls the machine, and abandons it if that panics.
    fn call<R>(
        &mut self,
        shared: &Shared<T>,
        call: impl FnOnce(&mut dyn StateMachine<T>) -> R,
    ) -> Option<R> {
        let machine = self.machine.as_deref_mut()?;
        let result = contain(|| call(machine));
        if result.is_none() {
            shared.is_poisoned.store(true, Relaxed);
            contain(|| self.machine = None);
        }
        result
    }
}

impl<T> Shared<T> {
    pub(super) fn submit(&self, job: Job<T>, signal: impl FnOnce() -> Signal) {
        let mut control = self.control();
        control.signal.get_or_insert_with(signal);
        control.queue.push_back(Waiting::Job(job));
        self.has_jobs.store(true, Relaxed);
        self.run_queue(control, Role::Passer);
    }

    /// Runs the queue, if it seems to have work.
    #[inline]
    pub(super) fn help(&self, role: Role) {
        if self.has_jobs.load(Relaxed) {
            self.run_queue(self.control(), role);
        }
    }

    #[cold]
    fn run_queue<'a>(&'a self, control: MutexGuard<'a, Control<T>>, role: Role) {
        self.run_jobs(control, role);
        postponed::catch_up();
    }

    fn run_jobs<'a>(&'a self, mut control: MutexGuard<'a, Control<T>>, role: Role) {
        // Whoever has the turn looks at the queue afterwards. That also stops any recursion.
        if control.turn.is_some() {
            control.look_again = true;
            return;
        }
        let Some(signal) = control.signal.clone() else {
            return;
        };
        let is_job = |waiting: &Waiting<T>| matches!(waiting, Waiting::Job(_));
        let mut stint = Stint::brief();
        let mut may_retry = true;
        while control.queue.front().is_some_and(is_job)
            && let Some(Waiting::Job(mut job)) = control.queue.pop_front()
        {
            job.needs_signal = false;
            // Inside other work, it could meet that work's own instance, or fill the stack.
            let is_postponed = role == Role::Passer && Callout::is_at_work();
            if is_postponed {
                postponed::add(&signal.0);
            }
            if is_postponed || stint.is_over() {
                control.queue.push_front(Waiting::Job(job));
                return self.ask_to_be_watched(control, signal);
            }
            control.turn = Some(ThreadTag::current());
            control.look_again = false;
            drop(control);
            let unfinished =
                match self.run_job(&mut job, &signal, || self.gate.try_shut(Patience::None)) {
                    Stop::Finished => contain(|| drop(job)).and(None),
                    Stop::Waiting => Some(job),
                };
            control = self.control();
            control.turn = None;
            if let Some(mut job) = unfinished {
                let waits_for_threads = job.step.is_some();
                job.needs_signal = !waits_for_threads && !control.look_again;
                control.queue.push_front(Waiting::Job(job));
                // The last thread may have left meanwhile. Waiters ask too, once they are awake.
                if waits_for_threads && !(control.look_again && std::mem::take(&mut may_retry)) {
                    if control.look_again && self.gate.domain.occupancy() == Occupancy::Empty {
                        wait::wake(self.gate.moves());
                    }
                    return self.ask_to_be_watched(control, signal);
                }
                if !control.look_again {
                    return;
                }
            }
        }
        control.wake_first_caller();
        self.has_jobs
            .store(control.queue.iter().any(is_job), Relaxed);
    }

    fn ask_to_be_watched(&self, mut control: MutexGuard<'_, Control<T>>, signal: Signal) {
        if !std::mem::replace(&mut control.is_watched, true) {
            drop(control);
            if self.watcher.watch(signal.0).is_err() {
                self.control().is_watched = false;
            }
        }
    }

    /// Takes the steps that are possible now. The caller has the turn, and `try_shut` shuts the gate;
    /// or the caller owns the instance, which is as good as both.
    fn run_job(&self, job: &mut Job<T>, signal: &Signal, try_shut: impl Fn() -> Occupancy) -> Stop {
        loop {
            let from = self.state();
            // Checked with the turn in hand, so a late request cannot move the version back.
            let target = *job.target.get_or_insert(from.version.next());
            if target <= from.version {
                return Stop::Finished;
            }
            if job.step.is_none() {
                // SAFETY: we have the turn, or own the instance.
                let data = unsafe { self.data() };
                let step = job.call(self, |machine| machine.next_step(data, from));
                job.step = step.unwrap_or(Some(Phase::REST));
            }
            let Some(phase) = job.step.take_if(|_| try_shut() == Occupancy::Empty) else {
                return Stop::Waiting;
            };

            let at_rest = State {
                version: target,
                phase: Phase::REST,
            };
            let to = if phase == Phase::REST {
                at_rest
            } else {
                State { phase, ..from }
            };
            // SAFETY: we have the turn and the gate is shut until after the last use, or we own
            // the instance.
            let data = unsafe { self.data_mut() };
            let entered = job.call(self, |machine| machine.on_entering(data, from, to));
            self.open_in(if entered.is_some() { to } else { at_rest });

            // SAFETY: we still have the turn, or own the instance.
            let data = unsafe { self.data() };
            job.call(self, |machine| machine.after_entering(data, to, signal));
        }
    }

    /// Runs every queued job as far as it goes without a signal. Any guards left were leaked.
    pub(super) fn finish_jobs(&mut self) {
        let (queue, signal) = {
            let mut control = self.control();
            (std::mem::take(&mut control.queue), control.signal.take())
        };
        let Some(signal) = signal else { return };
        let mut is_stuck = false;
        for waiting in queue {
            if let Waiting::Job(mut job) = waiting {
                // The jobs behind a stuck machine would find the data in the middle of its change.
                is_stuck = is_stuck
                    || self.run_job(&mut job, &signal, || Occupancy::Empty) == Stop::Waiting;
                contain(|| drop(job));
            }
        }
    }
}

impl<T: Send + Sync> Deferred for Shared<T> {
    fn make_progress(&self) {
        self.run_queue(self.control(), Role::Passer);
    }

    fn need(&self) -> Option<Need> {
        let mut control = self.control();
        let need = match control.queue.front() {
            Some(Waiting::Job(job)) if job.step.is_some() => Some(Need::ThreadsToLeave),
            Some(Waiting::Job(job)) if !job.needs_signal => Some(Need::Time),
            _ => None,
        };
        // Whoever has the turn goes on with the queue, and asks anew.
        let need = need.filter(|_| control.turn.is_none());
        control.is_watched = need.is_some();
        need
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        self.finish_jobs();
    }
}
