//! The backstop for deferred work.
//!
//! The last thread to leave runs what was waiting for it. But leaving has no fence, which would
//! double the cost of a guard, so a leaver and a deferrer can each miss the other. While any
//! deferred work waits for a guard, one background thread therefore looks again now and then. It
//! also takes over a backlog, and exits when it has had no work for a while.

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::sync::{Arc, Weak};
use std::time::Duration;

use sync_core::contain_panic;
use sync_core::shim::{self, Mutex, thread};
use sync_core::wait::{self, Key};

use crate::callout::Callout;

const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(64);

pub(crate) trait Deferred: Send + Sync {
    /// Runs the work that can run now.
    fn make_progress(&self);
    /// What the remaining work needs. After `None`, the instance asks to be watched anew.
    fn need(&self) -> Option<Need>;
}

#[derive(PartialEq)]
pub(crate) enum Need {
    ThreadsToLeave,
    Time,
}

pub(crate) struct Watcher(Mutex<Watched>);

struct Watched {
    instances: Vec<Weak<dyn Deferred>>,
    has_thread: bool,
}

sync_core::global! {
    pub(crate) fn watcher() -> Watcher = Watcher(Mutex::new(Watched {
        instances: Vec::new(),
        has_thread: false,
    }));
}

impl Watcher {
    /// Fails if no thread can be had. The instance then asks again with its next deferred work.
    pub(crate) fn watch(&'static self, instance: Weak<dyn Deferred>) -> std::io::Result<()> {
        let mut watched = shim::lock(&self.0);
        if !watched.has_thread {
            let builder = thread::Builder::new().name("epvs-watcher".into());
            builder.spawn(|| self.run())?;
            watched.has_thread = true;
        }
        watched.instances.push(instance);
        Ok(())
    }

    fn run(&self) {
        let mut pause = SHORTEST_PAUSE;
        let (mut known, mut has_work) = (Vec::new(), false);
        let _callout = Callout::begin_a_visit();
        loop {
            if shim::MODEL {
                thread::yield_now();
            } else if !has_work {
                std::thread::sleep(pause);
            }
            let mut watched = shim::lock(&self.0);
            if !watched.instances.is_empty() {
                known.append(&mut watched.instances);
                pause = SHORTEST_PAUSE;
            } else if known.is_empty() && (shim::MODEL || pause == LONGEST_PAUSE) {
                watched.has_thread = false;
                return;
            } else {
                pause = LONGEST_PAUSE.min(2 * pause);
            }
            drop(watched);
            has_work = false;
            known.retain(|instance| {
                let need = contain_panic(|| look_at(instance)).flatten();
                if need == Some(Need::Time) {
                    (pause, has_work) = (SHORTEST_PAUSE, true);
                }
                need.is_some()
            });
            // Its own work may have deferred more, to other instances.
            has_work |= !shim::lock(&self.0).instances.is_empty();
        }
    }
}

fn look_at(instance: &Weak<dyn Deferred>) -> Option<Need> {
    let need = visit(instance, |instance| {
        instance.make_progress();
        instance.need()
    });
    need.flatten()
}

/// Uses an instance that is still alive. Its owner may be waiting for that to end.
pub(crate) fn visit<R>(
    instance: &Weak<dyn Deferred>,
    work: impl FnOnce(&dyn Deferred) -> R,
) -> Option<R> {
    struct WakeOwner(Key);

    impl Drop for WakeOwner {
        fn drop(&mut self) {
            wait::wake(self.0);
        }
    }

    let _after_the_reference = WakeOwner(Key::of(instance.as_ptr().cast::<()>()));
    let instance = instance.upgrade()?;
    Some(work(&*instance))
}

/// The one lasting reference to an instance. Others exist only while they run its deferred work.
pub(crate) struct Owner<S>(ManuallyDrop<Arc<S>>);

impl<S> Owner<S> {
    pub(crate) fn new(instance: S) -> Self {
        Self(ManuallyDrop::new(Arc::new(instance)))
    }

    pub(crate) fn downgrade(&self) -> Weak<S> {
        Arc::downgrade(&self.0)
    }

    /// Waits for the other references to end. The caller's own thread must not hold one.
    pub(crate) fn into_inner(self) -> S {
        // SAFETY: `self` is never dropped, so the reference is taken once.
        wait_until_alone(unsafe { ManuallyDrop::take(&mut ManuallyDrop::new(self).0) })
    }
}

fn wait_until_alone<S>(mut shared: Arc<S>) -> S {
    loop {
        match Arc::try_unwrap(shared) {
            Ok(instance) => return instance,
            Err(still_shared) => shared = still_shared,
        }
        let is_alone = || (Arc::strong_count(&shared) == 1).then_some(());
        wait::until(Key::of(Arc::as_ptr(&shared)), is_alone);
    }
}

impl<S> Deref for Owner<S> {
    type Target = S;

    #[inline(always)]
    fn deref(&self) -> &S {
        &self.0
    }
}

impl<S> Drop for Owner<S> {
    /// Drops the instance here and now, rather than on the watcher's thread a moment later.
    fn drop(&mut self) {
        // SAFETY: this is the field's last use.
        let shared = unsafe { ManuallyDrop::take(&mut self.0) };
        // In a callout the other reference may be further up this very stack.
        if !Callout::is_active() {
            drop(wait_until_alone(shared));
        }
    }
}
