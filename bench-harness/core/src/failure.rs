//! Why a command did not succeed.

use std::process::ExitCode;
use std::{fmt, io};

#[derive(Debug)]
pub enum Failure {
    /// An option or a file is wrong, or asks for more than this machine has.
    BadInput(String),
    /// This many results did not verify.
    Unverified(usize),
    Output(io::Error),
}

impl Failure {
    pub fn exit_code(&self) -> ExitCode {
        match self {
            Self::BadInput(_) => ExitCode::from(2),
            Self::Unverified(_) | Self::Output(_) => ExitCode::from(1),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BadInput(cause) => f.write_str(cause),
            Self::Unverified(count) => write!(
                f,
                "{count} result(s) failed verification or made no progress"
            ),
            Self::Output(error) => write!(f, "cannot write the results: {error}"),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}

impl From<sync_core::PlacementError> for Failure {
    fn from(error: sync_core::PlacementError) -> Self {
        Self::BadInput(error.to_string())
    }
}

/// The known name that `name` is probably a slip for.
pub fn near_match<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    let distances = known
        .into_iter()
        .map(|known| (strsim::damerau_levenshtein(&name, known), known));
    let (distance, nearest) = distances.min()?;
    (distance <= 1 + nearest.len() / 5).then_some(nearest)
}

/// The error for a `name` that is none of `known`.
pub fn unknown(what: &str, name: &str, known: &[&str]) -> Failure {
    let hint = near_match(name, known.iter().copied())
        .map(|nearest| format!(" (did you mean `{nearest}`?)"))
        .unwrap_or_default();
    let known = known.join(", ");
    Failure::BadInput(format!(
        "unknown {what} `{name}`{hint}; choose from {known}"
    ))
}
