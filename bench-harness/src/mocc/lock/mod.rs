//! One lock around two counters that have to agree.

use std::sync::Arc;
use std::time::Duration;

use harness_core::check::{Check, Region, expect_equal, expect_exclusion};
use harness_core::contender::Role::{Ours, Peer};
use harness_core::contender::{Contender, Finished, Metric, Verdict, abort_ratio};
use harness_core::experiment::{Case, Lineup, Shape, Sizing};
use harness_core::families::locks::{self, Locked};
use harness_core::ring::{Replay, Ring};
use mcslock::raw::yields::Mutex as Mcs;
use parking_lot::{RwLockReadGuard, RwLockWriteGuard};
use sync_core::CachePadded;

/// Short enough that contended requests do time out.
const TIMEOUT: Duration = Duration::from_micros(1);

const UNFAIR: &str = "not first come, first served";

type Twins = [u64; 2];

pub struct Inputs {
    write_share: f64,
    timeout: Option<Duration>,
    writes: Vec<Ring<bool>>,
}

trait Lock: Default + Sync + 'static {
    const READS: bool = true;
    const TIMES_OUT: bool = true;

    /// Whether it got the lock in time.
    fn read(&self, timeout: Option<Duration>, look: impl FnOnce(&Twins)) -> bool;
    fn write(&self, timeout: Option<Duration>, change: impl FnOnce(&mut Twins)) -> bool;
}

pub fn cases(_: Sizing) -> Result<Vec<Case>, String> {
    let cases = [
        ("read", 0.0, None),
        ("write", 1.0, None),
        ("mixed", 0.1, None),
        ("timeouts", 0.5, Some(TIMEOUT)),
    ];
    let case = |(name, write_share, timeout)| {
        lineup(name, write_share, timeout)
            .with::<Hammered<mocc_mql::RwLock<_>>>("mql", Ours)
            .with::<Hammered<mocc_mql::BypassRwLock<_>>>("mql-bypass", Ours)
            .with::<Hammered<ParkingLot<false>>>("parking-lot", Peer)
            .caveat(UNFAIR)
            .with::<Hammered<ParkingLot<true>>>("parking-lot-fair", Peer)
            .caveat("fair only among threads that have gone to sleep")
            .with::<Hammered<Locked<std::sync::RwLock<_>>>>("std-rwlock", Peer)
            .caveat(UNFAIR)
            .with::<Hammered<Locked<std::sync::Mutex<_>>>>("std-mutex", Peer)
            .caveat("not first come, first served; no shared mode")
            .with::<Hammered<Mcs<_>>>("mcslock", Peer)
            .case()
    };
    Ok(cases.map(case).into())
}

fn lineup(name: &str, write_share: f64, timeout: Option<Duration>) -> Lineup<Inputs> {
    Lineup::new(name, move |shape: Shape| Inputs {
        write_share,
        timeout,
        writes: shape.per_thread(|rng| Ring::coin(write_share, rng)),
    })
}

macro_rules! ours {
    ($($lock:ident),+) => {$(
        impl Lock for mocc_mql::$lock<Twins> {
            #[inline(always)]
            fn read(&self, timeout: Option<Duration>, look: impl FnOnce(&Twins)) -> bool {
                timeout
                    .map_or_else(|| Some(self.read()), |timeout| self.try_read_for(timeout))
                    .map(|guard| look(&guard))
                    .is_some()
            }

            #[inline(always)]
            fn write(&self, timeout: Option<Duration>, change: impl FnOnce(&mut Twins)) -> bool {
                timeout
                    .map_or_else(|| Some(self.write()), |timeout| self.try_write_for(timeout))
                    .map(|mut guard| change(&mut guard))
                    .is_some()
            }
        }
    )+};
}

ours!(RwLock, BypassRwLock);

#[derive(Default)]
struct ParkingLot<const IS_FAIR: bool>(parking_lot::RwLock<Twins>);

impl<const IS_FAIR: bool> Lock for ParkingLot<IS_FAIR> {
    #[inline(always)]
    fn read(&self, timeout: Option<Duration>, look: impl FnOnce(&Twins)) -> bool {
        let guard = timeout.map_or_else(
            || Some(self.0.read()),
            |timeout| self.0.try_read_for(timeout),
        );
        let release = if IS_FAIR {
            RwLockReadGuard::unlock_fair
        } else {
            drop
        };
        guard.inspect(|guard| look(guard)).map(release).is_some()
    }

    #[inline(always)]
    fn write(&self, timeout: Option<Duration>, change: impl FnOnce(&mut Twins)) -> bool {
        let mut guard = timeout.map_or_else(
            || Some(self.0.write()),
            |timeout| self.0.try_write_for(timeout),
        );
        if let Some(twins) = guard.as_deref_mut() {
            change(twins);
        }
        guard
            .map(if IS_FAIR {
                RwLockWriteGuard::unlock_fair
            } else {
                drop
            })
            .is_some()
    }
}

impl<L: locks::Lock<Data = Twins> + Default> Lock for Locked<L> {
    const TIMES_OUT: bool = false;

    #[inline(always)]
    fn read(&self, _: Option<Duration>, look: impl FnOnce(&Twins)) -> bool {
        look(&self.0.shared());
        true
    }

    #[inline(always)]
    fn write(&self, _: Option<Duration>, change: impl FnOnce(&mut Twins)) -> bool {
        change(&mut self.0.exclusive());
        true
    }
}

impl Lock for Mcs<Twins> {
    const READS: bool = false;
    const TIMES_OUT: bool = false;

    fn read(&self, timeout: Option<Duration>, look: impl FnOnce(&Twins)) -> bool {
        self.write(timeout, |twins| look(twins))
    }

    #[inline(always)]
    fn write(&self, _: Option<Duration>, change: impl FnOnce(&mut Twins)) -> bool {
        self.lock_then(change);
        true
    }
}

/// An operation is one acquisition, however many time-outs came before it.
struct Hammered<L> {
    lock: CachePadded<L>,
    inputs: Arc<Inputs>,
    writes: u64,
}

#[derive(Default)]
pub struct Tally {
    acquisitions: u64,
    writes: u64,
    timeouts: u64,
    /// The count after its last write, which no later read can be below.
    written: u64,
    wrong_reads: u64,
}

impl<L: Lock> Contender for Hammered<L> {
    type Inputs = Inputs;
    type Variant = ();
    type Worker<'a> = (Replay<'a, bool>, Option<Duration>, Tally);
    type Tally = Tally;

    fn unsupported(inputs: &Inputs, (): ()) -> Option<&'static str> {
        let no_reads = (!L::READS && inputs.write_share < 1.0).then_some("it has no shared mode");
        no_reads.or((!L::TIMES_OUT && inputs.timeout.is_some()).then_some("it has no time-outs"))
    }

    fn build(inputs: Arc<Inputs>, (): ()) -> Self {
        Self {
            lock: CachePadded::default(),
            inputs,
            writes: 0,
        }
    }

    fn worker(&self, thread: usize) -> Self::Worker<'_> {
        (
            self.inputs.writes[thread].replay_from(0),
            self.inputs.timeout,
            Tally::default(),
        )
    }

    #[inline(always)]
    fn step<'a>(&'a self, (writes, timeout, tally): &mut Self::Worker<'a>) {
        if *writes.advance() {
            while !self.lock.write(*timeout, |twins| {
                *twins = twins.map(|twin| twin + 1);
                tally.written = twins[0];
            }) {
                tally.timeouts += 1;
            }
            tally.writes += 1;
        } else {
            let mut found = Twins::default();
            while !self.lock.read(*timeout, |twins| found = *twins) {
                tally.timeouts += 1;
            }
            tally.wrong_reads += u64::from(found[0] != found[1] || found[0] < tally.written);
        }
    }

    fn finish<'a>(&'a self, (writes, _, tally): Self::Worker<'a>) -> Tally {
        Tally {
            acquisitions: writes.position(),
            ..tally
        }
    }

    fn verify(&mut self, Finished { tallies, .. }: Finished<Tally>) -> Verdict {
        let (lock, mut twins) = (&*self.lock, Twins::default());
        // Long enough not to pass, so that the timed calls are checked too.
        let timeout = self.inputs.timeout.and(Some(Duration::from_secs(60)));
        lock.read(None, |found| twins = *found);
        check_exclusion(&|inside| _ = lock.read(timeout, |_| inside()), &|inside| {
            _ = lock.write(timeout, |_| inside())
        })?;
        self.inputs.judge(&tallies, twins, &mut self.writes)
    }
}

#[inline(never)]
fn check_exclusion(read: Region, write: Region) -> Check {
    expect_exclusion("a writer gets in beside a reader", read, write)?;
    expect_exclusion("a reader gets in beside a writer", write, read)?;
    expect_exclusion("a writer gets in beside a writer", write, write)
}

impl Inputs {
    #[inline(never)]
    fn judge(&self, tallies: &[Tally], twins: Twins, writes: &mut u64) -> Verdict {
        let each = |field: fn(&Tally) -> u64| tallies.iter().map(field);
        *writes += each(|tally| tally.writes).sum::<u64>();
        expect_equal("writes", twins, [*writes; 2])?;
        expect_equal(
            "torn or stale reads",
            each(|tally| tally.wrong_reads).sum(),
            0u64,
        )?;

        let acquisitions = || each(|tally| tally.acquisitions);
        let [most, fewest] =
            [acquisitions().max(), acquisitions().min()].map(|count| count.unwrap_or(1) as f64);
        let (granted, timeouts) = (
            acquisitions().sum(),
            each(|tally| tally.timeouts).sum::<u64>(),
        );
        let timed_out = (Metric::AbortRatio, abort_ratio(granted + timeouts, granted));
        let mut figures = vec![(Metric::Spread, most / fewest)];
        figures.extend(self.timeout.and(Some(timed_out)));
        Ok(figures)
    }
}

pub(super) mod tasks;
#[cfg(test)]
mod tests;
