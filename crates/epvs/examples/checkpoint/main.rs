//! Checkpoints a key-value store under load, and recovers it (section 5.2 of the paper).
//!
//! `cargo run -p epvs --example checkpoint -- FILE` goes on from the checkpoint in FILE, if there is
//! one. Kill it at any moment, and run it again.

mod file;
mod store;

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use file::Cut;
use store::{Request, Store};

const CLIENTS: usize = 3;
const KEYS: u64 = 50_000;

fn request(client: usize, sequence: u64) -> Request {
    let key = sequence.wrapping_mul(7_919) % KEYS;
    Request {
        client,
        sequence,
        key,
        amount: 1,
    }
}

/// Every request adds one, so a consistent cut's values add up to its sequence numbers.
fn requests_in(cut: &Cut) -> u64 {
    let requests = cut.last_applied.iter().sum();
    assert_eq!(cut.entries().map(|(_, value)| value).sum::<u64>(), requests);
    requests
}

/// Recovers, and serves clients for this many checkpoints. Returns the requests in the last one.
fn serve(path: &Path, checkpoints: u32) -> io::Result<u64> {
    let recovered = match file::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Cut {
            pages: Vec::new(),
            last_applied: vec![0; CLIENTS],
        },
        outcome => outcome?,
    };
    println!("recovered {} requests", requests_in(&recovered));
    let (store, is_closing) = (&Store::new(&recovered), &AtomicBool::new(false));
    thread::scope(|scope| {
        for (client, &last_saved) in recovered.last_applied.iter().enumerate() {
            // Unsure what survived, a client sends its last hundred requests again.
            let sequences = last_saved.saturating_sub(100) + 1..;
            scope.spawn(move || {
                for sequence in sequences.take_while(|_| !is_closing.load(Relaxed)) {
                    assert_eq!(
                        store.apply(&request(client, sequence)),
                        sequence > last_saved
                    );
                }
            });
        }
        let outcome = (0..checkpoints).try_fold(0, |_, _| {
            store
                .checkpoint(path.to_owned())
                .recv()
                .map_err(io::Error::other)??;
            Ok(requests_in(&file::read(path)?))
        });
        is_closing.store(true, Relaxed);
        outcome
    })
}

fn main() -> ExitCode {
    let default = || std::env::temp_dir().join("epvs-example.checkpoint");
    let path = std::env::args_os()
        .nth(1)
        .map_or_else(default, PathBuf::from);
    match serve(&path, 20) {
        Ok(requests) => println!("saved {requests} requests in {}", path.display()),
        Err(error) => {
            eprintln!("error: {}: {error}", path.display());
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}

#[cfg(test)]
mod tests {
    use std::process::{Command, Stdio};

    use super::*;

    #[test]
    fn every_cut_is_consistent_and_recovery_goes_on_from_it() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("store");
        let first = serve(&path, 10).unwrap();
        assert!(serve(&path, 10).unwrap() >= first);
    }

    #[test]
    fn a_damaged_file_is_reported_and_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("store");
        serve(&path, 1).unwrap();
        let whole = std::fs::read(&path).unwrap();
        let mut flipped = whole.clone();
        flipped[20] ^= 1;
        for damaged in [&whole[..whole.len() - 8], &whole[..13], &flipped, &[]] {
            std::fs::write(&path, damaged).unwrap();
            assert_eq!(serve(&path, 1).unwrap_err().kind(), ErrorKind::InvalidData);
            assert_eq!(std::fs::read(&path).unwrap(), damaged);
        }
        assert!(serve(&folder.path().join("no/such/folder"), 1).is_err());
    }

    #[test]
    fn a_kill_in_mid_checkpoint_leaves_the_previous_one() {
        const VICTIM: &str = "CHECKPOINT_UNTIL_KILLED";
        if let Some(path) = std::env::var_os(VICTIM) {
            serve(Path::new(&path), 10_000).unwrap();
            return;
        }
        let folder = tempfile::tempdir().unwrap();
        let (path, mut saved) = (folder.path().join("store"), 0);
        let draft = file::draft_of(&path);
        serve(&path, 1).unwrap();
        // A draft that is left behind shows that the kill came in the middle.
        while !draft.exists() {
            let mut victim = Command::new(std::env::current_exe().unwrap())
                .arg("a_kill_in_mid_checkpoint")
                .env(VICTIM, &path)
                .stdout(Stdio::null())
                .spawn()
                .unwrap();
            while !draft.exists() {
                assert_eq!(victim.try_wait().unwrap(), None);
            }
            victim.kill().unwrap();
            victim.wait().unwrap();
            saved = requests_in(&file::read(&path).unwrap());
        }
        assert!(serve(&path, 1).unwrap() >= saved && !draft.exists());
    }
}
