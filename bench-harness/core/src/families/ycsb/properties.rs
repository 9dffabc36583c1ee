//! Reads a Java properties file, however it was saved.

use std::path::Path;

use encoding_rs::UTF_8;
use java_properties::{LineContent, PropertiesIter};

use crate::text::{self, trim};

const LARGEST_FILE_MIB: u64 = 1;

pub(super) struct Property {
    pub(super) key: String,
    pub(super) value: String,
    /// `None` for one from the command line.
    pub(super) line: Option<usize>,
}

impl Property {
    pub(super) fn new(key: &str, value: &str, line: Option<usize>) -> Self {
        Self {
            key: trim(key).to_owned(),
            value: trim(value).to_owned(),
            line,
        }
    }
}

pub(super) fn read(path: &Path) -> Result<Vec<Property>, String> {
    // Only a comment can hold anything but ASCII, so a guess at the encoding does no harm.
    let text = text::read(path, LARGEST_FILE_MIB, "a workload file")?;
    parse(&tidy(&text.contents))
}

/// Trims lines and blanks comments, keeping the line numbers. The parser would reject a comment
/// such as `# from C:\users`, which Java accepts.
fn tidy(text: &str) -> String {
    let mut tidied = String::new();
    let mut is_continuation = false;
    for line in text.replace("\r\n", "\n").split(['\n', '\r']).map(trim) {
        let is_comment = !is_continuation && line.starts_with(['#', '!']);
        let kept = if is_comment { "" } else { line };
        is_continuation = kept.bytes().rev().take_while(|&byte| byte == b'\\').count() % 2 == 1;
        tidied.extend(
            kept.chars()
                .map(|c| if c.is_whitespace() { ' ' } else { c }),
        );
        tidied.push('\n');
    }
    tidied
}

fn parse(text: &str) -> Result<Vec<Property>, String> {
    let mut properties = Vec::new();
    for line in PropertiesIter::new_with_encoding(text.as_bytes(), UTF_8) {
        let line = line.map_err(|error| error.to_string())?;
        let number = line.line_number();
        if let LineContent::KVPair(key, value) = line.consume_content() {
            properties.push(Property::new(&key, &value, Some(number)));
        }
    }
    Ok(properties)
}
