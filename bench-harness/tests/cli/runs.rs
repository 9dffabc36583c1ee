//! Experiments run, verify, and print in each format.

use crate::{briefly, distinct, harness};

#[test]
fn every_listed_experiment_verifies_with_more_threads_than_cores() {
    let list = harness(["list"]);
    for line in list.success().lines() {
        let [suite, experiment] = [0, 1].map(|word| line.split_whitespace().nth(word).unwrap());
        let run = briefly(&format!(
            "{suite} {experiment} --size 300 --threads 1,5 --format json"
        ));
        let records = run.records();
        if experiment == "numa" && records.is_empty() {
            assert!(run.stderr.contains("skipped versionlock numa: "));
        } else {
            assert_eq!(distinct(&records, "experiment"), experiment);
            assert_eq!(distinct(&records, "threads"), "1 5");
            assert!(distinct(&records, "role").starts_with("ours"));
        }
    }
}

#[test]
fn the_tour_prints_a_table_for_every_crate() {
    let (tour, list) = (briefly("--size 300"), harness(["list"]));
    let table = tour.success();
    for suite in list
        .success()
        .lines()
        .filter_map(|line| line.split(' ').next())
    {
        assert!(table.contains(&format!("== {suite} ")));
    }
    assert!(table.contains("verified") && table.contains("x best peer"));
}

#[test]
fn a_crate_alone_runs_its_headline() {
    let run = briefly("versionlock --size 300 --threads 2 --format json");
    let records = run.records();
    assert_eq!(distinct(&records, "experiment"), "ycsb ycsb-strings");
    assert_eq!(
        distinct(&records, "case"),
        "a-uniform b-uniform c-uniform a-zipf b-zipf c-zipf d-latest"
    );
    assert_eq!(
        distinct(&records, "contender"),
        "versionlock leapfrog dashmap papaya scc rwlock-table unsync"
    );
    assert!(run.stderr.contains("skipped unsync in ycsb d-latest"));
}

#[test]
fn json_has_the_fields_of_format_one() {
    let run = briefly(
        "versionlock growth --size 5000 --threads 2,2 --contenders dashmap --seed 9 --format JSON",
    );
    let [record] = &run.records()[..] else {
        panic!("one result, not {}", run.stdout);
    };
    let expected = serde_json::json!({
        "format": 1, "crate": "versionlock", "experiment": "growth", "case": "5000",
        "contender": "dashmap", "role": "peer", "threads": 2, "seed": 9, "repeats": 2, "size": 5000,
    });
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&record[field], value, "{field}");
    }
    let number = |field: &str| record[field].as_f64().unwrap();
    assert!(number("parallelism") > 0.0 && number("p50_ns") <= number("p99_ns"));
    assert!((17.0..80.0).contains(&number("bytes_per_entry")));
    assert!(record["machine"]["cpus"].as_u64() >= Some(1));
}

#[test]
fn csv_has_one_header_and_a_row_for_each_result() {
    let run =
        briefly("versionlock cell --cases w0,w1 --contenders seqlock --threads 1 --format csv");
    let mut reader = csv::Reader::from_reader(run.success().as_bytes());
    let header = reader.headers().unwrap().clone();
    let column = |name| header.iter().position(|title| title == name).unwrap();
    let cells = reader.records().map(|row| {
        let row = row.unwrap();
        ["case", "verified"].map(|name| row[column(name)].to_owned())
    });
    assert_eq!(Vec::from_iter(cells), [["w0", "true"], ["w1", "true"]]);
}

#[test]
fn the_table_warns_when_threads_take_turns() {
    let threads = 8 * sync_core::allowed_cpus().len();
    let run = briefly(&format!(
        "versionlock cell --cases w0 --contenders seqlock --threads {threads}"
    ));
    assert!(run.success().contains("did not all run side by side"));
}

#[test]
fn machine_reports_cpus_nodes_and_parallelism() {
    let machine = harness(["machine", "--threads", "2"]);
    let cpus = format!("cpus: {}\n", sync_core::allowed_cpus().len());
    for expected in [
        cpus.as_str(),
        "numa nodes: ",
        "clock source: ",
        "ordo boundary: ",
        "parallelism at 2 thread(s): ",
    ] {
        assert!(machine.success().contains(expected), "{expected}");
    }
}

#[test]
fn threads_can_be_kept_on_a_node() {
    let node = sync_core::Topology::system().current_node().id();
    let run = briefly(&format!(
        "versionlock cell --cases w0 --cpu-node {node} --format json"
    ));
    assert_eq!(distinct(&run.records(), "cpu_node"), node.to_string());
}

#[test]
fn the_other_protocols_run_when_asked_for() {
    let contenders = |request| {
        let run = briefly(&format!(
            "mocc-mql {request} --cases hot-2 --threads 3 --size 300 --format json"
        ));
        distinct(&run.records(), "contender")
    };
    assert_eq!(
        contenders(""),
        "mocc occ pcc mutex-btreemap concread surrealmx"
    );
    assert_eq!(contenders("--contenders no-wait"), "no-wait");
    for request in ["--all", "ycsb --all-contenders"] {
        assert!(contenders(request).contains("pcc thomasian wait-die no-wait"));
    }
}

#[test]
fn ordered_stores_run_every_kind_of_operation_from_a_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let kinds = ["read", "update", "insert", "scan", "readmodifywrite"]
        .map(|kind| format!("{kind}proportion=0.2\n"));
    std::fs::write(
        &file,
        kinds.concat() + "recordcount=200\nrequestdistribution=latest",
    )
    .unwrap();
    for (suite, first) in [
        ("mvrlu", "mvrlu-tree mvrlu-list"),
        ("mocc-mql", "mocc"),
        ("sbs", "sbs"),
    ] {
        let arguments = [
            suite,
            "--all-contenders",
            "--format",
            "json",
            "--workload",
            file.path().to_str().unwrap(),
        ];
        let run = harness(arguments.into_iter().chain(crate::BRIEF));
        assert!(distinct(&run.records(), "contender").starts_with(first));
    }
}
