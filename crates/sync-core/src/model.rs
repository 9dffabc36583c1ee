//! How the manycore crates run their models.

#[cfg(manycore_loom)]
thread_local! {
    /// All of a model's threads run on the test's own, and so share this.
    pub(crate) static SLEEPS: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// In these `models`, waits on a key really sleep, so loom reports a lost wake-up as a deadlock.
/// Elsewhere they poll, which leaves it far fewer schedules.
#[cfg(manycore_loom)]
pub fn with_sleeping(models: impl FnOnce()) {
    SLEEPS.set(true);
    models();
    SLEEPS.set(false);
}

/// Runs `parts` side by side on what `build` makes, then `check`, in every schedule with up to two
/// preemptions.
///
/// Each part gets a turn to start first. Loom reorders an access only against the latest one before
/// it, so a writer that loads before it stores would never overtake a reader that started earlier.
#[cfg(manycore_loom)]
pub fn race<T: Send + Sync + 'static, const N: usize>(
    build: fn() -> T,
    parts: [fn(&T); N],
    check: fn(&T),
) {
    race_within(2, build, parts, check);
}

/// As [`race`], with another bound. `LOOM_MAX_PREEMPTIONS` overrides both.
#[cfg(manycore_loom)]
pub fn race_within<T: Send + Sync + 'static, const N: usize>(
    preemptions: usize,
    build: fn() -> T,
    mut parts: [fn(&T); N],
    check: fn(&T),
) {
    use std::sync::Arc;

    for _ in 0..N {
        let mut model = loom::model::Builder::new();
        model.preemption_bound.get_or_insert(preemptions);
        model.max_branches = 20_000;
        model.check(move || {
            // Set up here, or loom would take that for an ordering between the threads.
            crate::wait::wake(crate::wait::Key::numbered(0));
            let shared = Arc::new(build());
            let spawn = |&part: &fn(&T)| {
                let shared = Arc::clone(&shared);
                loom::thread::spawn(move || part(&shared))
            };
            let others: Vec<_> = parts[1..].iter().map(spawn).collect();
            parts[0](&shared);
            for other in others {
                other.join().expect("loom stops at the first panic");
            }
            check(&shared);
        });
        parts.rotate_left(1);
    }
}

/// Runs `scenario` under seeded schedules: uniformly random ones, and ones with few, long delays.
#[cfg(manycore_shuttle)]
pub fn explore(scenario: fn()) {
    use shuttle::scheduler::{PctScheduler, RandomScheduler};
    use shuttle::{Config, Runner};

    const SCHEDULES: usize = 2_000;
    Runner::new(RandomScheduler::new_from_seed(1, SCHEDULES), Config::new()).run(scenario);
    Runner::new(PctScheduler::new_from_seed(1, 4, SCHEDULES), Config::new()).run(scenario);
}
