//! A checkpoint on disk: little-endian words, ending in a checksum.
//!
//! The words are a magic number, the number of clients, each client's last sequence number, and
//! then keys and values in turn.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::store::Page;

const MAGIC: u64 = u64::from_le_bytes(*b"epvs-cp1");

/// A store's contents at one moment.
pub struct Cut {
    pub pages: Vec<Arc<Page>>,
    pub last_applied: Vec<u64>,
}

impl Cut {
    pub fn entries(&self) -> impl Iterator<Item = (&u64, &u64)> {
        self.pages.iter().flat_map(|page| page.iter())
    }
}

/// Where a checkpoint is written before it replaces the one at `path`.
pub fn draft_of(path: &Path) -> PathBuf {
    let mut draft = path.as_os_str().to_owned();
    draft.push(".draft");
    draft.into()
}

/// Replaces the file in one step, so a crash leaves either the old checkpoint or the new one.
pub fn write(path: &Path, cut: &Cut) -> io::Result<()> {
    let header = [MAGIC, cut.last_applied.len() as u64];
    let entries = cut.entries().flat_map(|(key, value)| [key, value]);
    let mut out = BufWriter::new(File::create(draft_of(path))?);
    let mut checksum = 0;
    for &word in header.iter().chain(&cut.last_applied).chain(entries) {
        checksum = mix(checksum, word);
        out.write_all(&word.to_le_bytes())?;
    }
    out.write_all(&checksum.to_le_bytes())?;
    out.into_inner()?.sync_all()?;
    fs::rename(draft_of(path), path)?;
    // The rename survives a power cut only once the folder is on disk too.
    if cfg!(unix) {
        let path = std::path::absolute(path)?;
        File::open(path.parent().unwrap_or(&path))?.sync_all()?;
    }
    Ok(())
}

pub fn read(path: &Path) -> io::Result<Cut> {
    let damaged = || {
        let message = format!("{} is damaged, or is not a checkpoint", path.display());
        io::Error::new(ErrorKind::InvalidData, message)
    };
    decode(&fs::read(path)?).ok_or_else(damaged)
}

fn decode(bytes: &[u8]) -> Option<Cut> {
    let (words, []) = bytes.as_chunks() else {
        return None;
    };
    let mut words = Vec::from_iter(words.iter().copied().map(u64::from_le_bytes));
    words
        .pop()
        .filter(|&checksum| checksum == words.iter().copied().fold(0, mix))?;
    let [MAGIC, clients, rest @ ..] = words.as_slice() else {
        return None;
    };
    let (last_applied, entries) = rest.split_at_checked(usize::try_from(*clients).ok()?)?;
    let entries = entries
        .as_chunks()
        .0
        .iter()
        .map(|&[key, value]| (key, value));
    Some(Cut {
        pages: vec![Arc::new(entries.collect())],
        last_applied: last_applied.to_vec(),
    })
}

fn mix(checksum: u64, word: u64) -> u64 {
    (checksum.rotate_left(23) ^ word)
        .wrapping_add(1)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
