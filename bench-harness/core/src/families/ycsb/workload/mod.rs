//! What a workload is.

mod histogram;
mod load;
mod sheet;

use std::fmt;
use std::ops::Range;

use super::distribution::Distribution;
use super::lengths::Lengths;

#[derive(Clone, Debug)]
pub struct Workload {
    /// Loaded before the run.
    pub records: u64,
    /// The loaded records that requests fall on, unless they favour the newest. It is never empty.
    pub requested: Range<u64>,
    /// A run ends early once it has inserted this many.
    pub insert_budget: u64,
    /// Kept from a file for printing; runs are timed, not counted.
    pub operations: u64,
    /// The default for `--threads`.
    pub threads: Option<u64>,
    pub field_count: u64,
    pub field_lengths: Lengths,
    pub mix: Mix,
    pub distribution: Distribution,
    pub scan_lengths: Lengths,
    pub keys: KeyStyle,
}

/// The shares of the operations. They add up to one.
#[derive(Clone, Copy, Debug)]
pub struct Mix {
    pub read: f64,
    pub update: f64,
    pub insert: f64,
    pub scan: f64,
    pub read_modify_write: f64,
}

/// How a record's number becomes a string key.
#[derive(Clone, Copy, Debug)]
pub struct KeyStyle {
    pub order: InsertOrder,
    /// Shorter numbers get leading zeros.
    pub fewest_digits: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InsertOrder {
    Hashed,
    Ordered,
}

impl Mix {
    pub const NONE: Self = Self {
        read: 0.0,
        update: 0.0,
        insert: 0.0,
        scan: 0.0,
        read_modify_write: 0.0,
    };
    pub const A: Self = Self {
        read: 0.5,
        update: 0.5,
        ..Self::NONE
    };
    pub const B: Self = Self {
        read: 0.95,
        update: 0.05,
        ..Self::NONE
    };
    pub const C: Self = Self {
        read: 1.0,
        ..Self::NONE
    };
    pub const D: Self = Self {
        read: 0.95,
        insert: 0.05,
        ..Self::NONE
    };
    pub const LOAD: Self = Self {
        insert: 1.0,
        ..Self::NONE
    };

    pub fn has_updates(self) -> bool {
        self.update + self.read_modify_write > 0.0
    }

    /// Reads, and this share of updates.
    pub fn updating(update: f64) -> Self {
        Self {
            read: 1.0 - update,
            update,
            ..Self::NONE
        }
    }
}

impl Workload {
    /// With one field of 100 bytes, and room to insert as many records again.
    pub fn new(records: u64, mix: Mix, distribution: Distribution) -> Self {
        Self {
            records,
            insert_budget: if mix.insert > 0.0 { records } else { 0 },
            requested: 0..records.max(1),
            operations: 0,
            threads: None,
            field_count: 1,
            field_lengths: Lengths::Constant(100),
            mix,
            distribution,
            scan_lengths: Lengths::Uniform(1..=1_000),
            keys: KeyStyle {
                order: InsertOrder::Hashed,
                fewest_digits: 1,
            },
        }
    }

    /// Fills an empty store that was given no capacity.
    pub fn fill(records: u64) -> Self {
        Self {
            insert_budget: records,
            ..Self::new(0, Mix::LOAD, Distribution::Uniform)
        }
    }

    /// The most records that a run can reach.
    pub fn capacity(&self) -> u64 {
        self.records + self.insert_budget
    }

    /// In bytes.
    pub fn longest_value(&self) -> u64 {
        let longest_field = *self.field_lengths.range().end();
        self.field_count.saturating_mul(longest_field)
    }

    /// The properties that say what runs. The rarer ones are left out while they have their defaults.
    fn properties(&self) -> Vec<(&'static str, String)> {
        let mut all = Vec::new();
        let mut set = |name, value: &dyn fmt::Display| all.push((name, value.to_string()));
        // Hides the noise that normalising leaves in the last digits.
        let share = |share: f64| (share * 1e12).round() / 1e12;
        set("readproportion", &share(self.mix.read));
        set("updateproportion", &share(self.mix.update));
        set("insertproportion", &share(self.mix.insert));
        set("scanproportion", &share(self.mix.scan));
        set(
            "readmodifywriteproportion",
            &share(self.mix.read_modify_write),
        );
        set("recordcount", &self.records);
        set("operationcount", &self.operations);
        if self.requested != (0..self.records) {
            set("insertstart", &self.requested.start);
            set("insertcount", &(self.requested.end - self.requested.start));
        }
        if let Some(threads) = self.threads {
            set("threadcount", &threads);
        }

        let (fields, scans) = (self.field_lengths.range(), self.scan_lengths.range());
        set("fieldcount", &self.field_count);
        match &self.field_lengths {
            Lengths::Constant(length) => set("fieldlength", length),
            Lengths::Histogram(histogram) => {
                let path = histogram.path.display().to_string();
                set("fieldlengthhistogram", &path.replace('\\', "\\\\"));
            }
            Lengths::Uniform(_) | Lengths::Zipfian(_) => {
                set("minfieldlength", fields.start());
                set("fieldlength", fields.end());
            }
        }
        if !matches!(self.field_lengths, Lengths::Constant(_)) {
            set("fieldlengthdistribution", &self.field_lengths.name());
        }
        set("scanlengthdistribution", &self.scan_lengths.name());
        set("maxscanlength", scans.end());
        if *scans.start() != 1 {
            set("minscanlength", scans.start());
        }

        let order = match self.keys.order {
            InsertOrder::Hashed => "hashed",
            InsertOrder::Ordered => "ordered",
        };
        set("insertorder", &order);
        if self.keys.fewest_digits > 1 {
            set("zeropadding", &self.keys.fewest_digits);
        }
        let distribution = match self.distribution {
            Distribution::Uniform => "uniform",
            Distribution::Zipfian => "zipfian",
            Distribution::Latest => "latest",
            Distribution::Sequential => "sequential",
            Distribution::Hotspot {
                records,
                operations,
            } => {
                set("hotspotdatafraction", &records);
                set("hotspotopnfraction", &operations);
                "hotspot"
            }
            Distribution::Exponential {
                percentile,
                records,
            } => {
                set("exponential.percentile", &percentile);
                set("exponential.frac", &records);
                "exponential"
            }
        };
        set("requestdistribution", &distribution);
        all
    }
}

/// Sorted `key=value` lines, which make a workload file again.
impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut sorted = std::collections::BTreeMap::new();
        sorted.extend(self.properties());
        sorted
            .iter()
            .try_for_each(|(name, value)| writeln!(f, "{name}={value}"))
    }
}
