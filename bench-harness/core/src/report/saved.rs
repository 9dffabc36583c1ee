//! Reads results back.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use crate::contender::{Metric, Moment, Role};
use crate::output::notice;
use crate::ratio::{Rate, Standing};
use crate::record::FORMAT;
use crate::text;

const LARGEST_FILE_MIB: u64 = 256;
/// No real figure comes near these, and a chart's arithmetic holds between them.
const RATES: std::ops::RangeInclusive<f64> = 1e-9..=1e18;

/// A result of format 1. Fields that it does not know are kept, for the metrics among them.
#[derive(Deserialize)]
pub(super) struct Saved {
    #[serde(rename = "crate")]
    pub(super) suite: String,
    pub(super) experiment: String,
    pub(super) case: String,
    pub(super) contender: String,
    pub(super) role: Role,
    pub(super) threads: u32,
    pub(super) ops_per_sec: f64,
    pub(super) min: f64,
    pub(super) max: f64,
    pub(super) parallelism: f64,
    verified: bool,
    #[serde(default)]
    stalled: bool,
    pub(super) run: Option<String>,
    pub(super) caveat: Option<String>,
    #[serde(default)]
    pub(super) series: Vec<Moment>,
    #[serde(flatten)]
    others: serde_json::Map<String, Value>,
}

impl Saved {
    pub(super) fn standing(&self) -> Standing {
        Standing::of(self.verified, self.stalled)
    }

    pub(super) fn rate(&self) -> Rate {
        Rate::new(self.ops_per_sec, self.standing())
    }

    pub(super) fn metric(&self, metric: Metric) -> Option<f64> {
        self.number(metric.into())
    }

    pub(super) fn number(&self, field: &str) -> Option<f64> {
        self.others.get(field)?.as_f64()
    }

    /// The machine and the options, in words.
    pub(super) fn setting(&self) -> String {
        let show = |value: &Value| match (value, value.as_f64()) {
            (Value::String(text), _) => text.clone(),
            // The same whether or not it was saved with a point.
            (_, Some(number)) if value.is_f64() => number.to_string(),
            _ => value.to_string(),
        };
        let machine = [
            ("cpu", ""),
            ("cpus", " CPU(s)"),
            ("numa_nodes", " NUMA node(s)"),
            ("os", ""),
            ("arch", ""),
        ];
        let machine = machine
            .iter()
            .filter_map(|(field, unit)| Some(show(self.others.get("machine")?.get(field)?) + unit));
        let options = [
            "repeats",
            "duration_ms",
            "seed",
            "size",
            "full",
            "cpu_node",
            "memory_node",
            "busy",
        ]
        .iter()
        .filter_map(|field| {
            let value = self
                .others
                .get(*field)
                .filter(|value| !matches!(value, Value::Null | Value::Bool(false)))
                .filter(|value| *field != "busy" || value.as_f64() != Some(0.0))?;
            Some(format!("{field} {}", show(value)))
        });
        Vec::from_iter(machine.chain(options)).join(", ")
    }

    fn parse(mut value: Value) -> Result<Self, String> {
        // Some tools write every number with a point.
        for field in value
            .as_object_mut()
            .into_iter()
            .flat_map(|fields| fields.values_mut())
        {
            if let Some(number) = field
                .as_f64()
                .filter(|&number| number == f64::from(number as u32))
            {
                *field = (number as u32).into();
            }
        }
        match value.get("format").and_then(Value::as_u64) {
            Some(format) if format == u64::from(FORMAT) => {}
            Some(format) if format > u64::from(FORMAT) => {
                return Err(format!(
                    "format {format} is newer than this program's {FORMAT}; update bench-harness"
                ));
            }
            _ => return Err("it has no valid `format` field, so it is not a result".into()),
        }
        let saved: Self =
            serde_path_to_error::deserialize(value).map_err(|error| error.to_string())?;
        let is_ratio = |ratio: f64| (0.0..=1.0).contains(&ratio);
        let is_moment = |moment: &Moment| {
            is_ratio(moment.abort_ratio)
                && [moment.at_ms, moment.ops_per_sec]
                    .iter()
                    .all(|it| (0.0..=*RATES.end()).contains(it))
        };
        let checks = [
            ("threads", saved.threads > 0),
            ("ops_per_sec", RATES.contains(&saved.ops_per_sec)),
            ("min", (0.0..=saved.ops_per_sec).contains(&saved.min)),
            (
                "max",
                (saved.ops_per_sec..=*RATES.end()).contains(&saved.max),
            ),
            (
                "abort_ratio",
                saved.metric(Metric::AbortRatio).is_none_or(is_ratio),
            ),
            ("series", saved.series.iter().all(is_moment)),
        ];
        match checks.iter().find(|(_, is_valid)| !is_valid) {
            Some((field, _)) => Err(format!("`{field}` is out of range")),
            None => Ok(saved),
        }
    }
}

/// Takes JSON objects one after another or in arrays, so a file that a tool has reformatted reads the same.
pub(super) fn read(path: &Path) -> Result<Vec<Saved>, String> {
    let text = text::read(path, LARGEST_FILE_MIB, "a results file")?;
    if text.is_guessed {
        let file = path.display();
        notice(format_args!(
            "warning: {file}: it is not UTF-8, and is read as Windows-1252; if names look wrong, save it as UTF-8"
        ));
    }
    let lines = text.contents.replace("\r\n", "\n");
    let text = Vec::from_iter(lines.split(['\n', '\r']).map(text::trim)).join("\n");
    let (mut values, mut results) = (
        serde_json::Deserializer::from_str(&text).into_iter(),
        Vec::new(),
    );
    loop {
        let rest = text[values.byte_offset()..].trim_start();
        let blame = |cause| {
            format!(
                "line {}: {cause}",
                1 + text[..text.len() - rest.len()].matches('\n').count()
            )
        };
        match values.next() {
            Some(Ok(Value::Array(values))) => {
                for (number, value) in (1..).zip(values) {
                    results.push(
                        Saved::parse(value)
                            .map_err(|cause| blame(format!("item {number}: {cause}")))?,
                    );
                }
            }
            Some(Ok(value)) => results.push(Saved::parse(value).map_err(blame)?),
            Some(Err(error)) => {
                return Err(blame(format!(
                    "it is not a result from --format json: {error}"
                )));
            }
            None if results.is_empty() => return Err("it has no results".into()),
            None => return Ok(results),
        }
    }
}
