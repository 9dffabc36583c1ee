//! How our ratio to the best peer moved between two saved files.
//!
//! Throughput differs from run to run, so each ratio is taken within its own run, and only the
//! ratios are compared.

use std::io::{self, Write};
use std::path::Path;

use serde_json::{Value, json};

use super::saved::Saved;
use super::study::{Case, Study};
use crate::cli::Format;
use crate::contender::Role;
use crate::failure::Failure;
use crate::output::{csv, printable};
use crate::ratio::{Standing, geometric_mean, show_ratio};

const COLUMNS: &str = "crate experiment case threads contender old_ratio new_ratio change \
    beyond_spread old_best_peer new_best_peer old_setting new_setting";

/// One of our results, in its run.
#[derive(Clone, Copy)]
struct Entry<'a> {
    study: &'a Study,
    case: &'a Case,
    ours: &'a Saved,
}

/// The same result in both files. At least one of them has it.
struct Move<'a> {
    old: Option<Entry<'a>>,
    new: Option<Entry<'a>>,
}

pub fn compare(old_file: &Path, new_file: &Path, format: Format) -> Result<(), Failure> {
    let (old, new) = (
        super::read_studies(old_file)?,
        super::read_studies(new_file)?,
    );
    let moves = pair(&entries(&old), &entries(&new));
    if moves.iter().all(|it| it.old.is_none() || it.new.is_none()) {
        return Err(Failure::BadInput(format!(
            "{} and {} have no result of ours in common: the same experiment, case, contender and thread count",
            old_file.display(),
            new_file.display()
        )));
    }
    let out = &mut io::stdout().lock();
    let objects = || Vec::from_iter(moves.iter().map(Move::to_json));
    Ok(match format {
        Format::Table => table(out, &moves),
        Format::Json => objects().iter().try_for_each(|it| writeln!(out, "{it}")),
        Format::Csv => out.write_all(&csv::table(COLUMNS, &objects(), true)?),
    }?)
}

/// Of several runs with the same settings, the last one counts.
fn entries(studies: &[Study]) -> Vec<Entry<'_>> {
    let mut latest = indexmap::IndexMap::new();
    for study in studies {
        for case in study.cases.values() {
            for ours in case.results().filter(|result| result.role == Role::Ours) {
                let entry = Entry { study, case, ours };
                latest.insert((entry.subject(), &study.setting), entry);
            }
        }
    }
    latest.into_values().collect()
}

/// An old run with the same settings is preferred, but the settings may be what is being compared.
fn pair<'a>(old: &[Entry<'a>], new: &[Entry<'a>]) -> Vec<Move<'a>> {
    let (mut moves, mut is_paired) = (Vec::new(), vec![false; old.len()]);
    for &new in new {
        let alike = (0..old.len()).filter(|&place| old[place].subject() == new.subject());
        let place = alike.max_by_key(|&place| old[place].study.setting == new.study.setting);
        place.inspect(|&place| is_paired[place] = true);
        moves.push(Move {
            old: place.map(|place| old[place]),
            new: Some(new),
        });
    }
    for (&old, _) in old
        .iter()
        .zip(is_paired)
        .filter(|(_, is_paired)| !is_paired)
    {
        moves.push(Move {
            old: Some(old),
            new: None,
        });
    }
    moves
}

impl<'a> Entry<'a> {
    fn subject(self) -> ([&'a str; 4], u32) {
        let it = self.ours;
        (
            [&it.suite, &it.experiment, &it.case, &it.contender],
            it.threads,
        )
    }

    fn best_peer(self) -> Option<&'a Saved> {
        self.case.best(Role::Peer, self.ours.threads)
    }

    fn ratio(self) -> Option<f64> {
        self.case.ratio(self.ours, Role::Peer)
    }

    /// The lowest and the highest ratio that any two of the repeats give.
    fn spread(self) -> Option<(f64, f64)> {
        let peer = self.ratio().and(self.best_peer())?;
        Some((self.ours.min / peer.max, self.ours.max / peer.min))
    }

    fn show(entry: Option<Self>) -> String {
        match entry.map(|it| (it.ours.standing(), it.ratio())) {
            None => "not run".into(),
            Some((Standing::Verified, None)) => "no peer".into(),
            Some((Standing::Verified, Some(ratio))) => show_ratio(ratio) + "x",
            Some((other, _)) => other.label().into(),
        }
    }
}

impl<'a> Move<'a> {
    fn latest(&self) -> Entry<'a> {
        self.new.or(self.old).expect("one of the files has it")
    }

    fn ratios(&self) -> Option<(f64, f64)> {
        Some((self.old?.ratio()?, self.new?.ratio()?))
    }

    fn is_beyond_spread(&self) -> bool {
        let spreads = self
            .old
            .and_then(Entry::spread)
            .zip(self.new.and_then(Entry::spread));
        spreads.is_some_and(|(old, new)| old.1 < new.0 || new.1 < old.0)
    }

    fn peers(&self) -> [Option<&'a str>; 2] {
        [self.old, self.new].map(|entry| Some(entry?.best_peer()?.contender.as_str()))
    }

    fn settings(&self) -> [Option<&'a str>; 2] {
        [self.old, self.new].map(|entry| Some(entry?.study.setting.as_str()))
    }

    fn to_json(&self) -> Value {
        let (ours, peers, settings) = (self.latest().ours, self.peers(), self.settings());
        let values: [Value; 13] = [
            json!(ours.suite),
            json!(ours.experiment),
            json!(ours.case),
            ours.threads.into(),
            json!(ours.contender),
            self.old.and_then(Entry::ratio).into(),
            self.new.and_then(Entry::ratio).into(),
            self.ratios().map(|(old, new)| new / old).into(),
            self.is_beyond_spread().into(),
            peers[0].into(),
            peers[1].into(),
            settings[0].into(),
            settings[1].into(),
        ];
        Value::from_iter(COLUMNS.split(' ').zip(values))
    }
}

fn table(out: &mut dyn Write, moves: &[Move]) -> io::Result<()> {
    let section = |it: &Move<'_>| {
        (
            it.latest().study.title(),
            it.settings().map(|it| it.map(str::to_owned)),
        )
    };
    for moves in moves.chunk_by(|a, b| section(a) == section(b)) {
        writeln!(out, "== {} ==", printable(&moves[0].latest().study.title()))?;
        if let [Some(old), Some(new)] = moves[0].settings()
            && old != new
        {
            let (old, new) = (printable(old), printable(new));
            writeln!(
                out,
                "warning: the settings differ\n  old: {old}\n  new: {new}"
            )?;
        }
        line(
            out,
            [
                "case",
                "threads",
                "contender",
                "old",
                "new",
                "move",
                "",
                "best peer",
            ],
        )?;
        for it in moves {
            let (ours, ratios) = (it.latest().ours, it.ratios());
            let peers = match it.peers() {
                [Some(old), Some(new)] if old != new => format!("{old}, then {new}"),
                [old, new] => new.or(old).unwrap_or("-").into(),
            };
            let mark = if it.is_beyond_spread() { "*" } else { "" };
            let [old, new] = [it.old, it.new].map(Entry::show);
            let threads = ours.threads.to_string();
            line(
                out,
                [
                    &ours.case,
                    &threads,
                    &ours.contender,
                    &old,
                    &new,
                    &show_move(ratios),
                    mark,
                    &peers,
                ],
            )?;
        }
        means(out, moves)?;
        writeln!(out)?;
    }
    writeln!(out, "* marks a move beyond the spread of the repeats.")
}

/// For each contender and thread count, over the cases that have a ratio in both files.
fn means(out: &mut dyn Write, moves: &[Move]) -> io::Result<()> {
    let mut groups = indexmap::IndexMap::<_, (Vec<f64>, Vec<f64>)>::new();
    for it in moves {
        let ours = it.latest().ours;
        groups
            .entry((&ours.contender, ours.threads))
            .or_default()
            .extend(it.ratios());
    }
    for ((contender, threads), (old, new)) in groups.iter().filter(|(_, it)| it.0.len() > 1) {
        let ratios = (geometric_mean(old), geometric_mean(new));
        let [old, new] = [ratios.0, ratios.1].map(|ratio| show_ratio(ratio) + "x");
        let threads = threads.to_string();
        line(
            out,
            [
                "geometric mean",
                &threads,
                contender,
                &old,
                &new,
                &show_move(Some(ratios)),
                "",
                "",
            ],
        )?;
    }
    Ok(())
}

fn show_move(ratios: Option<(f64, f64)>) -> String {
    ratios.map_or("-".into(), |(old, new)| {
        format!("{:+.0}%", 100.0 * (new / old - 1.0))
    })
}

fn line(out: &mut dyn Write, cells: [&str; 8]) -> io::Result<()> {
    let [case, threads, contender, old, new, change, mark, peers] = cells.map(printable);
    let line = format!(
        "  {case:<18} {threads:>7}  {contender:<20} {old:>11} {new:>11} {change:>7} {mark:1}  {peers}"
    );
    writeln!(out, "{}", line.trim_end())
}
