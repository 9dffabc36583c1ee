//! A file's properties, read as Java reads them. Whatever is not used gets a warning.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::failure::near_match;
use crate::families::ycsb::properties::Property;

/// These say what runs, at least beside some values of the others.
const WORKLOAD: &str = "exponential.frac exponential.percentile fieldcount fieldlength \
    fieldlengthdistribution fieldlengthhistogram hotspotdatafraction hotspotopnfraction insertcount \
    insertorder insertproportion insertstart maxscanlength minfieldlength minscanlength \
    operationcount readallfields readmodifywriteproportion readproportion recordcount \
    requestdistribution scanlengthdistribution scanproportion threadcount updateproportion workload \
    writeallfields zeropadding";
/// These set up YCSB's own client, its reports, or a database.
const CLIENT: &str = "columnfamily core_workload_insertion_retry_interval \
    core_workload_insertion_retry_limit dataintegrity db discardscannedrecord dotransactions exporter \
    exportfile fieldnameprefix hdrhistogram.fileoutput hdrhistogram.output.path \
    hdrhistogram.percentiles histogram.buckets label latencytrackederrors maxexecutiontime \
    maxscanrate measurement.histogram.verbose measurement.interval measurement.raw.no_summary \
    measurement.raw.output_file measurement.trackjvm measurementtype readallfieldsbyname \
    reportlatencyforeacherror scanoptimelimit status status.interval table target \
    timeseries.granularity";

/// A file with more is unlikely to be a workload at all.
const MOST_WARNINGS: usize = 200;

/// The last setting of each known property.
#[derive(Default)]
pub(super) struct Sheet {
    settings: BTreeMap<&'static str, Property>,
    /// The names that have been asked for.
    used: Vec<&'static str>,
    warnings: Vec<String>,
}

impl Sheet {
    pub(super) fn add(&mut self, property: Property) {
        let known = || WORKLOAD.split(' ').chain(CLIENT.split(' '));
        let (place, is_override) = (place(&property), property.line.is_none());
        // YCSB would pass over `ReadProportion` in silence; its author meant the property.
        let Some(name) = known().find(|name| name.eq_ignore_ascii_case(&property.key)) else {
            let key = excerpt(&property.key);
            let nearest = (self.warnings.len() < MOST_WARNINGS).then(|| near_match(&key, known()));
            let hint = nearest
                .flatten()
                .map(|name| format!("; did you mean `{name}`?"));
            let hint = hint.unwrap_or_default();
            return self.warn(format!(
                "{place}: unknown property `{key}` is ignored{hint}"
            ));
        };
        let value = property.value.clone();
        if let Some(earlier) = self.settings.insert(name, property)
            && earlier.value != value
            && !is_override
        {
            let earlier = self::place(&earlier);
            self.warn(format!("{place}: {name} replaces the value from {earlier}"));
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.settings.is_empty()
    }

    pub(super) fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
    }

    /// Warns of a property, if it is set.
    pub(super) fn remark(&mut self, name: &'static str, remark: &str) {
        if self.text(name).is_some() {
            self.warn(self.blame(name, remark));
        }
    }

    /// The value if it is valid. A property that cannot matter is never an error.
    pub(super) fn or_ignored<T>(&mut self, value: Result<Option<T>, String>) -> Option<T> {
        value.unwrap_or_else(|cause| {
            self.warn(format!("{cause}; it is ignored"));
            None
        })
    }

    pub(super) fn warn_of_unused(&mut self) {
        for (names, reason) in [
            (WORKLOAD, "not used by this workload's distributions"),
            (CLIENT, "without effect on a timed run in memory"),
        ] {
            let is_unused =
                |name: &&str| self.settings.contains_key(name) && !self.used.contains(name);
            let unused = Vec::from_iter(names.split(' ').filter(is_unused)).join(", ");
            if !unused.is_empty() {
                self.warnings
                    .insert(0, format!("ignored, as {reason}: {unused}"));
            }
        }
    }

    pub(super) fn into_warnings(mut self) -> Vec<String> {
        if let Some(more @ 1..) = self.warnings.len().checked_sub(MOST_WARNINGS) {
            self.warnings.truncate(MOST_WARNINGS);
            self.warn(format!("and {more} more"));
        }
        self.warnings
    }

    pub(super) fn text(&mut self, name: &'static str) -> Option<&str> {
        self.used.push(name);
        self.settings.get(name).map(|it| it.value.as_str())
    }

    /// A message that names the property, its place and its value.
    pub(super) fn blame(&self, name: &str, cause: &str) -> String {
        match self.settings.get(name) {
            Some(it) => format!("{}: {name}={}: {cause}", place(it), excerpt(&it.value)),
            None => format!("{name}: {cause}"),
        }
    }

    /// Any number that Java's `parseDouble` takes, but for infinities.
    pub(super) fn real(&mut self, name: &'static str) -> Result<Option<f64>, String> {
        self.parse(name, &|text| match java_double(text) {
            Some(number) if number.is_infinite() => Err("expected a number that is finite".into()),
            Some(number) => Ok(number),
            None if text.contains(',') => Err("write a decimal point, not a comma".into()),
            None => Err("expected a number, such as 0.5".into()),
        })
    }

    pub(super) fn integer(
        &mut self,
        name: &'static str,
        range: RangeInclusive<i64>,
    ) -> Result<Option<i64>, String> {
        self.parse(name, &|text| match text.parse::<i128>() {
            Ok(number) if number < i128::from(*range.start()) => {
                Err(format!("expected at least {}", range.start()))
            }
            Ok(number) if number > i128::from(*range.end()) => Err(format!(
                "too large to run in memory here; the limit is {}",
                range.end()
            )),
            Ok(number) => Ok(number as i64),
            Err(_) => Err("expected a whole number, in digits with no separator".into()),
        })
    }

    /// A whole number from 0 to `most`.
    pub(super) fn count(&mut self, name: &'static str, most: u64) -> Result<Option<u64>, String> {
        let count = self.integer(name, 0..=most.try_into().unwrap_or(i64::MAX))?;
        Ok(count.map(i64::cast_unsigned))
    }

    /// One of the `words`, in any case.
    pub(super) fn word(
        &mut self,
        name: &'static str,
        words: &[&'static str],
    ) -> Result<Option<&'static str>, String> {
        self.parse(name, &|text| {
            let word = words.iter().find(|word| word.eq_ignore_ascii_case(text));
            word.copied()
                .ok_or_else(|| format!("expected {}", words.join(" or ")))
        })
    }

    fn parse<T>(
        &mut self,
        name: &'static str,
        parse: &dyn Fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>, String> {
        let Some(value) = self.text(name).map(str::to_owned) else {
            return Ok(None);
        };
        parse(&value).map(Some).map_err(|cause| {
            let cause = match value.as_str() {
                "" => "it has no value",
                _ if value.contains(['#', '!']) => "a comment needs a line of its own",
                _ if value.starts_with(['"', '\'']) => "write the value without quotes",
                _ => &cause,
            };
            self.blame(name, cause)
        })
    }
}

/// Java also takes a suffix for the type, and hexadecimal with a binary exponent.
fn java_double(text: &str) -> Option<f64> {
    if let Ok(number) = text.parse() {
        return Some(number);
    }
    let text = text.to_ascii_lowercase();
    let text = text.strip_suffix(['d', 'f']).unwrap_or(&text);
    let Some((sign @ ("" | "+" | "-"), hexadecimal)) = text.split_once("0x") else {
        return text.parse().ok();
    };
    let (digits, exponent) = hexadecimal.split_once('p')?;
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let mantissa = i128::from_str_radix(&format!("{sign}{whole}{fraction}"), 16).ok()?;
    let exponent = exponent.parse::<i32>().ok()?;
    Some(mantissa as f64 * 2f64.powi(exponent.saturating_sub(4 * fraction.len() as i32)))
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
