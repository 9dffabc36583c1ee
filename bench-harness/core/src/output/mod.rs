//! Results go to standard output, and everything else to standard error.

pub mod csv;
mod table;

use std::fmt::Display;
use std::io::{self, Write};

use crate::cli::Format;
use crate::record::Record;
pub use table::{ran_side_by_side, three_digits};

/// Prints results as they come, so that an interrupted run loses none.
pub struct Printer<'a> {
    out: &'a mut dyn Write,
    format: Format,
    is_first_row: bool,
    /// The rows of the experiment in progress.
    rows: Vec<Vec<Record>>,
}

impl<'a> Printer<'a> {
    pub fn new(out: &'a mut dyn Write, format: Format) -> Self {
        Self {
            out,
            format,
            is_first_row: true,
            rows: Vec::new(),
        }
    }

    /// Prints every contender of one case at one thread count.
    pub fn row(&mut self, row: Vec<Record>) -> io::Result<()> {
        let Some(first) = row.first() else {
            return Ok(());
        };
        let out = &mut *self.out;
        match self.format {
            Format::Table => {
                if self.is_first_row {
                    writeln!(out, "{}", first.machine)?;
                }
                if self.rows.is_empty() {
                    table::heading(out, first)?;
                }
                table::row(out, &row)?;
            }
            Format::Json => {
                for record in &row {
                    writeln!(out, "{}", serde_json::to_string(record)?)?;
                }
            }
            Format::Csv => out.write_all(&csv::rows(&row, self.is_first_row)?)?,
        }
        self.is_first_row = false;
        self.rows.push(row);
        Ok(())
    }

    pub fn end_experiment(&mut self) -> io::Result<()> {
        let rows = std::mem::take(&mut self.rows);
        match self.format {
            Format::Table => table::summary(self.out, &rows),
            Format::Json | Format::Csv => Ok(()),
        }
    }
}

/// Prints a line on standard error, if that is still open.
pub fn notice(message: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&message.to_string()));
}

/// Text from a file or an argument must not drive the terminal, nor hide a stray character.
pub fn printable(text: &str) -> String {
    let mut shown = String::new();
    for character in text.chars() {
        match character {
            '\\' | '\'' | '"' => shown.push(character),
            _ => shown.extend(character.escape_debug()),
        }
    }
    shown
}
