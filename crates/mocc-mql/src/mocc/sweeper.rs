//! A thread that drops a database's garbage when no more writes come to do it. It exists only while
//! there is such garbage.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use sync_core::shim;

use crate::mql::{Mode, RawRwLock};

const SHORTEST_PAUSE: Duration = Duration::from_millis(10);
/// While an open transaction or snapshot holds everything back.
const LONGEST_PAUSE: Duration = Duration::from_millis(100);
/// A main thread's, since destructors may count on that.
const STACK_BYTES: usize = 8 << 20;

const ABSENT: u8 = 0;
/// It ends after its next sweep, if that leaves nothing.
const LAST_ROUND: u8 = 1;
const CALLED: u8 = 2;
const DISMISSED: u8 = 3;

thread_local! {
    static IS_A_SWEEPER: Cell<bool> = const { Cell::new(false) };
}

#[derive(Default)]
pub(super) struct Sweeper {
    /// Relaxed: the mutex of the garbage orders it. A sweep that misses an item took that mutex before
    /// the item's thread did, which then sees `LAST_ROUND` or later.
    state: AtomicU8,
    sweeping: RawRwLock,
}

impl Sweeper {
    /// Sees to it that a sweep follows. `job` makes what sweeps, and says whether it got everything.
    #[inline]
    pub(super) fn call<F>(self: &Arc<Self>, job: impl FnOnce() -> F)
    where
        F: Fn() -> bool + Send + 'static,
    {
        // A checker has no time.
        if shim::MODEL {
            return;
        }
        let called = |state| (state < CALLED).then_some(CALLED);
        if self.state.fetch_update(Relaxed, Relaxed, called) == Ok(ABSENT) {
            self.start(job());
        }
    }

    /// Waits for a sweep that is under way, and returns `false` if `limit` ended the wait.
    pub(super) fn wait(&self, limit: Option<Duration>) -> bool {
        // A destructor may be the caller.
        if shim::MODEL || IS_A_SWEEPER.get() {
            return true;
        }
        let guard = (self.sweeping).try_lock_for(Mode::Read, limit.unwrap_or(Duration::MAX));
        guard.is_some()
    }

    /// No sweep begins after this.
    pub(super) fn dismiss(&self) {
        self.state.store(DISMISSED, Relaxed);
    }

    #[cold]
    fn start(self: &Arc<Self>, sweep: impl Fn() -> bool + Send + 'static) {
        let this = Arc::clone(self);
        let builder = thread::Builder::new().name("mocc-sweeper".into());
        let thread = (builder.stack_size(STACK_BYTES)).spawn(move || this.run(&sweep));
        // Later writes still drop the garbage, and try again.
        if thread.is_err() {
            self.change(CALLED, ABSENT);
        }
    }

    fn run(&self, sweep: &dyn Fn() -> bool) {
        IS_A_SWEEPER.set(true);
        let mut pause = SHORTEST_PAUSE;
        loop {
            pause = match self.change(CALLED, LAST_ROUND) {
                true => SHORTEST_PAUSE,
                false => (2 * pause).min(LONGEST_PAUSE),
            };
            thread::sleep(pause);
            let _sweeping = self.sweeping.lock(Mode::Write);
            if self.state.load(Relaxed) == DISMISSED || (sweep() && self.change(LAST_ROUND, ABSENT))
            {
                return;
            }
        }
    }

    fn change(&self, from: u8, to: u8) -> bool {
        (self.state.compare_exchange(from, to, Relaxed, Relaxed)).is_ok()
    }
}
