//! Waiters of which only one can succeed at a time, such as a lock's writers.
//!
//! [`wake`](super::wake) rouses all who sleep on a key, and among hundreds of threads that costs more
//! than their work. So only the head of a line sleeps on the key, and it calls the next as it leaves.

use super::keyed::{DORMITORIES, Key, Wait, until};
use crate::shim::{self, Condvar, Mutex};

#[repr(align(64))]
struct Line {
    state: Mutex<Option<Standing>>,
    next_please: Condvar,
}

/// A line that is in use.
struct Standing {
    key: Key,
    behind_the_head: usize,
    has_head: bool,
}

struct Head(&'static Line);

#[cfg(not(any(manycore_loom, manycore_shuttle)))]
crate::global! {
    fn lines() -> [Line; DORMITORIES] = [const { Line::new() }; DORMITORIES];
}

#[cfg(any(manycore_loom, manycore_shuttle))]
crate::global! {
    fn lines() -> [Line; DORMITORIES] = [Line::new()];
}

/// As [`until`], but those who would sleep take turns to try. Each waits for the attempts of the
/// others on `key`, so none of those may depend on what it does afterwards.
#[cold]
pub fn in_line<R>(key: Key, mut attempt: impl FnMut() -> Option<R>) -> R {
    if !shim::sleeps() {
        return until(key, attempt);
    }
    let mut wait = Wait::new();
    while !shim::MODEL && !wait.would_sleep() {
        wait.pause(key, &mut || true);
        if let Some(result) = attempt() {
            return result;
        }
    }
    let _head = lines()[key.dormitory()].reach_the_head(key);
    attempt().unwrap_or_else(|| until(key, attempt))
}

impl Line {
    crate::const_fn! {
        fn new() -> Self {
            Self { state: Mutex::new(None), next_please: Condvar::new() }
        }
    }

    /// `None` at once if another key has the line, since its head may be waiting for the caller.
    fn reach_the_head(&'static self, key: Key) -> Option<Head> {
        let mut state = shim::lock(&self.state);
        let Some(standing) = &mut *state else {
            *state = Some(Standing {
                key,
                behind_the_head: 0,
                has_head: true,
            });
            return Some(Head(self));
        };
        if standing.key != key {
            return None;
        }
        standing.behind_the_head += 1;
        // Even with no head, it sleeps first: the one who has been called is on the way.
        loop {
            state = shim::sleep_on(&self.next_please, state, None).expect("it has no deadline");
            let standing = state.as_mut().expect("we are standing in it");
            if !std::mem::replace(&mut standing.has_head, true) {
                standing.behind_the_head -= 1;
                return Some(Head(self));
            }
        }
    }
}

impl Drop for Head {
    fn drop(&mut self) {
        let mut state = shim::lock(&self.0.state);
        match &mut *state {
            Some(standing) if standing.behind_the_head > 0 => {
                standing.has_head = false;
                drop(state);
                self.0.next_please.notify_one();
            }
            _ => *state = None,
        }
    }
}
