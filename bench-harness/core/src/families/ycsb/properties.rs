//! Reads a Java properties file, however it was saved.
//!
//! The `java-properties` crate would bring a regular-expression engine into the first build, and it
//! rejects a comment such as `# from C:\users`, which Java accepts.

use std::path::Path;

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
    parse(&text.contents)
}

fn parse(text: &str) -> Result<Vec<Property>, String> {
    let text = text.replace("\r\n", "\n");
    let (mut lines, mut properties) = ((1..).zip(text.split(['\n', '\r']).map(trim)), Vec::new());
    while let Some((number, first)) = lines.next() {
        if first.is_empty() || first.starts_with(['#', '!']) {
            continue;
        }
        let mut entry = first.to_owned();
        while entry
            .bytes()
            .rev()
            .take_while(|&byte| byte == b'\\')
            .count()
            % 2
            == 1
        {
            entry.pop();
            entry.push_str(lines.next().unwrap_or_default().1);
        }
        let blame = |cause| format!("line {number}: {cause}");
        let (key, value) = split(&entry);
        let (key, value) = (
            unescape(key).map_err(blame)?,
            unescape(value).map_err(blame)?,
        );
        properties.push(Property::new(&key, &value, Some(number)));
    }
    Ok(properties)
}

/// A key ends at the first `=`, `:` or space that is not escaped.
fn split(entry: &str) -> (&str, &str) {
    let mut is_escaped = false;
    let end = entry.find(|it: char| {
        let is_end = !is_escaped && (it == '=' || it == ':' || it.is_whitespace());
        is_escaped = !is_escaped && it == '\\';
        is_end
    });
    let (key, rest) = entry.split_at(end.unwrap_or(entry.len()));
    let rest = rest.trim_start();
    (key, rest.strip_prefix(['=', ':']).unwrap_or(rest))
}

fn unescape(text: &str) -> Result<String, &'static str> {
    let (mut units, mut rest) = (Vec::new(), text.chars());
    while let Some(next) = rest.next() {
        let plain = match (next, (next == '\\').then(|| rest.next()).flatten()) {
            (_, Some('u')) => {
                let digit = |unit: u32, _| Some(unit << 4 | rest.next()?.to_digit(16)?);
                let unit = (0..4).try_fold(0, digit);
                units.push(
                    unit.ok_or("an escape needs four hexadecimal digits, as in \\uxxxx")? as u16,
                );
                continue;
            }
            (_, Some('t')) => '\t',
            (_, Some('n')) => '\n',
            (_, Some('r')) => '\r',
            (_, Some('f')) => '\x0c',
            (_, Some(plain)) | (plain, None) => plain,
        };
        units.extend_from_slice(plain.encode_utf16(&mut [0; 2]));
    }
    Ok(String::from_utf16_lossy(&units))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_are_read_as_java_reads_them() {
        for (text, key, value) in [
            ("a = = b", "a", "= b"),
            ("a:b:c", "a", "b:c"),
            ("alone", "alone", ""),
            (r"a\=b\ c d", "a=b c", "d"),
            (r"path=C:\\new\\", "path", r"C:\new\"),
            (r"a=\u0041\ud83e\udd80\tb\q", "a", "A🦀\tbq"),
            ("a=b\\\n  # c\\", "a", "b# c"),
            ("# \\u\\\n\nb=1", "b", "1"),
        ] {
            let found = parse(text).unwrap();
            let found = Vec::from_iter(found.iter().map(|it| (&*it.key, &*it.value)));
            assert_eq!(found, [(key, value)], "{text}");
        }
    }
}
