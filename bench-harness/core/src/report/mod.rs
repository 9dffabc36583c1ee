//! One self-contained page of charts, from fresh or saved results.

mod chart;
mod compare;
mod page;
mod saved;
mod study;

use std::fs::{self, OpenOptions};
use std::path::{Path, PathBuf};

use crate::experiment::Suites;
use crate::failure::Failure;
use crate::record::Record;
pub use compare::compare;
use saved::Saved;
use study::Study;

/// A file that is known to be writable. What it holds stays until the page is ready.
pub struct Destination<'a>(&'a Path);

impl<'a> Destination<'a> {
    pub fn new(path: &'a Path) -> Result<Self, Failure> {
        let is_new = fs::symlink_metadata(path).is_err();
        let probe = OpenOptions::new()
            .append(true)
            .create(true)
            .open(path)
            .map(drop);
        let cleaned = probe.and_then(|()| {
            if is_new {
                fs::remove_file(path)
            } else {
                Ok(())
            }
        });
        cleaned.map_err(|error| {
            Failure::BadInput(format!("{}: cannot write it: {error}", path.display()))
        })?;
        Ok(Self(path))
    }

    pub fn write_fresh(&self, records: &[Record], suites: Suites) -> Result<(), Failure> {
        let saved = records
            .iter()
            .map(|record| serde_json::from_value(serde_json::to_value(record)?));
        let saved: Result<Vec<Saved>, _> = saved.collect();
        self.write(&Study::group(saved.map_err(std::io::Error::from)?), suites)
    }

    fn write(&self, studies: &[Study], suites: Suites) -> Result<(), Failure> {
        let wants_chart = self
            .0
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("svg"));
        let text = if wants_chart {
            chart::overview(studies)
        } else {
            page::render(studies, suites)
        };
        let name_file =
            |error: std::io::Error| std::io::Error::other(format!("{}: {error}", self.0.display()));
        Ok(fs::write(self.0, text).map_err(name_file)?)
    }
}

pub fn from_files(files: &[PathBuf], out: &Path, suites: Suites) -> Result<(), Failure> {
    let mut studies = Vec::new();
    for file in files {
        studies.extend(read_studies(file)?);
        if same_file::is_same_file(file, out).unwrap_or(false) {
            return Err(blame(file, "--out would overwrite these results"));
        }
    }
    Destination::new(out)?.write(&studies, suites)
}

fn read_studies(file: &Path) -> Result<Vec<Study>, Failure> {
    Ok(Study::group(
        saved::read(file).map_err(|cause| blame(file, &cause))?,
    ))
}

fn blame(file: &Path, cause: &str) -> Failure {
    Failure::BadInput(format!("{}: {cause}", file.display()))
}
