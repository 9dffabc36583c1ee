//! Results for reading.

use std::collections::BTreeMap;
use std::io::{self, Write};

use super::printable;
use crate::contender::Role;
use crate::ratio::{Rate, geometric_mean};
use crate::record::Record;

/// Threads ran side by side if each got this much of a CPU: 1.6 for two threads.
const TRUSTED_SHARE: f64 = 0.8;
const BEST_PEER: &str = "best peer";

pub(super) fn heading(out: &mut impl Write, first: &Record) -> io::Result<()> {
    writeln!(out, "\n== {} {} ==", first.suite, first.experiment)
}

pub(super) fn row(out: &mut impl Write, row: &[Record]) -> io::Result<()> {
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
            .map(|ratio| format!("{ratio:.2}x"));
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
            if figures.verified {
                "verified"
            } else {
                "FAILED"
            },
        )?;
        for (&metric, &value) in &figures.metrics {
            write!(out, "  {}={}", <&str>::from(metric), three_digits(value))?;
        }
        writeln!(out)?;
    }
    Ok(())
}

/// For each thread count, our first contender against each other one: geometric means over the
/// cases that both ran.
pub(super) fn summary(out: &mut impl Write, rows: &[Vec<Record>]) -> io::Result<()> {
    let mut ratios = BTreeMap::<_, BTreeMap<_, Vec<f64>>>::new();
    for row in rows {
        let Some(ours) = row.iter().find(|record| record.role == Role::Ours) else {
            continue;
        };
        let others = row.iter().filter(|other| other.contender != ours.contender);
        let rivals = others.map(|other| (other.contender, rate(other)));
        for (name, rival) in rivals.chain([(BEST_PEER, best_peer(row))]) {
            let Some(ratio) = rate(ours).over(rival) else {
                continue;
            };
            let against = ratios.entry((ours.threads, ours.contender)).or_default();
            against
                .entry((name != BEST_PEER, name))
                .or_default()
                .push(ratio);
        }
    }
    if !ratios.is_empty() {
        writeln!(out, "\nGeometric mean over the cases:")?;
    }
    for ((threads, ours), against) in ratios {
        let means = against
            .iter()
            .map(|((_, name), ratios)| format!("{:.2}x {name}", geometric_mean(ratios)));
        let means = Vec::from_iter(means).join(", ");
        writeln!(out, "  {ours}, {threads} thread(s): {means}")?;
    }
    Ok(())
}

pub fn ran_side_by_side(parallelism: f64, threads: usize) -> bool {
    parallelism >= TRUSTED_SHARE * threads as f64
}

fn rate(record: &Record) -> Rate {
    Rate::new(record.figures.ops_per_sec, record.figures.verified)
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
