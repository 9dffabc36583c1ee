//! Records concurrent histories of transactions and snapshots, and looks for a cycle in their
//! dependency graph.
//!
//! Every write, a removal too, takes its key's next version number from a second table, and a value
//! is its own version. A reader that finds no value cannot tell which absence it saw; real time
//! narrows that down, and only the edges that hold for every candidate are drawn.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use super::comparison::Protocol;
use super::kind::KeyedBy;
use super::{Conflict, Database, HashTable, Snapshot, Table, Transaction};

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

/// How a range of the values is read.
trait Values: Sync {
    fn table(&self) -> &Table<usize, usize, impl KeyedBy<usize>>;
    fn scan(&self, tx: &Transaction, keys: Keys, seed: usize) -> Result<Vec<usize>, Conflict>;
    fn scan_at(&self, snapshot: &Snapshot, keys: Keys) -> Vec<usize>;
}

type Keys = std::ops::Range<usize>;

impl Values for Table<usize, usize> {
    fn table(&self) -> &Table<usize, usize, impl KeyedBy<usize>> {
        self
    }

    fn scan(&self, tx: &Transaction, keys: Keys, seed: usize) -> Result<Vec<usize>, Conflict> {
        let values = tx.range(self, keys).map(|row| Ok(*row?.1));
        match seed % 2 {
            0 => values.collect(),
            _ => values.rev().collect(),
        }
    }

    fn scan_at(&self, snapshot: &Snapshot, keys: Keys) -> Vec<usize> {
        snapshot.range(self, keys).map(|row| *row.1).collect()
    }
}

impl Values for HashTable<usize, usize> {
    fn table(&self) -> &Table<usize, usize, impl KeyedBy<usize>> {
        self
    }

    fn scan(&self, tx: &Transaction, keys: Keys, seed: usize) -> Result<Vec<usize>, Conflict> {
        match seed % 2 {
            0 => tx.entries(self).map(|row| Ok(*row?.1)).collect(),
            _ => Ok(copied(tx.get_many(self, &Vec::from_iter(keys))?)),
        }
    }

    fn scan_at(&self, snapshot: &Snapshot, _: Keys) -> Vec<usize> {
        snapshot.entries(self).map(|row| *row.1).collect()
    }
}

fn copied<'v>(values: impl IntoIterator<Item = Option<&'v usize>>) -> Vec<usize> {
    values.into_iter().flatten().copied().collect()
}

impl Committed {
    /// A value is its version times the number of keys, plus its key.
    fn having_read(keys: Keys, values: &[usize]) -> Self {
        let version_of = |key| Some(values.iter().find(|&it| it % KEYS == key)? / KEYS);
        Self {
            reads: keys.map(|key| (key, version_of(key))).collect(),
            ..Self::default()
        }
    }
}

/// What is left out, to see the checker fail.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Flaw {
    None,
    NoValidation,
    /// A reader takes its keys from two snapshots.
    TornSnapshots,
}

struct Tables<T> {
    values: T,
    versions: Table<usize, usize>,
}

impl<T: Values> Tables<T> {
    fn read(&self, database: &Database, seed: usize, flaw: Flaw) -> Committed {
        let (lower, upper) = (0..seed % KEYS, seed % KEYS..KEYS);
        let scan = |snapshot: &Snapshot| self.values.scan_at(snapshot, upper.clone());
        let values = database.read(|snapshot| {
            let mut values = copied(lower.map(|key| snapshot.get(self.values.table(), &key)));
            thread::yield_now();
            let rest = match flaw {
                Flaw::TornSnapshots => database.read(scan),
                _ => scan(snapshot),
            };
            values.extend(rest.into_iter().filter(|it| upper.contains(&(it % KEYS))));
            values
        });
        Committed::having_read(0..KEYS, &values)
    }

    fn run(&self, tx: &Transaction, seed: usize) -> Result<Committed, Conflict> {
        let [first, second, written] = [1, 13, 157].map(|digit| seed / digit % KEYS);
        let (values, keys) = (self.values.table(), first.min(second)..first.max(second));
        let found = match seed % 3 {
            0 => (keys.clone())
                .filter_map(|key| tx.get(values, &key).transpose())
                .map(|value| value.copied())
                .collect::<Result<_, _>>()?,
            _ => self.values.scan(tx, keys.clone(), seed / 3)?,
        };
        let mut done = Committed::having_read(keys, &found);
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
                tx.remove(values, &written)?;
            } else if seed % 11 < 3 || !tx.try_insert(values, written, version * KEYS + written)? {
                tx.put(values, written, version * KEYS + written)?;
            }
            done.writes.push((written, version, has_value));
        }
        Ok(done)
    }
}

fn record(database: &Database, values: impl Values, flaw: Flaw) -> Vec<Committed> {
    let (versions, validates) = (database.create_table(), flaw != Flaw::NoValidation);
    let tables = &Tables { values, versions };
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
            // Every other stretch has no snapshots, since commits then take another path.
            let done = match validates && round / 100 % 2 == 1 && seed % 17 < 4 {
                true => tables.read(database, seed, flaw),
                false => database.transact(|tx| tables.run(tx, seed)),
            };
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
            let had_returned = |writer: usize| history[writer].ended < done.began;
            let mut candidates = versions[key]
                .iter()
                .filter(|&&(version, writer, has_value)| match seen {
                    _ if writer_of(version + 1).is_some_and(had_returned) => false,
                    Some(seen) => version == seen,
                    None => !has_value && writer != reader && history[writer].began < done.ended,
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

fn finds_a_cycle(database: &Database, values: impl Values, flaw: Flaw) -> bool {
    has_cycle(&dependencies(record(database, values, flaw)))
}

#[test]
fn no_protocol_commits_a_cycle() {
    let databases = Protocol::ALL.iter().map(|protocol| protocol.database());
    for db in databases.chain([0, 2].map(Database::with_threshold)) {
        let cycles = [
            finds_a_cycle(&db, db.create_table(), Flaw::None),
            finds_a_cycle(&db, db.create_hash_table(), Flaw::None),
        ];
        assert_eq!(cycles, [false; 2], "{:?}", db.protocol);
    }
}

#[test]
fn each_flaw_gives_a_cycle() {
    let db = Protocol::Occ.database();
    for flaw in [Flaw::NoValidation, Flaw::TornSnapshots] {
        assert!((0..50).any(|_| finds_a_cycle(&db, db.create_table(), flaw)));
        assert!((0..50).any(|_| finds_a_cycle(&db, db.create_hash_table(), flaw)));
    }
}
