//! One shared value of four words, which a reader must never see torn.

use std::sync::{Arc, Mutex, RwLock};

use crossbeam_utils::atomic::AtomicCell;
use harness_core::MOST_THREADS;
use harness_core::check::{SpotCheck, elsewhere, expect_equal, probe_len};
use harness_core::contender::Role::{Ours, Peer};
use harness_core::contender::{Contender, Finished, Verdict};
use harness_core::experiment::{Case, Lineup, Shape, Sizing};
use harness_core::families::locks::{Lock, Locked};
use harness_core::ring::{Replay, Ring};
use sync_core::CachePadded;
use versionlock::VersionCell;

type Words = [u64; 4];

pub(super) fn cases(_: Sizing) -> Result<Vec<Case>, String> {
    let case = |(name, writes)| {
        Lineup::new(name, move |shape: Shape| {
            shape.per_thread(|rng| Ring::coin(writes, rng))
        })
        .with::<Shared<VersionCell<Words>>>("versionlock", Ours)
        .with::<Shared<seqlock::SeqLock<Words>>>("seqlock", Peer)
        .with::<Shared<AtomicCell<Words>>>("atomic-cell", Peer)
        .with::<Shared<Locked<parking_lot::RwLock<Words>>>>("parking-lot", Peer)
        .with::<Shared<Locked<RwLock<Words>>>>("std-rwlock", Peer)
        .with::<Shared<Locked<Mutex<Words>>>>("std-mutex", Peer)
        .case()
    };
    Ok([("w0", 0.0), ("w1", 0.01), ("w50", 0.5)].map(case).into())
}

trait Cell: Sync + 'static {
    fn get(&self) -> Words;
    fn set(&self, words: Words);
}

macro_rules! cell {
    ($type:ty, |$cell:ident| $get:expr, |$words:ident| $set:expr) => {
        impl Cell for $type {
            #[inline(always)]
            fn get(&self) -> Words {
                let $cell = self;
                $get
            }

            #[inline(always)]
            fn set(&self, $words: Words) {
                let $cell = self;
                $set;
            }
        }
    };
}

cell!(VersionCell<Words>, |cell| cell.read(), |words| *cell
    .write() =
    words);
cell!(seqlock::SeqLock<Words>, |cell| cell.read(), |words| *cell
    .lock_write() =
    words);
cell!(AtomicCell<Words>, |cell| cell.load(), |words| cell
    .store(words));

impl<L: Lock<Data = Words>> Cell for Locked<L> {
    #[inline(always)]
    fn get(&self) -> Words {
        *self.0.shared()
    }

    #[inline(always)]
    fn set(&self, words: Words) {
        *self.0.exclusive() = words;
    }
}

/// Each run starts from zero, which nobody writes.
struct Shared<C> {
    cell: CachePadded<C>,
    writes: Arc<Vec<Ring<bool>>>,
}

struct Tally {
    thread: u64,
    steps: u64,
    torn_reads: u64,
    stale_reads: u64,
    spot_check: SpotCheck,
    last_written: Option<u64>,
}

impl<C: Cell + Default> Contender for Shared<C> {
    type Inputs = Vec<Ring<bool>>;
    type Variant = ();
    type Worker<'a> = (Replay<'a, bool>, Tally);
    type Tally = Tally;

    fn build(writes: Arc<Self::Inputs>, (): ()) -> Self {
        Self {
            cell: CachePadded::default(),
            writes,
        }
    }

    fn worker(&self, thread: usize) -> Self::Worker<'_> {
        let tally = Tally {
            thread: thread as u64,
            steps: 0,
            torn_reads: 0,
            stale_reads: 0,
            spot_check: SpotCheck::default(),
            last_written: None,
        };
        (self.writes[thread].replay_from(0), tally)
    }

    fn prepare(&self) {
        self.cell.set([0; 4]);
    }

    /// After a write, a thread finds that write or another thread's.
    fn begin_batch(&self, (writes, tally): &mut Self::Worker<'_>, wanted: u64) -> u64 {
        if let Some(own) = tally.last_written
            && tally.spot_check.is_due(writes.position())
        {
            let [word, ..] = self.cell.get();
            let is_foreign = word != 0 && word % MOST_THREADS != tally.thread;
            tally.stale_reads += u64::from(word != own && !is_foreign);
        }
        wanted
    }

    #[inline(always)]
    fn step(&self, (writes, tally): &mut Self::Worker<'_>) {
        if *writes.advance() {
            let word = writes.position() * MOST_THREADS + tally.thread;
            self.cell.set([word; 4]);
            tally.last_written = Some(word);
        } else {
            let [a, b, c, d] = self.cell.get();
            tally.torn_reads += u64::from((a ^ b) | (a ^ c) | (a ^ d) != 0);
        }
    }

    fn finish(&self, (writes, tally): Self::Worker<'_>) -> Tally {
        Tally {
            steps: writes.position(),
            ..tally
        }
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        verify(&*self.cell, &run.tallies)
    }
}

#[inline(never)]
fn verify(cell: &dyn Cell, tallies: &[Tally]) -> Verdict {
    let total = |field: fn(&Tally) -> u64| tallies.iter().map(field).sum::<u64>();
    expect_equal("torn reads", total(|tally| tally.torn_reads), 0)?;
    expect_equal("stale reads", total(|tally| tally.stale_reads), 0)?;
    let mut last_writes = Vec::from_iter(tallies.iter().filter_map(|tally| tally.last_written));
    last_writes.extend(last_writes.is_empty().then_some(0));
    let kept = cell.get();
    if !last_writes.iter().any(|&word| kept == [word; 4]) {
        return Err(format!(
            "the cell holds {kept:?}, which is nobody's last write"
        ));
    }
    let last = probe_len(total(|tally| tally.steps));
    elsewhere(&mut || {
        (1..=last).try_for_each(|word| {
            cell.set([word; 4]);
            expect_equal("a read after a write", cell.get(), [word; 4])
        })
    })?;
    expect_equal("a read after another thread's write", cell.get(), [last; 4])?;
    Ok(Vec::new())
}

#[cfg(test)]
mod tests;
