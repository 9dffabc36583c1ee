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
        CLEAN.replace("0.5", "+5e-1f").into(),
        CLEAN.replacen("0.5", "0x.8p0D", 1).into(),
        CLEAN.replace("# Café orders", "! from C:\\users\\").into(),
        format!("{CLEAN}workload=core\nrecordcount=200\n\u{1a}").into(),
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
        ("readproportion=inf", "a number"),
        ("readproportion=50%", "such as 0.5"),
        ("readproportion=0.5 # half", "line of its own"),
        ("readproportion=", "no value"),
        ("recordcount=-1", "at least 0"),
        ("recordcount=1,000", "no separator"),
        ("recordcount=99999999999999999999", "too large"),
        ("fieldlength=1.5", "whole number"),
        ("requestdistribution=normal", "uniform or zipfian or latest"),
        ("requestdistribution=\"latest\"", "without quotes"),
        ("fieldlengthdistribution=normal", "constant or uniform"),
        ("insertcount=201", "must not exceed recordcount"),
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
    for distribution in [
        "uniform",
        "zipfian",
        "latest",
        "sequential",
        "hotspot",
        "exponential",
    ] {
        let outcome = run(&format!(
            "recordcount=1\nfieldcount=1\nfieldlength=1\ninsertproportion=0.3\n\
             readmodifywriteproportion=0.3\nrequestdistribution={distribution}"
        ));
        assert_eq!(
            distinct(&outcome.records(), "contender"),
            "versionlock dashmap papaya scc rwlock-hashmap mutex-hashmap rwlock-btreemap mutex-btreemap"
        );
    }
}

#[test]
fn a_files_name_stays_text_in_csv() {
    let options = "--threads 1 --contenders scc --format csv";
    let outcome = with_file("=SUM(1,2)", CLEAN, "versionlock --workload", options);
    assert!(outcome.success().contains(",workload,\"'=SUM(1,2)\",scc,"));
}

#[test]
fn what_is_honoured_is_printed_back_without_a_warning() {
    for lines in [
        "hotspotdatafraction=0.1\nhotspotopnfraction=0.9\nrequestdistribution=hotspot",
        "exponential.frac=0.5\nexponential.percentile=90\nrequestdistribution=exponential",
        "fieldlength=50\nfieldlengthdistribution=zipfian\nminfieldlength=5",
        "maxscanlength=70000\nminscanlength=20\nscanlengthdistribution=zipfian",
        "insertcount=50\ninsertstart=100\nthreadcount=3\nzeropadding=12",
    ] {
        let outcome = resolve(format!("recordcount=200\nreadallfields=true\n{lines}"));
        let printed = outcome.success();
        assert!(
            lines
                .lines()
                .all(|line| printed.lines().any(|it| it == line)),
            "{printed}"
        );
        assert_eq!(
            (outcome.stderr.as_str(), resolve(printed).success()),
            ("", printed)
        );
    }
}

#[test]
fn what_ycsb_accepts_or_cannot_matter_is_named_and_runs() {
    for (line, resolved) in [
        ("operationcount=10M", "operationcount=0"),
        ("operationcount=1000", "operationcount=1000"),
        ("scanproportion=-0.5", "scanproportion=0"),
        ("scanproportion=NaN", "scanproportion=0"),
        ("insertorder=sorted", "insertorder=ordered"),
        ("zeropadding=24", "zeropadding=19"),
        ("recordcount=0", "recordcount=1000"),
        ("minscanlength=2000", "minscanlength=1000"),
        ("maxscanlength=many", "maxscanlength=1000"),
        ("threadcount=99999", "threadcount=4096"),
        ("threadcount=some", ""),
        ("readallfields=false", ""),
        ("writeallfields=yes", ""),
        ("insertstart=200", ""),
        ("hotspotdatafraction=much", ""),
        ("minfieldlength=5", ""),
        ("maxexecutiontime=", ""),
        ("table=orders", ""),
        ("mongodb.url=nowhere", ""),
    ] {
        let outcome = resolve(format!("{CLEAN}{line}\n"));
        assert!(
            outcome.success().contains(&format!("{resolved}\n")),
            "{line}"
        );
        assert!(
            outcome.stderr.contains(line.split('=').next().unwrap()),
            "{line}"
        );
    }
}

#[test]
fn threadcount_is_the_default_for_threads() {
    for (option, threads) in [("", "3"), ("--threads 1", "1")] {
        let options = format!("--contenders scc --format json {option}");
        let outcome = with_file(
            "orders",
            format!("{CLEAN}threadcount=3"),
            "versionlock --workload",
            &options,
        );
        assert_eq!(distinct(&outcome.records(), "threads"), threads);
    }
}

#[test]
fn ordered_stores_run_every_distribution_of_lengths() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("orders");
    std::fs::write(folder.path().join("hist.txt"), "BlockSize\t8\n0\t3\n4\t1\n").unwrap();
    for (suite, fields, scans) in [
        ("sbs", "uniform", "uniform"),
        ("mocc-mql", "zipfian", "zipfian"),
        ("mvrlu", "histogram", "uniform"),
    ] {
        let lines = format!(
            "{CLEAN}scanproportion=0.2\nfieldlengthdistribution={fields}\nminscanlength=0\n\
             maxscanlength=9\nscanlengthdistribution={scans}\ninsertorder=ordered\nzeropadding=2"
        );
        std::fs::write(&file, lines).unwrap();
        let arguments = [
            suite,
            "--format",
            "json",
            "--workload",
            file.to_str().unwrap(),
        ];
        assert!(
            !harness(arguments.into_iter().chain(BRIEF))
                .records()
                .is_empty()
        );
    }
    resolve("fieldlengthdistribution=histogram").assert_refused(&["hist.txt", "cannot read"]);
}
