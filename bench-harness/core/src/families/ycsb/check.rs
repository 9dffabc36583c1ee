//! Checks a store against the script that it has just run.
//!
//! The timed loop only tests that an answer belongs to its record, and keeps each thread's last
//! answers. Everything else is worked out here, by going through the script again.

use std::collections::HashMap;
use std::ops::Range;

use super::records::{Number, Records};
use super::script::{Operation, Script};
use super::stamp::{Scanned, Stamp};
use crate::check::{Check, elsewhere, expect_equal, probe_len};
use crate::contender::{Finished, Metric, Verdict};
use crate::families::Hasher;

/// Each thread keeps the answers to this many steps. They fit beside the hot data in the L1 cache.
const REMEMBERED: usize = 512;
/// A remembered read is compared with the reader's own updates in this many steps before it.
const LOOK_BACK: u64 = 1 << 16;

/// A session with a store of any type.
pub(super) trait Client {
    fn read(&mut self, number: Number) -> Option<Stamp>;
    fn update(&mut self, number: Number, stamp: Stamp) -> bool;
    fn insert(&mut self, number: Number) -> bool;
    fn scan(&mut self, start: Number, count: u32) -> Scanned;
    fn len(&self) -> usize;
    fn refresh(&mut self);
}

pub(super) type Visit<'a> = &'a mut dyn FnMut(&mut dyn Client) -> Check;
/// Opens a session on the calling thread.
type Connect<'a> = &'a (dyn Fn(Visit) -> Check + Sync);

/// What one thread did.
pub struct Tally {
    /// The positions in its script.
    pub(super) steps: Range<u64>,
    pub(super) wrong_answers: u64,
    pub(super) next_insert: u64,
    /// From each of these positions on, it knew of the records below a number.
    pub(super) frontiers: Vec<(u64, u64)>,
    reads: [Stamp; REMEMBERED],
    scans: [Scanned; REMEMBERED],
}

impl Tally {
    pub(super) fn new(began: u64, next_insert: u64) -> Self {
        Self {
            steps: began..began,
            wrong_answers: 0,
            next_insert,
            frontiers: Vec::new(),
            reads: [Stamp(0); _],
            scans: [Scanned::default(); _],
        }
    }

    /// Returns whether the value is one of that record's.
    #[inline(always)]
    pub(super) fn note_read(
        &mut self,
        position: u64,
        number: Number,
        found: Option<Stamp>,
    ) -> bool {
        found.is_some_and(|stamp| {
            self.reads[position as usize % REMEMBERED] = stamp;
            stamp.is_of(number)
        })
    }

    #[inline(always)]
    pub(super) fn note_scan(&mut self, position: u64, scanned: Scanned) {
        self.scans[position as usize % REMEMBERED] = scanned;
    }

    /// The last `count` positions of this run.
    fn last(&self, count: u64) -> Range<u64> {
        self.steps.end.saturating_sub(count).max(self.steps.start)..self.steps.end
    }
}

#[inline(never)]
pub(super) fn verify<R: Records>(
    script: &Script<R>,
    run: &Finished<Tally>,
    connect: Connect,
) -> Verdict {
    let history = History {
        script,
        tallies: &run.tallies,
    };
    let wrong_answers = run.tallies.iter().map(|tally| tally.wrong_answers).sum();
    expect_equal("wrong answers", wrong_answers, 0u64)?;
    for thread in 0..run.tallies.len() {
        history.check_answers(thread)?;
    }
    let mut len = 0;
    connect(&mut |client| {
        len = history.check_records(client)?;
        if script.workload.mix.has_updates() {
            history.check_last_updates(client)?;
            history.probe(client, connect)?;
        }
        Ok(())
    })?;
    let bytes_per_entry = (Metric::BytesPerEntry, run.heap_bytes as f64 / len as f64);
    Ok(Vec::from_iter(
        (script.workload.records == 0).then_some(bytes_per_entry),
    ))
}

struct History<'a, R: Records> {
    script: &'a Script<R>,
    tallies: &'a [Tally],
}

impl<R: Records> History<'_, R> {
    fn step(&self, thread: usize, position: u64) -> (Operation, Number) {
        let frontiers = &self.tallies[thread].frontiers;
        let known = &frontiers[..frontiers.partition_point(|&(since, _)| since <= position)];
        let frontier = known.last().map_or(self.script.workload.records, |it| it.1);
        (
            self.script.threads[thread].at(position).operation,
            self.script.number_at(thread, position, frontier),
        )
    }

    /// Whether a record can hold `stamp` after a thread has updated it at `own_update`, if any.
    fn can_hold(
        &self,
        number: Number,
        stamp: Stamp,
        thread: usize,
        own_update: Option<u64>,
    ) -> bool {
        let Some(writer) = stamp.writer() else {
            return own_update.is_none() && stamp.is_of(number);
        };
        let Some(steps) = self.tallies.get(writer).map(|tally| &tally.steps) else {
            return false;
        };
        let earliest = match own_update {
            Some(position) if writer == thread => position,
            // An earlier run ended before this one began.
            Some(_) => steps.start,
            None => 0,
        };
        stamp.position(steps.end).is_some_and(|position| {
            let (operation, written) = self.step(writer, position);
            position >= earliest && operation.updates() && written == number
        })
    }

    /// A read shows a write that was made, and none that its thread had already replaced.
    fn check_answers(&self, thread: usize) -> Check {
        let tally = &self.tallies[thread];
        let remembered = tally.last(REMEMBERED as u64);
        let mut own_updates = HashMap::<_, _, Hasher>::default();
        for position in tally.last(LOOK_BACK) {
            let (operation, number) = self.step(thread, position);
            let slot = position as usize % REMEMBERED;
            match operation {
                _ if !remembered.contains(&position) => {}
                Operation::Read | Operation::ReadModifyWrite => {
                    let own_update = own_updates.get(&number).copied();
                    if !self.can_hold(number, tally.reads[slot], thread, own_update) {
                        return Err(format!("a read of record {number} was stale or made up"));
                    }
                }
                Operation::Scan => {
                    let count = self.script.scan_length(thread, position);
                    self.check_scan(number, count, tally.scans[slot])?;
                }
                Operation::Update | Operation::Insert => {}
            }
            if operation.updates() {
                own_updates.insert(number, position);
            }
        }
        Ok(())
    }

    /// A scan leaves out no loaded record, and ends early only at the end of the store.
    fn check_scan(&self, start: Number, count: u32, scanned: Scanned) -> Check {
        let rest = self.script.loaded_from(start);
        let shown = if scanned.rows < count {
            rest.len()
        } else {
            scanned.loaded_rows as usize
        };
        let mut expected = Scanned::default();
        for &number in rest.iter().take(shown) {
            expected.add(Stamp::original(number, u64::MAX));
        }
        expected.rows = scanned.rows;
        expect_equal("the rows of a scan", scanned, expected)
    }

    /// Every inserted record is there, and no other. Returns how many there are.
    fn check_records(&self, client: &mut dyn Client) -> Result<usize, String> {
        let (script, loaded) = (self.script, self.script.workload.records);
        let scans = script.workload.mix.scan > 0.0;
        let (mut len, mut lowest) = (loaded as usize, scans.then(|| script.loaded_order()[0]));
        for (thread, tally) in self.tallies.iter().enumerate() {
            for number in (loaded + thread as u64..tally.next_insert).step_by(self.tallies.len()) {
                let number = number as Number;
                stamp_of(client, number)?;
                len += 1;
                lowest = lowest.map(|it| std::cmp::min_by(it, number, |&a, &b| script.order(a, b)));
            }
        }
        expect_equal("records", client.len(), len)?;
        if let Some(lowest) = lowest {
            let whole = client.scan(lowest, u32::MAX);
            expect_equal("rows in a scan of everything", whole.rows as usize, len)?;
            self.check_scan(lowest, u32::MAX, whole)?;
        }
        Ok(len)
    }

    /// Each record holds some thread's last update of it. One lap of a script has all of those.
    fn check_last_updates(&self, client: &mut dyn Client) -> Check {
        for (thread, tally) in self.tallies.iter().enumerate() {
            for position in tally.last(self.script.threads[thread].len()) {
                let (operation, number) = self.step(thread, position);
                if operation.updates()
                    && !self.can_hold(number, stamp_of(client, number)?, thread, Some(position))
                {
                    return Err(format!("an update of record {number} was lost"));
                }
            }
        }
        Ok(())
    }

    /// Two threads take turns to write, so that every answer is known. The old values are put back.
    fn probe(&self, client: &mut dyn Client, connect: Connect) -> Check {
        const MOST_ROUNDS: u64 = 16;

        let steps = self
            .tallies
            .iter()
            .map(|tally| tally.last(u64::MAX).count() as u64);
        let (writes, records) = (probe_len(steps.sum()), self.script.workload.records);
        let spacing = records.div_ceil(writes) as usize;
        let mut before = Vec::new();
        for number in (0..records as Number).step_by(spacing) {
            before.push((number, stamp_of(client, number)?));
        }
        for round in 0..writes.div_ceil(records).min(MOST_ROUNDS) {
            // No script gets as far as these positions.
            let mark = |&(number, old): &(_, Stamp)| (number, old.written(0, (1 << 34) + round));
            let marked = Vec::from_iter(before.iter().map(mark));
            elsewhere(&mut || connect(&mut |other| write_all(other, &marked)))?;
            expect_all("a read after another thread's update", client, &marked)?;
            write_all(client, &before)?;
        }
        Ok(())
    }
}

fn write_all(client: &mut dyn Client, values: &[(Number, Stamp)]) -> Check {
    for &(number, stamp) in values {
        expect_equal(
            "an update finds its key",
            client.update(number, stamp),
            true,
        )?;
    }
    expect_all("a read after an update", client, values)
}

fn expect_all(what: &str, client: &mut dyn Client, values: &[(Number, Stamp)]) -> Check {
    let expect = |&(number, stamp): &_| expect_equal(what, client.read(number), Some(stamp));
    values.iter().try_for_each(expect)
}

fn stamp_of(client: &mut dyn Client, number: Number) -> Result<Stamp, String> {
    let stamp = client.read(number).filter(|stamp| stamp.is_of(number));
    stamp.ok_or_else(|| format!("record {number} is missing or has another's value"))
}
