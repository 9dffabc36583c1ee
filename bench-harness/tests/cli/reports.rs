//! Pages from fresh and from saved results.

use std::fs;

use crate::{Outcome, briefly, harness};

/// Made-up figures in the first format, which has to open in every later release.
const FORMAT_1: &str = include_str!("format-1.jsonl");

/// The outcome, and the page if there is one.
fn report(saved: impl AsRef<[u8]>, out: &str) -> (Outcome, Option<String>) {
    let folder = tempfile::tempdir().unwrap();
    let (file, out) = (folder.path().join("saved.jsonl"), folder.path().join(out));
    fs::write(&file, saved).unwrap();
    let outcome = harness([
        "report",
        file.to_str().unwrap(),
        "--out",
        out.to_str().unwrap(),
    ]);
    (outcome, fs::read_to_string(out).ok())
}

fn page(saved: impl AsRef<[u8]>) -> String {
    let (outcome, page) = report(saved, "page.html");
    outcome.success();
    page.unwrap()
}

#[test]
fn format_one_gives_a_whole_page_that_needs_no_network() {
    let page = page(FORMAT_1);
    let expected = [
        "Example CPU, 2 CPU(s)",
        "Figs. 6, 7, 9",
        "<strong>1.50×</strong> the best peer at 2",
        "abort ratio",
        "Over time",
        "FAILED",
        "side by side",
    ];
    for text in expected {
        assert!(page.contains(text), "{text}");
    }
    assert!(
        !page
            .replace("http://www.w3.org/2000/svg", "")
            .contains("http")
            && !page.contains("<script")
    );
}

#[test]
fn a_run_writes_the_page_that_its_saved_results_give() {
    let folder = tempfile::tempdir().unwrap();
    let html = folder.path().join("run.html");
    let arguments = "mocc-mql shifting lock --size 100 --format json --html"
        .split(' ')
        .chain(html.to_str());
    let run = harness(arguments.chain(crate::BRIEF));
    assert!(fs::read_to_string(html).unwrap() == page(run.success()));
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let pretty = |line| {
        format!(
            "{:#}\n",
            serde_json::from_str::<serde_json::Value>(line).unwrap()
        )
    };
    let variants = [
        format!("\u{feff}{}\r\n \r\n", FORMAT_1.replace('\n', "\r\n")).into_bytes(),
        FORMAT_1.replace('\n', "\n\u{feff}").into_bytes(),
        FORMAT_1.replace('\n', "\r").into_bytes(),
        FORMAT_1.replace(":1,", ":1.0,").into_bytes(),
        format!("[{}]", FORMAT_1.trim().replace('\n', ",")).into_bytes(),
        format!("\u{feff}{FORMAT_1}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        FORMAT_1
            .replace("{\"format\"", "{\"added_later\":[1],\"format\"")
            .into_bytes(),
        String::from_iter(FORMAT_1.lines().map(pretty)).into_bytes(),
    ];
    let clean = page(FORMAT_1);
    assert!(variants.into_iter().all(|variant| page(variant) == clean));
}

#[test]
fn runs_in_one_file_stay_apart() {
    assert_eq!(
        page(FORMAT_1.repeat(2))
            .matches("<h2>mocc-mql ycsb")
            .count(),
        2
    );
}

#[test]
fn text_stays_text() {
    let mut saved = FORMAT_1.to_owned();
    for name in ["hot-2", "concread", "Example CPU", "mocc-mql"] {
        saved = saved.replace(name, "</text><script>&amp;\\\"");
    }
    for out in ["page.html", "chart.svg"] {
        let text = report(&saved, out).1.unwrap();
        assert!(!text.contains("<script") && text.contains("&lt;script&gt;&amp;amp;"));
    }
}

#[test]
fn damage_is_named_with_its_line_and_no_page_is_written() {
    let damages = [
        ("\"format\":1", "\"format\":2", "format 2 is newer"),
        ("\"format\":1,", "", "`format`"),
        ("\"threads\":2", "\"threads\":\"two\"", "threads"),
        (
            "\"threads\":2",
            "\"threads\":0",
            "`threads` is out of range",
        ),
        ("\"max\":", "\"max\":-", "`max` is out of range"),
        ("\"case\":\"hot-2\",", "", "case"),
        ("}}", "", "not a result"),
    ];
    let lines = Vec::from_iter(FORMAT_1.lines());
    for (from, to, cause) in damages {
        let (outcome, page) = report(
            [lines[0], "", &lines[1].replace(from, to), lines[2]].join("\n"),
            "page.html",
        );
        outcome.assert_refused(&["saved.jsonl: line 3: ", cause]);
        assert_eq!(page, None);
    }
    report("", "page.html").0.assert_refused(&["no results"]);
    report("format,crate\n1,epvs\n", "page.html")
        .0
        .assert_refused(&["line 1", "--format json"]);
}

#[test]
fn a_bad_destination_is_refused_before_anything_is_run_or_lost() {
    let (outcome, kept) = report(FORMAT_1, "./saved.jsonl");
    outcome.assert_refused(&["overwrite"]);
    assert_eq!(kept.as_deref(), Some(FORMAT_1));
    briefly("epvs --html no/such/folder/page.html").assert_refused(&["page.html", "cannot write"]);
    briefly("list --html page.html").assert_refused(&["--html"]);
}

#[test]
fn a_guess_at_the_encoding_is_not_silent() {
    let latin_1 = FORMAT_1
        .replace("Example", "Exämple")
        .chars()
        .map(|letter| letter as u8)
        .collect::<Vec<_>>();
    let (outcome, page) = report(latin_1, "page.html");
    assert!(outcome.stderr.contains("Windows-1252") && page.unwrap().contains("Exämple CPU"));
}

#[test]
fn no_ratio_is_taken_between_runs_that_were_joined() {
    let run = |contender| {
        briefly(&format!(
            "versionlock cell --cases w0 --threads 1 --format json --contenders {contender}"
        ))
        .stdout
    };
    assert!(page(run("versionlock,seqlock")).contains("the best peer at"));
    let joined = page(run("versionlock") + &run("seqlock"));
    assert!(!joined.contains("the best peer at"));
    assert_eq!(joined.matches("<h2>versionlock cell").count(), 2);
}

#[test]
fn the_page_shows_caveats_busy_threads_and_stalls() {
    let saved = FORMAT_1
        .replace("\"seed\"", "\"busy\":3,\"seed\"")
        .replace("\"concread\"", "\"concread\",\"caveat\":\"no <order>\"")
        .replacen(
            "\"verified\":true",
            "\"verified\":false,\"stalled\":true",
            1,
        );
    let page = page(saved);
    for text in ["busy 3", "no &lt;order&gt;", "NO PROGRESS", "<strong>1.50×"] {
        assert!(page.contains(text), "{text}");
    }
}
