//! From the properties of YCSB's `CoreWorkload` to a workload.

use std::ops::Range;
use std::path::Path;

use super::sheet::Sheet;
use super::{InsertOrder, KeyStyle, Mix, Workload, histogram};
use crate::cli::MOST_THREADS;
use crate::failure::Failure;
use crate::families::ycsb::Distribution;
use crate::families::ycsb::lengths::Lengths;
use crate::families::ycsb::properties::{self, Property};
use crate::families::ycsb::records::MOST_DIGITS;
use crate::output::notice;

const DEFAULT_RECORDS: u64 = 1_000;
/// Java's largest `int`. It leaves room in a record number for as many inserts again.
const MOST: u64 = (1 << 31) - 1;

impl Workload {
    /// Reads a workload file, with the overrides on top. Warnings go to standard error.
    pub fn load(path: &Path, overrides: &[(String, String)]) -> Result<Self, Failure> {
        let file = path.display();
        let mut sheet = Sheet::default();
        let workload = properties::read(path).and_then(|properties| {
            for property in properties {
                sheet.add(property);
            }
            for (key, value) in overrides {
                sheet.add(Property::new(key, value, None));
            }
            resolve(&mut sheet, path)
        });
        for warning in sheet.into_warnings() {
            notice(format_args!("warning: {file}: {warning}"));
        }
        workload.map_err(|cause| Failure::BadInput(format!("{file}: {cause}")))
    }
}

fn resolve(sheet: &mut Sheet, path: &Path) -> Result<Workload, String> {
    if sheet.is_empty() {
        return Err("it sets no YCSB property, so it is not a workload file".into());
    }
    check_class(sheet)?;
    let (mix, distribution) = (mix(sheet)?, distribution(sheet)?);
    let (records, requested) = records(sheet, distribution)?;
    let mut workload = Workload {
        records,
        requested,
        insert_budget: 0,
        operations: operations(sheet),
        threads: threads(sheet),
        field_count: sheet.count("fieldcount", u32::MAX.into())?.unwrap_or(10),
        field_lengths: field_lengths(sheet, path)?,
        mix,
        distribution,
        scan_lengths: match scan_lengths(sheet) {
            Err(cause) if mix.scan == 0.0 => {
                sheet.warn(format!("{cause}; it is ignored, as there are no scans"));
                Lengths::Uniform(1..=1_000)
            }
            lengths => lengths?,
        },
        keys: keys(sheet),
    };
    if mix.insert > 0.0 {
        // Enough that a small file's run is not over in microseconds.
        let in_64_mib = (64 << 20) / workload.longest_value().max(256);
        workload.insert_budget = records.max(in_64_mib);
    }
    for name in ["readallfields", "writeallfields"] {
        // Java takes every other value for false.
        if sheet.word(name, &["true"]).is_err() {
            let remark = "ignored; a record is one value, which is read and written whole";
            sheet.remark(name, remark);
        }
    }
    sheet.warn_of_unused();
    Ok(workload)
}

/// Running something other than what the file asks for would be worse than refusing.
fn check_class(sheet: &mut Sheet) -> Result<(), String> {
    match sheet.text("workload").map(str::to_ascii_lowercase) {
        Some(class) if class != "core" && !class.ends_with("coreworkload") => {
            Err(sheet.blame("workload", "only YCSB's CoreWorkload is supported"))
        }
        _ => Ok(()),
    }
}

fn mix(sheet: &mut Sheet) -> Result<Mix, String> {
    let mut weight = |name, default| {
        let weight = sheet.real(name)?.unwrap_or(default);
        if weight.is_nan() || weight < 0.0 {
            sheet.remark(name, "taken for 0, as in YCSB");
        }
        // An eighth, so that the sum of five is finite.
        Ok::<_, String>(if weight > 0.0 { weight / 8.0 } else { 0.0 })
    };
    let read = weight("readproportion", 0.95)?;
    let update = weight("updateproportion", 0.05)?;
    let insert = weight("insertproportion", 0.0)?;
    let scan = weight("scanproportion", 0.0)?;
    let read_modify_write = weight("readmodifywriteproportion", 0.0)?;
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

fn distribution(sheet: &mut Sheet) -> Result<Distribution, String> {
    let names = [
        "uniform",
        "zipfian",
        "latest",
        "sequential",
        "hotspot",
        "exponential",
    ];
    Ok(match sheet.word("requestdistribution", &names)? {
        Some("zipfian") => Distribution::Zipfian,
        Some("latest") => Distribution::Latest,
        Some("sequential") => Distribution::Sequential,
        Some("hotspot") => {
            let mut fraction = |name, default| {
                let fraction = sheet.real(name)?.unwrap_or(default);
                if (0.0..=1.0).contains(&fraction) {
                    return Ok(fraction);
                }
                sheet.remark(
                    name,
                    "it is not from 0 to 1, and is taken for 0, as in YCSB",
                );
                Ok::<_, String>(0.0)
            };
            Distribution::Hotspot {
                records: fraction("hotspotdatafraction", 0.2)?,
                operations: fraction("hotspotopnfraction", 0.8)?,
            }
        }
        Some("exponential") => {
            let percentile = sheet.real("exponential.percentile")?.unwrap_or(95.0);
            let records = sheet.real("exponential.frac")?.unwrap_or(0.857_142_857_1);
            // With other values YCSB never finds a record.
            if !(percentile > 0.0 && percentile <= 100.0) {
                let cause = "expected a number above 0, up to 100";
                return Err(sheet.blame("exponential.percentile", cause));
            }
            if !(0.0..).contains(&records) {
                return Err(sheet.blame("exponential.frac", "expected a number of 0 or more"));
            }
            Distribution::Exponential {
                percentile,
                records,
            }
        }
        _ => Distribution::Uniform,
    })
}

/// The size of the table, and the share of it that this client asks for.
fn records(sheet: &mut Sheet, distribution: Distribution) -> Result<(u64, Range<u64>), String> {
    let start = sheet.count("insertstart", MOST)?.unwrap_or(0);
    let count = sheet.count("insertcount", MOST)?;
    // To YCSB, 0 and no value both mean that there is no limit.
    let records = sheet.count("recordcount", MOST)?.filter(|&it| it > 0);
    let records = records.unwrap_or_else(|| {
        let records = start + count.filter(|&it| it > 0).unwrap_or(DEFAULT_RECORDS);
        sheet.warn(format!("recordcount is not set, or is 0; using {records}"));
        records
    });
    if records > MOST {
        return Err(sheet.blame("insertstart", "too large to run in memory here"));
    }
    let requested = start..count.map_or(records, |count| start + count);
    if count.is_some() && requested.end > records {
        let cause = format!("insertstart + insertcount must not exceed recordcount, {records}");
        return Err(sheet.blame("insertcount", &cause));
    }
    let remark = match distribution {
        _ if requested == (0..records) => return Ok((records, requested)),
        _ if requested.is_empty() => "ignored, as it leaves no record to ask for",
        Distribution::Latest | Distribution::Exponential { .. } => {
            "ignored, as this distribution counts back from the newest record"
        }
        _ => return Ok((records, requested)),
    };
    sheet.remark("insertstart", remark);
    sheet.remark("insertcount", remark);
    Ok((records, 0..records))
}

fn operations(sheet: &mut Sheet) -> u64 {
    let count = sheet.count("operationcount", u64::MAX);
    if !matches!(count, Ok(Some(0))) {
        sheet.remark("operationcount", "ignored; runs are timed, by --duration");
    }
    count.ok().flatten().unwrap_or(0)
}

fn threads(sheet: &mut Sheet) -> Option<u64> {
    let threads = sheet.integer("threadcount", 1..=i64::MAX);
    let threads = sheet.or_ignored(threads)?.cast_unsigned();
    if threads > MOST_THREADS {
        sheet.remark("threadcount", &format!("using the most, {MOST_THREADS}"));
    }
    Some(threads.min(MOST_THREADS))
}

fn field_lengths(sheet: &mut Sheet, workload_file: &Path) -> Result<Lengths, String> {
    let names = ["constant", "uniform", "zipfian", "histogram"];
    let name = sheet.word("fieldlengthdistribution", &names)?;
    if name == Some("histogram") {
        let named = Path::new(sheet.text("fieldlengthhistogram").unwrap_or("hist.txt"));
        // YCSB looks in the working folder alone.
        let beside = workload_file.with_file_name("").join(named);
        let is_beside = !named.exists() && beside.exists();
        return histogram::read(if is_beside { &beside } else { named })
            .map(|histogram| Lengths::Histogram(histogram.into()))
            .map_err(|cause| sheet.blame("fieldlengthhistogram", &cause));
    }
    let longest = sheet.count("fieldlength", u32::MAX.into())?.unwrap_or(100);
    match name {
        Some("uniform" | "zipfian") => between(sheet, name, "minfieldlength", longest),
        _ => Ok(Lengths::Constant(longest)),
    }
}

fn scan_lengths(sheet: &mut Sheet) -> Result<Lengths, String> {
    let name = sheet.word("scanlengthdistribution", &["uniform", "zipfian"])?;
    let longest = sheet.count("maxscanlength", MOST)?.unwrap_or(1_000);
    between(sheet, name, "minscanlength", longest)
}

fn between(
    sheet: &mut Sheet,
    distribution: Option<&str>,
    minimum: &'static str,
    longest: u64,
) -> Result<Lengths, String> {
    let shortest = sheet.count(minimum, u32::MAX.into())?.unwrap_or(1);
    if shortest > longest {
        sheet.remark(
            minimum,
            &format!("it is above the maximum; using {longest}"),
        );
    }
    let range = shortest.min(longest)..=longest;
    Ok(match distribution {
        Some("zipfian") => Lengths::Zipfian(range),
        _ => Lengths::Uniform(range),
    })
}

fn keys(sheet: &mut Sheet) -> KeyStyle {
    let order = match sheet.word("insertorder", &["hashed", "ordered"]) {
        Ok(None | Some("hashed")) => InsertOrder::Hashed,
        Ok(Some(_)) => InsertOrder::Ordered,
        Err(cause) => {
            sheet.warn(format!("{cause}; it is taken for ordered, as in YCSB"));
            InsertOrder::Ordered
        }
    };
    let digits = sheet.integer("zeropadding", i64::MIN..=i64::MAX);
    let digits = sheet.or_ignored(digits).unwrap_or(1);
    if digits > MOST_DIGITS.into() {
        let remark = format!("padding past {MOST_DIGITS} digits is ignored; keys keep their order");
        sheet.remark("zeropadding", &remark);
    }
    KeyStyle {
        order,
        fewest_digits: digits.clamp(1, MOST_DIGITS.into()) as u8,
    }
}
