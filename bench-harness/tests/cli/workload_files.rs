//! YCSB workload files, as people save them.

use crate::{BRIEF, Outcome, distinct, harness};

const CLEAN: &str = "# Café orders\nrecordcount=200\nreadproportion=0.5\nupdateproportion=0.5\n\
    requestdistribution=zipfian\n";

const RESOLVED: &str = "fieldcount=10\nfieldlength=100\ninsertorder=hashed\ninsertproportion=0\n\
    maxscanlength=1000\noperationcount=0\nreadmodifywriteproportion=0\nreadproportion=0.5\n\
    recordcount=200\nrequestdistribution=zipfian\nscanlengthdistribution=uniform\n\
    scanproportion=0\nupdateproportion=0.5\n";

fn with_file(name: &str, contents: impl AsRef<[u8]>, before: &str, after: &str) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, contents).unwrap();
    let arguments = before
        .split(' ')
        .chain(path.to_str())
        .chain(after.split_whitespace());
    harness(arguments.chain(BRIEF))
}

fn resolve(contents: impl AsRef<[u8]>) -> Outcome {
    with_file("orders", contents, "workload", "")
}

fn run(contents: &str) -> Outcome {
    with_file(
        "orders",
        contents,
        "versionlock --workload",
        "--threads 2 --format json",
    )
}

#[test]
fn however_it_was_saved_it_reads_like_a_clean_one() {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(bytes));
    let marked = format!("\u{feff}{}", CLEAN.replace("# Café orders\n", ""));
    let variants: Vec<Vec<u8>> = vec![
        CLEAN.into(),
        RESOLVED.into(),
        CLEAN.trim_end().into(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace('\n', " \t\u{a0}\n\n  ").into(),
        CLEAN.replace('=', ": ").into(),
        CLEAN.replace('=', " ").into(),
        CLEAN.replace('=', "\u{a0}= ").into(),
        CLEAN.replace("zipfian", "Zip\\\n   FIAN").into(),
        CLEAN.replace("recordcount", "recordCount").into(),
        CLEAN.replace("0.5", ".5").into(),
        CLEAN.replace("0.5", "50").into(),
        CLEAN.replace("# Café orders", "! from C:\\users\\").into(),
        format!("{CLEAN}table=orders\nrecordcount=200\n\u{1a}").into(),
        format!("# header\n{marked}").into(),
        CLEAN.chars().map(|latin1| latin1 as u8).collect(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        marked.into(),
    ];
    for (index, variant) in variants.iter().enumerate() {
        let outcome = resolve(variant);
        assert_eq!(
            (outcome.success(), outcome.stderr.as_str()),
            (RESOLVED, ""),
            "variant {index}"
        );
    }
}

#[test]
fn defaults_are_ycsbs_and_proportions_are_normalised() {
    let outcome = resolve("insertproportion=1");
    for line in [
        "readproportion=0.475",
        "updateproportion=0.025",
        "requestdistribution=uniform",
    ] {
        assert!(
            outcome.success().lines().any(|resolved| resolved == line),
            "{line}"
        );
    }
    assert!(outcome.stderr.contains("recordcount is not set"));
}

#[test]
fn overrides_win_and_are_checked_too() {
    let outcome = with_file(
        "orders",
        CLEAN,
        "workload",
        "-p recordcount=7 -p fieldcount=2",
    );
    assert_eq!(
        outcome.success(),
        RESOLVED
            .replace("=200", "=7")
            .replace("count=10", "count=2")
    );
    with_file("orders", CLEAN, "workload", "-p recordcount=x")
        .assert_refused(&["-p: recordcount=x"]);
}

#[test]
fn doubtful_lines_get_a_warning() {
    let outcome = resolve(format!(
        "recordcount=1\n{CLEAN}scanproprtion=1\n\u{1b}[2J=x\n"
    ));
    assert_eq!(outcome.success(), RESOLVED);
    for warning in [
        "line 3: recordcount replaces the value from line 1",
        "line 7: unknown property `scanproprtion` is ignored; did you mean `scanproportion`?",
        "line 8: unknown property `\\u{1b}[2J` is ignored\n",
    ] {
        assert!(outcome.stderr.contains(warning), "{}", outcome.stderr);
    }
}

#[test]
fn a_bad_value_is_named_with_its_cause() {
    for (line, cause) in [
        ("readproportion=0,5", "decimal point"),
        ("readproportion=-0.5", "0 or more"),
        ("readproportion=NaN", "a number"),
        ("readproportion=inf", "a number"),
        ("readproportion=50%", "such as 0.5"),
        ("readproportion=0.5 # half", "line of its own"),
        ("readproportion=", "no value"),
        ("recordcount=0", "at least 1"),
        ("recordcount=1,000", "no separator"),
        ("recordcount=99999999999999999999", "too large"),
        ("fieldlength=1.5", "whole number"),
        ("maxscanlength=70000", "65535"),
        (
            "requestdistribution=hotspot",
            "uniform or zipfian or latest",
        ),
        ("requestdistribution=\"latest\"", "without quotes"),
        ("fieldlengthdistribution=zipfian", "use constant"),
        ("insertstart=5", "use 0"),
        ("readallfields=yes", "true or false"),
        (
            "workload=site.ycsb.workloads.TimeSeriesWorkload",
            "CoreWorkload",
        ),
    ] {
        run(&format!("{CLEAN}{line}\n")).assert_refused(&["orders: line 6: ", line, cause]);
    }
}

#[test]
fn what_cannot_run_is_refused() {
    for (lines, mentions) in [
        ("scanproportion=1", ["scanproportion", "hash map"]),
        (
            "readproportion=0\nupdateproportion=0",
            ["readproportion", "all 0"],
        ),
        (
            "recordcount=2000000000\nfieldlength=100000",
            ["recordcount=2000000000", "memory"],
        ),
        (
            "fieldcount=4000000000\nfieldlength=4000000000",
            ["fieldlength=4000000000", "memory"],
        ),
        ("table=\\u12", ["orders: ", "\\uxxxx"]),
    ] {
        run(&format!("{CLEAN}{lines}\n")).assert_refused(&mentions);
    }
}

#[test]
fn other_files_are_refused() {
    resolve("").assert_refused(&["orders", "not a workload file"]);
    resolve("{\"recordcount\": 5}").assert_refused(&["not a workload file"]);
    resolve(b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0").assert_refused(&["not a text file"]);
    resolve(CLEAN.to_owned() + &"#".repeat(1 << 20)).assert_refused(&["orders", "over 1 MiB"]);
}

#[test]
fn every_operation_of_a_hash_map_runs_under_every_distribution() {
    for distribution in ["uniform", "zipfian", "latest"] {
        let outcome = run(&format!(
            "recordcount=1\nfieldcount=1\nfieldlength=1\ninsertproportion=0.3\n\
             readmodifywriteproportion=0.3\nrequestdistribution={distribution}"
        ));
        assert_eq!(
            distinct(&outcome.records(), "contender"),
            "versionlock dashmap papaya scc"
        );
    }
}

#[test]
fn a_files_name_stays_text_in_csv() {
    let options = "--threads 1 --contenders scc --format csv";
    let outcome = with_file("=SUM(1,2)", CLEAN, "versionlock --workload", options);
    assert!(outcome.success().contains(",workload,\"'=SUM(1,2)\",scc,"));
}
