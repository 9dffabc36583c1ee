//! The thread that collects for idle and exited threads. It exists only while there is garbage.
//!
//! Nothing waits for it, and no safety argument involves it beyond its being one more collector.
//! Its state is therefore relaxed, and the models leave it out.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Condvar, Mutex};
use std::thread;
use std::time::Duration;

use sync_core::{CachePadded, shim};

use crate::collector::Collecting;
use crate::garbage::{Leftovers, Occasion};
use crate::slot::slots;

const PAUSE: Duration = Duration::from_millis(20);
/// A main thread's, since `Clone` and `Drop` may count on that.
const STACK_BYTES: usize = 8 << 20;

const STOPPED: u8 = 0;
const RUNNING: u8 = 1;
/// No thread could be had. Trying again for every commit would be slow.
const FAILED: u8 = 2;

static STATE: CachePadded<AtomicU8> = CachePadded::new(AtomicU8::new(STOPPED));
static ALARM: Condvar = Condvar::new();

/// Called after publishing versions.
#[inline]
pub(crate) fn ensure_running() {
    if !shim::MODEL && STATE.load(Relaxed) == STOPPED {
        start();
    }
}

pub(crate) fn allow_another_attempt() {
    if STATE.load(Relaxed) == FAILED {
        change_state(FAILED, STOPPED);
    }
}

/// Cuts the thread's pause short.
pub(crate) fn wake() {
    ALARM.notify_one();
}

fn change_state(from: u8, to: u8) -> bool {
    STATE.compare_exchange(from, to, Relaxed, Relaxed).is_ok()
}

#[cold]
fn start() {
    let builder = thread::Builder::new().name("mvrlu-collector".into());
    if change_state(STOPPED, RUNNING) && builder.stack_size(STACK_BYTES).spawn(run).is_err() {
        STATE.store(FAILED, Relaxed);
    }
}

fn run() {
    let collecting = Collecting::begin().expect("a new thread is not collecting");
    loop {
        pause();
        if sweep(&collecting) == Leftovers::None {
            STATE.store(STOPPED, Relaxed);
            // A writer has no fence between publishing and looking at the state, so look once more.
            thread::sleep(PAUSE);
            if sweep(&collecting) == Leftovers::None || !change_state(STOPPED, RUNNING) {
                return;
            }
        }
    }
}

fn pause() {
    static BED: Mutex<()> = Mutex::new(());
    drop(BED.lock().map(|bed| ALARM.wait_timeout(bed, PAUSE)));
}

fn sweep(collecting: &Collecting) -> Leftovers {
    let mut leftovers = Leftovers::None;
    for slot in slots().iter_all() {
        if collecting.collect(slot, None, Occasion::Patrol) == Leftovers::Some {
            leftovers = Leftovers::Some;
        } else if let Ok(mut garbage) = slot.garbage.try_lock() {
            garbage.shrink();
        }
    }
    leftovers
}
