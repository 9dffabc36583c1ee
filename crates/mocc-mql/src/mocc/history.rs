//! Records concurrent histories, and looks for a cycle in their dependency graph.
//!
//! Every write, a removal too, takes its key's next version number from a second table, and a value
//! is its own version. A reader that finds no value cannot tell which absence it saw; real time
//! narrows that down, and only the edges that hold for every candidate are drawn.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use super::comparison::Protocol;
use super::{Conflict, Database, Table, Transaction};

const KEYS: usize = 12;

thread_local! {
    static SKIPS_VALIDATION: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn skips_validation() -> bool {
    SKIPS_VALIDATION.get()
}

#[derive(Default)]
struct Committed {
    began: u64,
    ended: u64,
    /// Keys, with the version seen if there was a value.
    reads: Vec<(usize, Option<usize>)>,
    /// Keys, with the version made and whether it has a value.
    writes: Vec<(usize, usize, bool)>,
}

struct Tables {
    values: Table<usize, usize>,
    versions: Table<usize, usize>,
}

impl Tables {
    fn run(&self, tx: &Transaction, seed: usize) -> Result<Committed, Conflict> {
        let mut done = Committed::default();
        let [first, second, written] = [1, 13, 157].map(|digit| seed / digit % KEYS);
        let range = first.min(second)..first.max(second);
        let found: Vec<_> = match seed % 3 {
            0 => tx
                .range(&self.values, range.clone())
                .collect::<Result<_, _>>()?,
            1 => tx
                .range(&self.values, range.clone())
                .rev()
                .collect::<Result<_, _>>()?,
            _ => range
                .clone()
                .filter_map(|key| tx.get(&self.values, &key).transpose())
                .map(|value| Ok((&0, value?)))
                .collect::<Result<_, _>>()?,
        };
        // A value is its version times the number of keys, plus its key.
        let version_of = |key| {
            found
                .iter()
                .find(|(_, value)| *value % KEYS == key)
                .map(|(_, value)| *value / KEYS)
        };
        done.reads.extend(range.map(|key| (key, version_of(key))));
        if seed % 5 < 2 {
            thread::yield_now();
        }
        if !seed.is_multiple_of(7) {
            let version = tx.update(&self.versions, &written, |version| {
                *version += 1;
                *version
            })?;
            let (version, has_value) = (version.unwrap(), seed % 11 < 6);
            if !has_value {
                tx.remove(&self.values, &written)?;
            } else if seed % 11 < 3
                || !tx.try_insert(&self.values, written, version * KEYS + written)?
            {
                tx.put(&self.values, written, version * KEYS + written)?;
            }
            done.writes.push((written, version, has_value));
        }
        Ok(done)
    }
}

fn record(database: &Database, validates: bool) -> Vec<Committed> {
    let tables = &Tables {
        values: database.create_table(),
        versions: database.create_table(),
    };
    database.transact(|tx| (0..KEYS).try_for_each(|key| tx.put(&tables.versions, key, 0)));
    let tickets = &AtomicU64::new(1);
    let work = move |thread: usize| {
        SKIPS_VALIDATION.set(!validates);
        let transact = |round: usize| {
            // Without validation, a key still has one writer, so that versions stay in order.
            let seeds = (round * 997..)
                .map(|number| (number * 4 + thread).wrapping_mul(2_654_435_761) % 1_000_003);
            let seed = seeds
                .into_iter()
                .find(|seed| validates || seed / 157 % KEYS % 4 == thread)
                .unwrap();
            let began = tickets.fetch_add(1, SeqCst);
            let done = database.transact(|tx| tables.run(tx, seed));
            Committed {
                began,
                ended: tickets.fetch_add(1, SeqCst),
                ..done
            }
        };
        Vec::from_iter((0..1_500).map(transact))
    };
    let histories = thread::scope(|scope| {
        [0, 1, 2, 3]
            .map(|thread| scope.spawn(move || work(thread)))
            .map(|it| it.join().unwrap())
    });
    histories.into_iter().flatten().collect()
}

/// Which transaction has to come before which. The last one is the empty start.
fn dependencies(mut history: Vec<Committed>) -> Vec<Vec<usize>> {
    history.push(Committed {
        writes: (0..KEYS).map(|key| (key, 0, false)).collect(),
        ..Committed::default()
    });
    let mut versions = [const { Vec::new() }; KEYS];
    for (writer, done) in history.iter().enumerate() {
        done.writes.iter().for_each(|&(key, version, has_value)| {
            versions[key].push((version, writer, has_value))
        });
    }
    let mut edges = vec![Vec::new(); history.len()];
    for versions in &mut versions {
        versions.sort_unstable();
        assert!(
            versions
                .iter()
                .map(|&(version, ..)| version)
                .eq(0..versions.len()),
            "an update was lost"
        );
        versions
            .windows(2)
            .for_each(|pair| edges[pair[0].1].push(pair[1].1));
    }
    for (reader, done) in history.iter().enumerate() {
        for &(key, seen) in &done.reads {
            let writer_of =
                |version: usize| versions[key].get(version).map(|&(_, writer, _)| writer);
            let mut candidates = versions[key]
                .iter()
                .filter(|&&(version, writer, has_value)| match seen {
                    Some(seen) => version == seen,
                    None => {
                        let was_replaced = |next: usize| history[next].ended < done.began;
                        !has_value
                            && writer != reader
                            && history[writer].began < done.ended
                            && !writer_of(version + 1).is_some_and(was_replaced)
                    }
                });
            let earliest = candidates
                .next()
                .expect("what was read had been written, and not replaced");
            edges[earliest.1].push(reader);
            let overwriter = writer_of(candidates.next_back().unwrap_or(earliest).0 + 1);
            edges[reader].extend(overwriter.filter(|&writer| writer != reader));
        }
    }
    edges
}

fn has_cycle(edges: &[Vec<usize>]) -> bool {
    let mut waits_for = vec![0; edges.len()];
    edges
        .iter()
        .flatten()
        .for_each(|&later| waits_for[later] += 1);
    let mut ready = Vec::from_iter((0..edges.len()).filter(|&node| waits_for[node] == 0));
    while let Some(node) = ready.pop() {
        for &later in &edges[node] {
            waits_for[later] -= 1;
            ready.extend((waits_for[later] == 0).then_some(later));
        }
    }
    waits_for.iter().any(|&count| count > 0)
}

#[test]
fn no_protocol_commits_a_cycle() {
    let databases = Protocol::ALL.iter().map(|protocol| protocol.database());
    for database in databases.chain([0, 2].map(Database::with_threshold)) {
        assert!(
            !has_cycle(&dependencies(record(&database, true))),
            "{:?}",
            database.protocol
        );
    }
}

#[test]
fn there_is_a_cycle_without_validation() {
    assert!((0..50).any(|_| has_cycle(&dependencies(record(&Protocol::Occ.database(), false)))));
}
