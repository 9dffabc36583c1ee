//! Reads YCSB's histogram of field lengths.
//!
//! The first line is `BlockSize` and a number of bytes. Each other line is a bucket and its count.
//! Bucket 0 stands for one block, bucket 1 for two, and so on.

use std::path::Path;

use crate::families::ycsb::lengths::Histogram;
use crate::text;

const LARGEST_FILE_MIB: u64 = 16;

pub(super) fn read(path: &Path) -> Result<Histogram, String> {
    let buckets = text::read(path, LARGEST_FILE_MIB, "a histogram")
        .and_then(|text| parse(&text.contents))
        .map_err(|cause| format!("{}: {cause}", path.display()))?;
    Ok(Histogram {
        path: path.into(),
        buckets,
    })
}

fn parse(text: &str) -> Result<Vec<(u64, u64)>, String> {
    let (mut block_size, mut buckets, mut total) = (None, Vec::new(), 0);
    for (line, text) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
        let cells = text.split(|it: char| it.is_whitespace() || it == ',' || it == ';');
        let cells = cells.map(|cell| text::trim(cell).trim_matches('"'));
        let cells = Vec::from_iter(cells.filter(|cell| !cell.is_empty()));
        let number = |cell: &str| {
            // A spreadsheet may write every number with a point.
            let number = cell
                .strip_suffix(".0")
                .unwrap_or(cell)
                .parse::<u32>()
                .map(u64::from);
            number.map_err(|_| format!("line {line}: expected a whole number of 0 or more"))
        };
        match (block_size, cells.as_slice()) {
            (_, []) => {}
            (_, [comment, ..]) if comment.starts_with('#') => {}
            (None, [name, bytes]) if name.eq_ignore_ascii_case("BlockSize") => {
                block_size = Some(number(bytes)?);
            }
            (None, _) => return Err(format!("line {line}: expected `BlockSize` and a number")),
            (Some(block_size), [bucket, count]) => {
                let (length, count) = ((number(bucket)? + 1) * block_size, number(count)?);
                total += count;
                buckets.extend((count > 0).then_some((length, total)));
            }
            (Some(_), _) => return Err(format!("line {line}: expected a bucket and its count")),
        }
    }
    if buckets.is_empty() {
        return Err("it has no bucket with a count above 0".into());
    }
    Ok(buckets)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_are_multiples_of_the_block_however_they_were_saved() {
        let clean = "BlockSize\t16\n0\t1\n1\t0\n2\t3\n";
        for text in [
            clean.into(),
            clean.replace('\n', "\r\n\r\n"),
            clean.replace('\t', "  "),
            clean.replace('\t', ","),
            clean.replace('\n', ".0\n"),
            format!("# lengths\n{clean}"),
        ] {
            assert_eq!(parse(&text), Ok(vec![(16, 1), (48, 4)]));
        }
    }

    #[test]
    fn damage_is_named_with_its_line() {
        for (text, cause) in [
            ("0\t1", "line 1: expected `BlockSize`"),
            ("BlockSize\t8\n0\t-1", "line 2: expected a whole number"),
            (
                "BlockSize\t8\n0\t1,000",
                "line 2: expected a bucket and its count",
            ),
            ("BlockSize\t8\n0\t0", "no bucket"),
        ] {
            assert!(parse(text).unwrap_err().contains(cause), "{text}");
        }
    }
}
