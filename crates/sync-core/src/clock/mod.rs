//! ORDO: a clock that all CPUs read without sharing a cache line.
//!
//! After "A Scalable Ordering Primitive for Multicore Machines" (Kashyap, Min, Kim and Kim).

mod boundary;
mod counter;
mod lease;

use std::error::Error;
use std::fmt;

use crate::shim::atomic::AtomicU64;
use crate::shim::atomic::Ordering::{AcqRel, Acquire};
use crate::{CachePadded, CpuId, ThreadTag, Topology, usable_cpus};
use lease::Lease;

/// A commit on the hardware clock waits for two boundaries, but beside all the others. One on a
/// shared counter waits in line for about one. With few CPUs that line is short.
const FEWEST_CPUS_FOR_HARDWARE: usize = 16;

/// Timestamps that order events across threads.
///
/// Two CPUs' readings at one instant differ by at most the [`boundary`](Self::boundary), so closer
/// stamps compare as uncertain. The boundary is measured; there is no way to set it.
///
/// ```
/// use sync_core::{Clock, TimeOrder};
///
/// let clock = Clock::auto();
/// let earlier = clock.now();
/// let later = clock.new_time(earlier);
/// assert_eq!(clock.compare(earlier, later), TimeOrder::Before);
/// ```
#[derive(Debug)]
#[doc(alias = "ORDO")]
pub struct Clock {
    source: ClockSource,
    boundary: u64,
    /// A skewed clock counts threads from the one that made it.
    maker: ThreadTag,
    /// Every change is a releasing read-modify-write and every reading acquires, so a reading comes
    /// after all that preceded the changes that it counts. A hardware clock keeps its lease here.
    count: CachePadded<AtomicU64>,
}

/// What a [`Clock`] reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ClockSource {
    /// A counter in shared memory.
    Logical,
    /// Each CPU's own time-stamp counter.
    Hardware,
    /// A shared counter that each thread sees with an error of its own, for tests.
    Skewed,
}

/// A reading of a [`Clock`]. Only the clock that it came from can compare it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Timestamp(u64);

/// How the first of two timestamps stands to the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeOrder {
    /// It was certainly read earlier.
    Before,
    /// They are too close to tell.
    Uncertain,
    /// It was certainly read later.
    After,
}

/// Why the hardware clock cannot be trusted here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ClockError {
    /// This is not Linux on x86-64 or aarch64, or the CPU's counter changes pace.
    NoSteadyCounter,
    /// The kernel does not keep its own time with the counter.
    NotTrustedByKernel,
    /// There is no second CPU to measure against.
    OneCpu,
    /// The process cannot measure this CPU now, and might be moved to it later.
    CpuOutOfReach(CpuId),
    /// The CPUs' counters are far apart, or the machine was too busy to show that they are not.
    TooMuchSkew,
}

impl Clock {
    /// A shared counter. It works everywhere, and its boundary is zero.
    pub fn logical() -> Self {
        Self::new(ClockSource::Logical, 0)
    }

    /// The CPUs' own counters.
    ///
    /// The first call that succeeds measures the boundary, on threads of its own. That takes under a
    /// millisecond for each CPU of an idle machine, and is cut off at 20 ms for each. A CPU that is added
    /// later has not been measured.
    ///
    /// The counters may start again when the machine wakes from sleep. If they go back by more than
    /// about a thousand boundaries, the clock goes on as a logical one, with its stamps still in order.
    ///
    /// # Errors
    ///
    /// Unless the CPU and the kernel both vouch for the counter, and every CPU could be measured.
    pub fn hardware() -> Result<Self, ClockError> {
        counter::check()?;
        Ok(Self::new(ClockSource::Hardware, boundary::measured()?))
    }

    /// The hardware clock on a server with several NUMA nodes and at least 16 CPUs, if it can be
    /// trusted, and otherwise the logical one.
    pub fn auto() -> Self {
        let is_worthwhile =
            usable_cpus().get() >= FEWEST_CPUS_FOR_HARDWARE && Topology::system().nodes().len() > 1;
        let hardware = is_worthwhile.then(Self::hardware).and_then(Result::ok);
        hardware.unwrap_or_else(Self::logical)
    }

    /// A slow clock for tests. It ticks whenever it is read, and each thread sees it ahead by its own
    /// amount, up to `most_skew` ticks. That is also its boundary.
    pub fn skewed(most_skew: u16) -> Self {
        Self::new(ClockSource::Skewed, most_skew.into())
    }

    fn new(source: ClockSource, boundary: u64) -> Self {
        let count = AtomicU64::new(0).into();
        Self {
            source,
            boundary,
            maker: ThreadTag::current(),
            count,
        }
    }

    /// What this clock reads. A hardware clock that has gone backwards is a logical one from then on.
    #[inline]
    pub fn source(&self) -> ClockSource {
        match self.source {
            ClockSource::Hardware if self.lease().has_ended() => ClockSource::Logical,
            source => source,
        }
    }

    /// Makes a hardware clock go on as a logical one, for a caller that has seen it go backwards.
    #[doc(hidden)]
    pub fn distrust_hardware(&self) {
        if self.source == ClockSource::Hardware {
            self.lease().end();
        }
    }

    /// The most ticks by which two threads' readings at one instant can differ.
    pub fn boundary(&self) -> u64 {
        self.boundary
    }

    /// The time on this CPU. Later memory accesses happen after the reading.
    #[inline(always)]
    #[doc(alias = "get_time")]
    pub fn now(&self) -> Timestamp {
        Timestamp(if self.source == ClockSource::Logical {
            self.count.load(Acquire)
        } else {
            self.own_ticks().unwrap_or_else(|| self.lease().count())
        })
    }

    /// Orders two readings, which may come from different threads.
    #[doc(alias = "cmp_time")]
    pub fn compare(&self, first: Timestamp, second: Timestamp) -> TimeOrder {
        let lead = first.0.wrapping_sub(second.0).cast_signed();
        match lead {
            _ if lead.unsigned_abs() <= self.boundary => TimeOrder::Uncertain,
            ..0 => TimeOrder::Before,
            _ => TimeOrder::After,
        }
    }

    /// A time certainly after `earlier`, which is a reading of this clock. It waits for about a
    /// boundary.
    #[inline]
    pub fn new_time(&self, earlier: Timestamp) -> Timestamp {
        if self.source == ClockSource::Logical {
            return self.advance();
        }
        loop {
            let Some(now) = self.own_ticks().map(Timestamp) else {
                return Timestamp(self.lease().tick());
            };
            if self.compare(now, earlier) == TimeOrder::After {
                return now;
            }
            std::hint::spin_loop();
        }
    }

    /// A time that separates the past from the future on every CPU.
    ///
    /// Whoever reads at least its [`ticks`](Timestamp::ticks) sees what this thread wrote before the
    /// call, and every reading after the call is at least that. It waits for about two boundaries.
    #[inline]
    pub fn advance(&self) -> Timestamp {
        if self.source == ClockSource::Logical {
            Timestamp(self.count.fetch_add(1, AcqRel) + 1)
        } else {
            self.wait_out_skew()
        }
    }

    fn wait_out_skew(&self) -> Timestamp {
        counter::finish_stores();
        let Some(ticks) = self.own_ticks() else {
            return Timestamp(self.lease().tick());
        };
        let ahead_of_all = Timestamp(ticks.wrapping_add(self.boundary + 1));
        self.new_time(ahead_of_all);
        ahead_of_all
    }

    #[inline]
    fn lease(&self) -> Lease<'_> {
        Lease {
            word: &self.count,
            boundary: self.boundary,
        }
    }

    /// `None` once a hardware clock has become logical.
    fn own_ticks(&self) -> Option<u64> {
        if self.source == ClockSource::Hardware {
            return self.lease().read(counter::read);
        }
        // None, half and all of the boundary, so that the worst pair is common.
        let skew = ThreadTag::current().get().abs_diff(self.maker.get()) % 3 * self.boundary / 2;
        Some(self.count.fetch_add(1, AcqRel) + skew)
    }
}

impl Default for Clock {
    fn default() -> Self {
        Self::auto()
    }
}

impl Timestamp {
    /// The reading as a number. Its unit and its origin depend on the clock.
    #[inline(always)]
    pub fn ticks(self) -> u64 {
        self.0
    }
}

impl fmt::Display for ClockSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Logical => "logical",
            Self::Hardware => "hardware",
            Self::Skewed => "skewed",
        })
    }
}

impl fmt::Display for ClockError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoSteadyCounter => f.write_str("this platform has no steady time-stamp counter"),
            Self::NotTrustedByKernel => {
                f.write_str("the kernel does not keep its time with the time-stamp counter")
            }
            Self::OneCpu => f.write_str("clock skew cannot be measured with one CPU"),
            Self::CpuOutOfReach(cpu) => {
                write!(
                    f,
                    "this process cannot run on CPU {cpu} to measure its clock skew"
                )
            }
            Self::TooMuchSkew => {
                f.write_str("the CPUs' clocks are far apart, or too busy to be measured")
            }
        }
    }
}

impl Error for ClockError {}
