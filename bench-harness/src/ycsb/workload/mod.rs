//! What a workload is.

mod load;

use std::fmt;

#[derive(Clone, Copy, Debug)]
pub struct Workload {
    /// Loaded before the run.
    pub records: u64,
    /// A run ends early once it has inserted this many.
    pub insert_budget: u64,
    /// Kept from a file for printing; runs are timed, not counted.
    pub operations: u64,
    pub field_count: u64,
    pub field_length: u64,
    pub mix: Mix,
    pub distribution: Distribution,
    pub max_scan_length: u16,
    pub insert_order: InsertOrder,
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Distribution {
    Uniform,
    Zipfian,
    Latest,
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
            operations: 0,
            field_count: 1,
            field_length: 100,
            mix,
            distribution,
            max_scan_length: 1_000,
            insert_order: InsertOrder::Hashed,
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

    pub fn value_bytes(&self) -> u64 {
        self.field_count.saturating_mul(self.field_length)
    }
}

/// Sorted `key=value` lines, which make a workload file again.
impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Hides the noise that normalising leaves in the last digits.
        let share = |share: f64| (share * 1e12).round() / 1e12;
        let name = |choice: &dyn fmt::Debug| format!("{choice:?}").to_lowercase();
        writeln!(f, "fieldcount={}", self.field_count)?;
        writeln!(f, "fieldlength={}", self.field_length)?;
        writeln!(f, "insertorder={}", name(&self.insert_order))?;
        writeln!(f, "insertproportion={}", share(self.mix.insert))?;
        writeln!(f, "maxscanlength={}", self.max_scan_length)?;
        writeln!(f, "operationcount={}", self.operations)?;
        writeln!(
            f,
            "readmodifywriteproportion={}",
            share(self.mix.read_modify_write)
        )?;
        writeln!(f, "readproportion={}", share(self.mix.read))?;
        writeln!(f, "recordcount={}", self.records)?;
        writeln!(f, "requestdistribution={}", name(&self.distribution))?;
        writeln!(f, "scanlengthdistribution=uniform")?;
        writeln!(f, "scanproportion={}", share(self.mix.scan))?;
        writeln!(f, "updateproportion={}", share(self.mix.update))
    }
}
