//! The harness as its users run it.

mod compare;
mod options;
mod reports;
mod runs;
mod workload_files;

use std::process::Command;

use serde_json::Value;

/// Makes a run last milliseconds.
const BRIEF: [&str; 4] = ["--duration", "2ms", "--repeats", "2"];

struct Outcome {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

fn harness<'a>(arguments: impl IntoIterator<Item = &'a str>) -> Outcome {
    let mut command = Command::new(env!("CARGO_BIN_EXE_bench-harness"));
    let output = command.args(arguments).output().unwrap();
    Outcome {
        code: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

fn briefly(arguments: &str) -> Outcome {
    harness(arguments.split_whitespace().chain(BRIEF))
}

impl Outcome {
    #[track_caller]
    fn success(&self) -> &str {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        &self.stdout
    }

    /// The JSON results, all of which must have verified.
    #[track_caller]
    fn records(&self) -> Vec<Value> {
        let parse = |line| serde_json::from_str::<Value>(line).unwrap();
        let records = Vec::from_iter(self.success().lines().map(parse));
        for record in &records {
            let [min, median, max] =
                ["min", "ops_per_sec", "max"].map(|field| record[field].as_f64().unwrap());
            assert!(0.0 < min && min <= median && median <= max, "{record}");
            assert_eq!(record["verified"], true);
        }
        records
    }

    #[track_caller]
    fn assert_refused(&self, mentions: &[&str]) {
        assert_eq!(
            (self.code, self.stdout.as_str()),
            (Some(2), ""),
            "{}",
            self.stderr
        );
        for mention in mentions {
            assert!(
                self.stderr.contains(mention),
                "no `{mention}` in: {}",
                self.stderr
            );
        }
    }
}

/// The values of a field, in order of first appearance.
fn distinct(records: &[Value], field: &str) -> String {
    let mut values = Vec::new();
    for record in records {
        let value = record[field].to_string().replace('"', "");
        if !values.contains(&value) {
            values.push(value);
        }
    }
    values.join(" ")
}
