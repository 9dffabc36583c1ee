//! A key-value store that checkpoints while writers go on.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread;

use epvs::{Epvs, Phase, Signal, State, StateMachine};

use crate::file::{self, Cut};

const PAGES: u64 = 256;
const FLUSHING: Phase = Phase(1);

pub type Page = BTreeMap<u64, u64>;

/// "Add `amount` to `key`". Applying it twice would be wrong, hence the sequence number.
pub struct Request {
    pub client: usize,
    /// Each client counts from 1, and sends one request at a time.
    pub sequence: u64,
    pub key: u64,
    pub amount: u64,
}

pub struct Store(Epvs<Tables>);

struct Tables {
    /// A checkpoint shares each page until a writer copies it.
    pages: Vec<Mutex<Arc<Page>>>,
    /// The de-duplication vector. Relaxed: only a transition reads another client's.
    last_applied: Vec<AtomicU64>,
}

impl Store {
    /// A store with the contents of `cut`.
    pub fn new(cut: &Cut) -> Self {
        let mut pages = vec![Page::new(); PAGES as usize];
        for (&key, &value) in cut.entries() {
            pages[(key % PAGES) as usize].insert(key, value);
        }
        Self(Epvs::new(Tables {
            pages: pages
                .into_iter()
                .map(|page| Mutex::new(Arc::new(page)))
                .collect(),
            last_applied: cut
                .last_applied
                .iter()
                .copied()
                .map(AtomicU64::new)
                .collect(),
        }))
    }

    /// Returns false for a duplicate. Both of its writes are in one region, so a checkpoint has
    /// both or neither.
    pub fn apply(&self, request: &Request) -> bool {
        let tables = self.0.enter();
        let is_new = tables.last_applied[request.client].fetch_max(request.sequence, Relaxed)
            < request.sequence;
        if is_new {
            let mut page = tables.pages[(request.key % PAGES) as usize].lock().unwrap();
            *Arc::make_mut(&mut page).entry(request.key).or_default() += request.amount;
        }
        is_new
    }

    /// Starts a checkpoint, after any that is under way. The receiver gets its outcome.
    pub fn checkpoint(&self, path: PathBuf) -> Receiver<io::Result<()>> {
        let (report, outcome) = channel();
        self.0.execute(Checkpoint {
            path,
            report,
            cut: None,
            flushed: None,
        });
        outcome
    }
}

/// Rest, then a cut and its flush, then rest.
struct Checkpoint {
    path: PathBuf,
    report: Sender<io::Result<()>>,
    cut: Option<Cut>,
    flushed: Option<Receiver<io::Result<()>>>,
}

impl StateMachine<Tables> for Checkpoint {
    fn next_step(&mut self, _: &Tables, _: State) -> Option<Phase> {
        let Some(flushed) = &self.flushed else {
            return Some(FLUSHING);
        };
        // Nobody may be waiting for the outcome.
        let _ = self.report.send(flushed.try_recv().ok()?);
        Some(Phase::REST)
    }

    fn on_entering(&mut self, tables: &mut Tables, _: State, to: State) {
        if to.phase == FLUSHING {
            let share = |page: &mut Mutex<_>| Arc::clone(page.get_mut().unwrap());
            self.cut = Some(Cut {
                pages: tables.pages.iter_mut().map(share).collect(),
                last_applied: tables
                    .last_applied
                    .iter_mut()
                    .map(|last| *last.get_mut())
                    .collect(),
            });
        }
    }

    fn after_entering(&mut self, _: &Tables, _: State, signal: &Signal) {
        if let Some(cut) = self.cut.take() {
            let (path, signal, (done, flushed)) = (self.path.clone(), signal.clone(), channel());
            self.flushed = Some(flushed);
            thread::spawn(move || {
                let _ = done.send(file::write(&path, &cut));
                signal.notify();
            });
        }
    }
}
