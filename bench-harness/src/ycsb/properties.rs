//! Reads a Java properties file, however it was saved.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use java_properties::{LineContent, PropertiesIter};

const LARGEST_FILE: u64 = 1 << 20;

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
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read it: {error}"))?;
    if bytes.len() as u64 > LARGEST_FILE {
        return Err("it is over 1 MiB, which is too large for a workload file".into());
    }
    let text = decode(&bytes);
    if text.contains('\0') {
        return Err("it is not a text file in UTF-8, UTF-16 or Latin-1".into());
    }
    parse(&tidy(&text))
}

fn decode(bytes: &[u8]) -> String {
    // Properties are ASCII, so UTF-16 without a mark shows as a zero in every other byte.
    let zeros_from = |offset| {
        bytes
            .iter()
            .skip(offset)
            .step_by(2)
            .filter(|&&byte| byte == 0)
            .count()
    };
    let encoding = match Encoding::for_bom(bytes) {
        Some((marked, _)) => marked,
        None if zeros_from(1) > bytes.len() / 8 => UTF_16LE,
        None if zeros_from(0) > bytes.len() / 8 => UTF_16BE,
        None if str::from_utf8(bytes).is_ok() => UTF_8,
        None => WINDOWS_1252,
    };
    encoding.decode_with_bom_removal(bytes).0.into_owned()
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

/// Also trims a byte-order mark from a joined file, a zero-width space, and DOS's end-of-file mark.
fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace() || ['\u{feff}', '\u{200b}', '\u{1a}'].contains(&c)
    })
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
