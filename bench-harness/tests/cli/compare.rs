//! Ratios compared between two saved files.

use serde_json::{Value, json};

use crate::{Outcome, harness};

/// One case of one run: our rate and the peer's, each with repeats within 5% of it.
fn saved(run: &str, case: &str, ours: f64, (peer, theirs): (&str, f64)) -> String {
    let line = |contender, role, rate: f64| {
        json!({
            "format": 1, "crate": "epvs", "experiment": "guard", "case": case, "threads": 2,
            "contender": contender, "role": role, "ops_per_sec": rate, "min": 0.95 * rate,
            "max": 1.05 * rate, "parallelism": 2, "verified": true, "run": run, "busy": 0,
        })
    };
    format!(
        "{}\n{}\n",
        line("epvs", "ours", ours),
        line(peer, "peer", theirs)
    )
}

fn compare(old: &str, new: &str, format: &str) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let [old, new] = [("old", old), ("new", new)].map(|(name, text)| {
        let path = folder.path().join(name);
        std::fs::write(&path, text).unwrap();
        path.to_str().unwrap().to_owned()
    });
    harness(["compare", &old, &new, "--format", format])
}

/// The table's lines, with single spaces.
fn table(old: &str, new: &str) -> Vec<String> {
    let squeeze = |line: &str| Vec::from_iter(line.split_whitespace()).join(" ");
    compare(old, new, "table")
        .success()
        .lines()
        .map(squeeze)
        .collect()
}

#[test]
fn ratios_are_compared_and_only_moves_beyond_the_spread_are_marked() {
    let old = ["still", "noisy", "lost", "gone"].map(|case| saved("a", case, 100.0, ("one", 50.0)));
    let new = [
        saved("b", "still", 1_000.0, ("one", 500.0)),
        saved("b", "noisy", 110.0, ("one", 50.0)),
        saved("b", "lost", 100.0, ("two", 200.0)),
        saved("b", "added", 100.0, ("one", 100.0)),
    ];
    let table = table(&old.concat(), &new.concat());
    for line in [
        "still 2 epvs 2.00x 2.00x +0% one",
        "noisy 2 epvs 2.00x 2.20x +10% one",
        "lost 2 epvs 2.00x 0.50x -75% * one, then two",
        "added 2 epvs not run 1.00x - one",
        "gone 2 epvs 2.00x not run - one",
        "geometric mean 2 epvs 2.00x 1.30x -35%",
    ] {
        assert!(table.contains(&line.into()), "no `{line}` in {table:#?}");
    }
}

#[test]
fn the_last_run_with_the_same_settings_counts() {
    let run = |run, ours| saved(run, "p0", ours, ("one", 100.0));
    let busy = |run: String| run.replace("\"busy\":0", "\"busy\":2");
    let old = [run("a", 100.0), run("b", 200.0), busy(run("c", 400.0))].concat();
    assert!(table(&old, &run("d", 200.0)).contains(&"p0 2 epvs 2.00x 2.00x +0% one".into()));
    let unlike = table(&run("a", 100.0), &busy(run("d", 200.0)));
    assert!(unlike.contains(&"warning: the settings differ".into()));
}

#[test]
fn scripts_and_spreadsheets_get_the_same_moves() {
    let [old, new] = [100.0, 300.0].map(|ours| saved("a", "=p0", ours, ("one", 100.0)));
    let moved: Value = serde_json::from_str(compare(&old, &new, "json").success()).unwrap();
    assert!(moved["change"] == 3.0 && moved["beyond_spread"] == true);
    assert!(
        compare(&old, &new, "csv")
            .success()
            .contains("guard,'=p0,2,epvs,1.0,3.0,3.0,true")
    );
}

#[test]
fn the_first_format_compares_and_unrelated_files_are_refused() {
    let first = include_str!("format-1.jsonl");
    assert!(table(first, first).contains(&"hot-2 2 mocc 1.50x 1.50x +0% concread".into()));
    compare(first, &saved("a", "p0", 1.0, ("one", 1.0)), "table").assert_refused(&["in common"]);
    compare(first, "{", "table").assert_refused(&["new: line 1"]);
}
