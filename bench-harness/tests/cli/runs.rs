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
            let has_a_plain_lock = records.iter().any(|record| {
                let name = record["contender"].as_str().unwrap();
                record["role"] == "peer"
                    && (name.starts_with("std-") || name.ends_with("-btreemap"))
            });
            // A task cannot hold a std lock across an await.
            assert!(
                has_a_plain_lock || experiment == "async-lock",
                "{suite} {experiment}"
            );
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
        "versionlock versionlock-hashmap leapfrog dashmap papaya scc rwlock-hashmap mutex-hashmap \
         rwlock-btreemap mutex-btreemap rwlock-table unsync"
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
        "mocc occ pcc mocc-batch mocc-hash mutex-btreemap rwlock-btreemap row-locks mutex-hashmap \
         concread concread-trie surrealmx"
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

#[test]
fn a_weaker_guarantee_is_shown_beside_its_peer() {
    let table = briefly("epvs --cases p0 --threads 1");
    let mut lines = table.success().lines();
    let line = lines.find(|line| line.contains("arc-swap-cached")).unwrap();
    assert!(line.contains(" peer ") && line.contains("does not wait for readers"));
}

#[test]
fn each_of_our_contenders_gets_its_means() {
    let table = briefly("versionlock ycsb --cases c-zipf --size 300 --threads 1");
    for ours in ["versionlock", "versionlock-hashmap"] {
        assert!(
            table
                .success()
                .contains(&format!("  {ours}, 1 thread(s): "))
        );
    }
}

#[test]
fn threads_that_share_a_warehouse_verify() {
    let run = briefly(
        "mocc-mql tpcc --cases contended --all-contenders --size 300 --threads 3 --format json",
    );
    assert!(distinct(&run.records(), "contender").ends_with("no-wait mutex-btreemap"));
}

#[test]
fn busy_threads_and_the_run_travel_with_the_results() {
    let run = |busy| {
        let records = briefly(&format!(
            "versionlock cell --cases w1 --threads 1 --format json{busy}"
        ))
        .records();
        ["busy", "run"].map(|field| distinct(&records, field))
    };
    let ([idle, first], [busy, second]) = (run(""), run(" --busy 2"));
    assert_eq!([idle, busy], ["0", "2"]);
    assert!(first != second && !first.contains(' ') && !second.contains(' '));
}

#[test]
#[cfg(target_os = "linux")]
fn busy_threads_share_the_workers_cpu() {
    use std::process::{Command, Stdio};

    let arguments = "versionlock cell --cases w0 --threads 1 --busy 3 --duration 1min";
    let mut command = Command::new(env!("CARGO_BIN_EXE_bench-harness"));
    let mut child = command
        .args(arguments.split(' '))
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let only_that_cpu = format!("Cpus_allowed_list:\t{}\n", sync_core::allowed_cpus()[0]);
    let running_there = || {
        let tasks = std::fs::read_dir(format!("/proc/{}/task", child.id())).unwrap();
        let statuses =
            tasks.filter_map(|task| std::fs::read_to_string(task.ok()?.path().join("status")).ok());
        statuses
            .filter(|it| it.contains(&only_that_cpu) && it.contains("State:\tR"))
            .count()
    };
    let is_seen = (0..3_000).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(10));
        running_there() == 4
    });
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(is_seen);
}
