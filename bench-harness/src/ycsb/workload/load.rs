//! From a file's properties to a workload.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::Path;

use super::{Distribution, InsertOrder, Mix, Workload};
use crate::failure::{Failure, near_match};
use crate::output::notice;
use crate::ycsb::properties::{self, Property};

const USED: &str = "fieldcount fieldlength fieldlengthdistribution insertorder insertproportion \
    insertstart maxscanlength minscanlength operationcount readallfields readmodifywriteproportion \
    readproportion recordcount requestdistribution scanlengthdistribution scanproportion \
    updateproportion workload writeallfields";
/// These set up YCSB's own client and reports, or a distribution that is refused anyway.
const WITHOUT_EFFECT: &str = "core_workload_insertion_retry_interval core_workload_insertion_retry_limit \
    dataintegrity db discardscannedrecord exponential.frac exponential.percentile exporter exportfile \
    fieldnameprefix hdrhistogram.percentiles histogram.buckets hotspotdatafraction hotspotopnfraction \
    maxexecutiontime maxscanrate measurementtype scanoptimelimit table target threadcount \
    timeseries.granularity zeropadding";

const DEFAULT_RECORDS: u64 = 1_000;
/// Leaves room in a record number for as many inserts again.
const MOST_RECORDS: u64 = (1 << 31) - 1;
const MOST_WARNINGS: usize = 20;

impl Workload {
    /// Reads a workload file, with the overrides on top. Warnings go to standard error.
    pub fn load(path: &Path, overrides: &[(String, String)]) -> Result<Self, Failure> {
        let file = path.display();
        let mut sheet = Sheet::default();
        let workload = properties::read(path).and_then(|properties| {
            properties
                .into_iter()
                .for_each(|property| sheet.add(property));
            for (key, value) in overrides {
                sheet.add(Property::new(key, value, None));
            }
            sheet.resolve()
        });
        for warning in sheet.warnings.iter().take(MOST_WARNINGS) {
            notice(format_args!("warning: {file}: {warning}"));
        }
        if let Some(more @ 1..) = sheet.warnings.len().checked_sub(MOST_WARNINGS) {
            notice(format_args!("warning: {file}: and {more} more"));
        }
        workload.map_err(|cause| Failure::BadInput(format!("{file}: {cause}")))
    }
}

/// The last setting of each known property.
#[derive(Default)]
struct Sheet {
    settings: BTreeMap<&'static str, Property>,
    warnings: Vec<String>,
}

impl Sheet {
    fn add(&mut self, property: Property) {
        let known = || USED.split(' ').chain(WITHOUT_EFFECT.split(' '));
        let (place, is_override) = (place(&property), property.line.is_none());
        // YCSB would pass over `ReadProportion` in silence; its author meant the property.
        let Some(name) = known().find(|name| name.eq_ignore_ascii_case(&property.key)) else {
            let key = excerpt(&property.key);
            let nearest = (self.warnings.len() < MOST_WARNINGS).then(|| near_match(&key, known()));
            let hint = nearest
                .flatten()
                .map(|name| format!("; did you mean `{name}`?"));
            let hint = hint.unwrap_or_default();
            return self.warnings.push(format!(
                "{place}: unknown property `{key}` is ignored{hint}"
            ));
        };
        let value = property.value.clone();
        if let Some(earlier) = self.settings.insert(name, property)
            && earlier.value != value
            && !is_override
        {
            let earlier = self::place(&earlier);
            self.warnings
                .push(format!("{place}: {name} replaces the value from {earlier}"));
        }
    }

    fn resolve(&mut self) -> Result<Workload, String> {
        if self.settings.is_empty() {
            return Err("it sets no YCSB property, so it is not a workload file".into());
        }
        self.refuse_what_is_not_built()?;
        let records = self.integer("recordcount", 1..=MOST_RECORDS)?;
        if records.is_none() {
            self.warnings
                .push(format!("recordcount is not set; using {DEFAULT_RECORDS}"));
        }
        let distributions = [
            ("uniform", Distribution::Uniform),
            ("zipfian", Distribution::Zipfian),
            ("latest", Distribution::Latest),
        ];
        let orders = [
            ("hashed", InsertOrder::Hashed),
            ("ordered", InsertOrder::Ordered),
        ];
        let mut workload = Workload {
            records: records.unwrap_or(DEFAULT_RECORDS),
            insert_budget: 0,
            operations: self.integer("operationcount", 0..=u64::MAX)?.unwrap_or(0),
            field_count: self
                .integer("fieldcount", 1..=u32::MAX.into())?
                .unwrap_or(10),
            field_length: self
                .integer("fieldlength", 1..=u32::MAX.into())?
                .unwrap_or(100),
            mix: self.mix()?,
            distribution: self.choice("requestdistribution", &distributions)?,
            max_scan_length: self
                .integer("maxscanlength", 1..=u16::MAX.into())?
                .unwrap_or(1_000) as u16,
            insert_order: self.choice("insertorder", &orders)?,
        };
        if workload.mix.insert > 0.0 {
            // Enough that a small file's run is not over in microseconds.
            let in_64_mib = (64 << 20) / workload.value_bytes().max(256);
            workload.insert_budget = workload.records.max(in_64_mib);
        }
        Ok(workload)
    }

    /// Running something other than what the file asks for would be worse than refusing.
    fn refuse_what_is_not_built(&self) -> Result<(), String> {
        self.choice("fieldlengthdistribution", &[("constant", ())])?;
        self.choice("scanlengthdistribution", &[("uniform", ())])?;
        self.choice("insertstart", &[("0", ())])?;
        self.choice("minscanlength", &[("1", ())])?;
        // A record is one value, so these change nothing; a typo in them is still worth knowing.
        for name in ["readallfields", "writeallfields"] {
            self.choice(name, &[("true", ()), ("false", ())])?;
        }
        self.parse("workload", |class| {
            let is_core = class.to_ascii_lowercase().ends_with("coreworkload");
            is_core
                .then_some(())
                .ok_or("only YCSB's CoreWorkload is supported".into())
        })?;
        Ok(())
    }

    fn mix(&self) -> Result<Mix, String> {
        let read = self.proportion("readproportion")?.unwrap_or(0.95);
        let update = self.proportion("updateproportion")?.unwrap_or(0.05);
        let insert = self.proportion("insertproportion")?.unwrap_or(0.0);
        let scan = self.proportion("scanproportion")?.unwrap_or(0.0);
        let read_modify_write = self.proportion("readmodifywriteproportion")?.unwrap_or(0.0);
        let total = read + update + insert + scan + read_modify_write;
        if total == 0.0 {
            return Err(
                "readproportion and the other proportions are all 0, so nothing would run".into(),
            );
        }
        Ok(Mix {
            read: read / total,
            update: update / total,
            insert: insert / total,
            scan: scan / total,
            read_modify_write: read_modify_write / total,
        })
    }

    fn proportion(&self, name: &str) -> Result<Option<f64>, String> {
        self.parse(name, |text| match text.parse::<f64>() {
            // `abs` turns -0 into 0.
            Ok(share @ 0.0..=1e15) => Ok(share.abs()),
            _ if text.contains(',') => Err("write a decimal point, not a comma".into()),
            _ => Err("expected a number of 0 or more, such as 0.5".into()),
        })
    }

    fn integer(&self, name: &str, range: RangeInclusive<u64>) -> Result<Option<u64>, String> {
        self.parse(name, |text| match text.parse::<u128>().map(u64::try_from) {
            Ok(Ok(number)) if range.contains(&number) => Ok(number),
            Ok(Ok(number)) if number < *range.start() => {
                Err(format!("expected at least {}", range.start()))
            }
            Ok(_) => Err(format!(
                "too large to run in memory here; the limit is {}",
                range.end()
            )),
            Err(_) => {
                Err("expected a whole number of 0 or more, in digits with no separator".into())
            }
        })
    }

    /// The first choice is the default.
    fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> Result<T, String> {
        let chosen = self.parse(name, |text| {
            let choice = choices
                .iter()
                .find(|(word, _)| word.eq_ignore_ascii_case(text));
            let words = Vec::from_iter(choices.iter().map(|choice| choice.0)).join(" or ");
            choice
                .map(|choice| choice.1)
                .ok_or(format!("not supported; use {words}"))
        })?;
        Ok(chosen.unwrap_or(choices[0].1))
    }

    fn parse<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>, String> {
        let Some(property) = self.settings.get(name) else {
            return Ok(None);
        };
        let value = property.value.as_str();
        parse(value).map(Some).map_err(|cause| {
            let cause = match value {
                "" => "it has no value",
                _ if value.contains(['#', '!']) => "a comment needs a line of its own",
                _ if value.starts_with(['"', '\'']) => "write the value without quotes",
                _ => &cause,
            };
            format!("{}: {name}={}: {cause}", place(property), excerpt(value))
        })
    }
}

fn place(property: &Property) -> String {
    property
        .line
        .map_or("-p".into(), |line| format!("line {line}"))
}

fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}
