//! For tests: a blocked thread sleeps, and does not poll.

use std::sync::mpsc::channel;
use std::thread;
use std::time::Duration;

/// `hold` runs its argument while it keeps `wait` blocked on another thread. That thread has to
/// come to rest, which is seen on Linux only, and to finish afterwards.
#[track_caller]
pub fn assert_sleeps(hold: impl FnOnce(&mut dyn FnMut()), wait: impl FnOnce() + Send) {
    let (mut wait, mut has_rested) = (Some(wait), false);
    thread::scope(|scope| {
        hold(&mut || {
            let ((tell, told), wait) = (channel(), wait.take().expect("it is held once"));
            let waiter = scope.spawn(move || {
                let _ = tell.send(std::fs::canonicalize("/proc/thread-self/status").ok());
                wait();
            });
            let status = told.recv().ok().flatten();
            let read = || std::fs::read_to_string(status.as_ref()?).ok();
            // A poller's count of context switches moves, and a spinner is running.
            let state = || {
                let is_telling =
                    |line: &&str| line.starts_with("State:") || line.contains("ctxt_switches");
                read().map(|status| String::from_iter(status.lines().filter(is_telling)))
            };
            has_rested = (0..100).any(|_| {
                let before = state();
                thread::sleep(Duration::from_millis(40));
                state() == before && before.is_none_or(|state| state.contains("sleeping"))
            }) && !waiter.is_finished();
        });
    });
    assert!(has_rested, "the waiter did not block, or did not sleep");
}
