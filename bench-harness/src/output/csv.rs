//! Results for a spreadsheet: the fields of the JSON form, with the machine in one column.

use std::io;

use serde_json::Value;

use crate::contender::Metric;
use crate::record::Record;

const COLUMNS: &str = "format crate experiment case contender role threads ops_per_sec min max \
    parallelism verified p50_ns p99_ns seed repeats duration_ms size full cpu_node memory_node machine";

pub(super) fn rows(records: &[Record], with_header: bool) -> io::Result<Vec<u8>> {
    let columns = COLUMNS.split(' ').chain(Metric::ALL.map(<&str>::from));
    let mut writer = csv::Writer::from_writer(Vec::new());
    if with_header {
        writer.write_record(columns.clone())?;
    }
    for record in records {
        let mut fields = serde_json::to_value(record)?;
        fields["machine"] = record.machine.to_string().into();
        writer.write_record(columns.clone().map(|column| cell(&fields[column])))?;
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
