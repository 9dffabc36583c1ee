//! Results for a spreadsheet: the fields of the JSON form, with the machine in one column.

use std::io;

use serde_json::Value;

use crate::record::Record;

const COLUMNS: &str = "format crate experiment case contender role threads ops_per_sec min max \
    parallelism verified p50_ns p99_ns seed repeats duration_ms size full cpu_node memory_node machine";

/// A new column goes last, so that every earlier one keeps its place.
const LATER_COLUMNS: &str = "bytes_per_entry abort_ratio spread trailed copied gathered \
    busy run stalled caveat fault sums_per_sec";

pub(super) fn rows(records: &[Record], with_header: bool) -> io::Result<Vec<u8>> {
    let mut objects = Vec::new();
    for record in records {
        let mut fields = serde_json::to_value(record)?;
        fields["machine"] = record.machine.to_string().into();
        objects.push(fields);
    }
    table(&format!("{COLUMNS} {LATER_COLUMNS}"), &objects, with_header)
}

/// A row for each object. `columns` names the fields, with spaces between them.
pub fn table(columns: &str, objects: &[Value], with_header: bool) -> io::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    if with_header {
        writer.write_record(columns.split(' '))?;
    }
    for fields in objects {
        writer.write_record(columns.split(' ').map(|column| cell(&fields[column])))?;
    }
    writer.into_inner().map_err(|error| error.into_error())
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        // A spreadsheet would run this as a formula.
        Value::String(text) if text.trim_start().starts_with(['=', '+', '-', '@']) => {
            format!("'{text}")
        }
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
