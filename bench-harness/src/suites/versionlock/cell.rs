//! One shared value of four words, which a reader must never see torn.

use std::sync::Arc;

use crossbeam_utils::atomic::AtomicCell;
use sync_core::CachePadded;
use versionlock::VersionCell;

use crate::cli::MOST_THREADS;
use crate::contender::Role::{Ours, Peer};
use crate::contender::{Contender, Finished, Verdict, expect_equal};
use crate::experiment::{Case, Lineup, Shape, Sizing};
use crate::ring::{Replay, Ring};

type Words = [u64; 4];

pub(super) fn cases(_: Sizing) -> Result<Vec<Case>, String> {
    let case = |(name, writes)| {
        Lineup::new(name, move |shape: Shape| {
            shape.per_thread(|rng| Ring::coin(writes, rng))
        })
        .with::<Shared<VersionCell<Words>>>("versionlock", Ours)
        .with::<Shared<seqlock::SeqLock<Words>>>("seqlock", Peer)
        .with::<Shared<AtomicCell<Words>>>("atomic-cell", Peer)
        .with::<Shared<parking_lot::RwLock<Words>>>("parking-lot", Peer)
        .case()
    };
    Ok([("w0", 0.0), ("w1", 0.01), ("w50", 0.5)].map(case).into())
}

trait Cell: Default + Sync + 'static {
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
cell!(parking_lot::RwLock<Words>, |cell| *cell.read(), |words| {
    *cell.write() = words
});

struct Shared<C> {
    cell: CachePadded<C>,
    writes: Arc<Vec<Ring<bool>>>,
}

struct Tally {
    thread: u64,
    torn_reads: u64,
    last_written: Option<u64>,
}

impl<C: Cell> Contender for Shared<C> {
    type Inputs = Vec<Ring<bool>>;
    type Worker<'a> = (Replay<'a, bool>, Tally);
    type Tally = Tally;

    fn build(writes: Arc<Self::Inputs>) -> Self {
        Self {
            cell: CachePadded::default(),
            writes,
        }
    }

    fn worker(&self, thread: usize) -> Self::Worker<'_> {
        let tally = Tally {
            thread: thread as u64,
            torn_reads: 0,
            last_written: None,
        };
        (self.writes[thread].replay_from(0), tally)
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

    fn finish(&self, (_, tally): Self::Worker<'_>) -> Tally {
        tally
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        let torn_reads: u64 = run.tallies.iter().map(|tally| tally.torn_reads).sum();
        expect_equal("torn reads", torn_reads, 0)?;
        let last_writes = Vec::from_iter(run.tallies.iter().filter_map(|tally| tally.last_written));
        let kept = self.cell.get();
        if last_writes.is_empty() || last_writes.iter().any(|&word| kept == [word; 4]) {
            Ok(Vec::new())
        } else {
            Err(format!(
                "the cell holds {kept:?}, which is nobody's last write"
            ))
        }
    }
}
