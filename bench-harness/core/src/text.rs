//! Reads a text file, however it was saved.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub struct Text {
    pub contents: String,
    /// It was not Unicode, and has been taken for Windows-1252.
    pub is_guessed: bool,
}

/// `kind` is what the file is meant to be.
pub fn read(path: &Path, most_mib: u64, kind: &str) -> Result<Text, String> {
    let (mut bytes, most) = (Vec::new(), most_mib << 20);
    File::open(path)
        .and_then(|file| file.take(most + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read it: {error}"))?;
    if bytes.len() as u64 > most {
        return Err(format!(
            "it is over {most_mib} MiB, which is too large for {kind}"
        ));
    }
    let text = decode(&bytes);
    if text.contents.contains('\0') {
        return Err("it is not a text file in UTF-8, UTF-16 or Latin-1".into());
    }
    Ok(text)
}

fn decode(bytes: &[u8]) -> Text {
    // Our files are mostly ASCII, so UTF-16 without a mark shows as a zero in every other byte.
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
    Text {
        contents: encoding.decode_with_bom_removal(bytes).0.into_owned(),
        is_guessed: encoding == WINDOWS_1252,
    }
}

/// Also trims a byte-order mark from a joined file, a zero-width space, and DOS's end-of-file mark.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace() || ['\u{feff}', '\u{200b}', '\u{1a}'].contains(&c)
    })
}
