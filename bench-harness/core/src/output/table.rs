//! Results for reading.

use std::io::{self, Write};

use indexmap::IndexSet;

use super::printable;
use crate::contender::Role;
use crate::ratio::{Rate, Standing, geometric_mean, show_ratio};
use crate::record::Record;

/// Threads ran side by side if each got this much of a CPU: 1.6 for two threads.
const TRUSTED_SHARE: f64 = 0.8;
const BEST_PEER: &str = "best peer";

pub(super) fn heading(out: &mut dyn Write, first: &Record) -> io::Result<()> {
    let beside = match first.busy {
        0 => String::new(),
        busy => format!(", beside {busy} busy thread(s)"),
    };
    writeln!(out, "\n== {} {}{beside} ==", first.suite, first.experiment)
}

pub(super) fn row(out: &mut dyn Write, row: &[Record]) -> io::Result<()> {
    let Record {
        case,
        threads,
        parallelism,
        ..
    } = &row[0];
    write!(out, "\n{}, {threads} thread(s)", printable(case))?;
    if *threads > 1 {
        write!(out, ", parallelism {parallelism:.2}")?;
    }
    if !ran_side_by_side(*parallelism, *threads) {
        write!(out, "  (warning: the threads did not all run side by side)")?;
    }
    writeln!(
        out,
        "\n  {:<20} {:<8} {:>8} {:>17} {:>8} {:>8} {:>9}  check",
        "contender", "role", "Mops/s", "min..max", "p50 ns", "p99 ns", "best peer"
    )?;
    let best_peer = best_peer(row);
    for record in row {
        let figures = &record.figures;
        let ratio = rate(record)
            .over(best_peer)
            .map(|ratio| show_ratio(ratio) + "x");
        write!(
            out,
            "  {:<20} {:<8} {:>8} {:>17} {:>8} {:>8} {:>9}  {}",
            record.contender,
            <&str>::from(record.role),
            millions(figures.ops_per_sec),
            format!("{}..{}", millions(figures.min), millions(figures.max)),
            figures.p50_ns,
            figures.p99_ns,
            ratio.as_deref().unwrap_or("-"),
            standing(record).label(),
        )?;
        for (&metric, &value) in &figures.metrics {
            write!(out, "  {}={}", <&str>::from(metric), three_digits(value))?;
        }
        if let Some(caveat) = record.caveat {
            write!(out, "  ({caveat})")?;
        }
        writeln!(out)?;
    }
    Ok(())
}

/// For each thread count, each of our contenders against the others: geometric means over the
/// cases that both ran.
pub(super) fn summary(out: &mut dyn Write, rows: &[Vec<Record>]) -> io::Result<()> {
    let all = || rows.iter().flatten();
    let names = IndexSet::<_>::from_iter(all().map(|record| record.contender));
    let mut thread_counts = Vec::new();
    for record in all().filter(|record| record.role == Role::Ours) {
        if !thread_counts.contains(&record.threads) {
            thread_counts.push(record.threads);
        }
    }
    let mut lines = Vec::new();
    for threads in thread_counts {
        for &ours in &names {
            let mean_over = |name, rival: &dyn Fn(&[Record]) -> Option<Rate>| {
                let ratio = |row: &Vec<Record>| {
                    let own =
                        find(row, ours).filter(|it| it.role == Role::Ours && it.threads == threads);
                    rate(own?).over(rival(row)?)
                };
                let ratios = Vec::from_iter(rows.iter().filter_map(ratio));
                (!ratios.is_empty())
                    .then(|| format!("{}x {name}", show_ratio(geometric_mean(&ratios))))
            };
            let mut means = Vec::from_iter(mean_over(BEST_PEER, &|row| Some(best_peer(row))));
            for &name in names.iter().filter(|&&name| name != ours) {
                means.extend(mean_over(name, &|row| find(row, name).map(rate)));
            }
            if !means.is_empty() {
                lines.push(format!(
                    "  {ours}, {threads} thread(s): {}",
                    means.join(", ")
                ));
            }
        }
    }
    if !lines.is_empty() {
        writeln!(
            out,
            "\nGeometric mean over the cases:\n{}",
            lines.join("\n")
        )?;
    }
    for record in all() {
        let treatment = match standing(record) {
            Standing::Verified => continue,
            Standing::Stalled => "made no progress, which the means include",
            Standing::Failed => "failed its check, and has no ratio",
        };
        let (name, case, threads) = (record.contender, printable(&record.case), record.threads);
        writeln!(out, "  {name} in {case} at {threads} thread(s) {treatment}")?;
    }
    Ok(())
}

fn find<'a>(row: &'a [Record], contender: &str) -> Option<&'a Record> {
    row.iter().find(|record| record.contender == contender)
}

fn standing(record: &Record) -> Standing {
    Standing::of(record.figures.verified, record.figures.stalled)
}

pub fn ran_side_by_side(parallelism: f64, threads: usize) -> bool {
    parallelism >= TRUSTED_SHARE * threads as f64
}

fn rate(record: &Record) -> Rate {
    Rate::new(record.figures.ops_per_sec, standing(record))
}

fn best_peer(row: &[Record]) -> Rate {
    let peers = row.iter().filter(|record| record.role == Role::Peer);
    Rate::best(peers.map(rate))
}

fn millions(ops_per_sec: f64) -> String {
    three_digits(ops_per_sec / 1e6)
}

pub fn three_digits(value: f64) -> String {
    if value == 0.0 {
        return "0".into();
    }
    let decimals = (2.0 - value.log10().floor()).clamp(0.0, 6.0) as usize;
    format!("{value:.decimals$}")
}
