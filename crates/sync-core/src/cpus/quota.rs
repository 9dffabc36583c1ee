//! The CPU time that Linux's control groups allow this process, as a container's limit does.
//!
//! std's `available_parallelism` reads the same files, but it allocates, and it mixes in the calling
//! thread's mask. A waiter asks this, perhaps from inside an allocator.

use std::fs::File;
use std::io::{Read, Write};
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const UNKNOWN: usize = 0;
const UNLIMITED: usize = usize::MAX;
/// std opens a path this short without allocating.
const LONGEST_PATH: usize = 380;

/// In whole CPUs, rounded down to at least one. It is read once.
#[inline]
pub(crate) fn quota() -> Option<NonZeroUsize> {
    // Relaxed: threads that race find the same answer.
    static QUOTA: AtomicUsize = AtomicUsize::new(UNKNOWN);
    let mut cpus = QUOTA.load(Relaxed);
    if cpus == UNKNOWN {
        let limit =
            cfg!(target_os = "linux").then(|| tightest("/proc/self/cgroup", "/sys/fs/cgroup"));
        cpus = limit.flatten().unwrap_or(UNLIMITED);
        QUOTA.store(cpus, Relaxed);
    }
    NonZeroUsize::new(cpus).filter(|_| cpus != UNLIMITED)
}

/// The lowest limit of the process's groups and their ancestors. In a container, only the upper
/// part of that path may exist.
#[cold]
fn tightest(memberships: &str, mount: &str) -> Option<usize> {
    let room = &mut [0; 2_048];
    let limits = read(&[memberships], room)?.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let ends = group
            .match_indices('/')
            .map(|found| found.0)
            .chain([group.len()]);
        let groups = ends.map(|end| &group[..end]);
        match controllers {
            "" => groups.filter_map(|group| unified_limit(mount, group)).min(),
            _ if controllers.split(',').any(|name| name == "cpu") => groups
                .filter_map(|group| version_1_limit(mount, group))
                .min(),
            _ => None,
        }
    });
    limits.min()
}

fn unified_limit(mount: &str, group: &str) -> Option<usize> {
    let room = &mut [0; 64];
    let (time, period) = read(&[mount, group, "/cpu.max"], room)?.split_once(' ')?;
    whole_cpus(time, period)
}

fn version_1_limit(mount: &str, group: &str) -> Option<usize> {
    let [time, period] = &mut [[0; 32]; 2];
    whole_cpus(
        read(&[mount, "/cpu", group, "/cpu.cfs_quota_us"], time)?,
        read(&[mount, "/cpu", group, "/cpu.cfs_period_us"], period)?,
    )
}

/// No limit is written as `max` or `-1`.
fn whole_cpus(time: &str, period: &str) -> Option<usize> {
    let [time, period] = [time, period].map(|text| text.trim().parse::<usize>().ok());
    Some(time?.checked_div(period?)?.max(1))
}

fn read<'r>(parts: &[&str], room: &'r mut [u8]) -> Option<&'r str> {
    let mut path = [0; LONGEST_PATH];
    let mut unwritten = path.as_mut_slice();
    for part in parts {
        unwritten.write_all(part.as_bytes()).ok()?;
    }
    let path_len = LONGEST_PATH - unwritten.len();
    let mut file = File::open(str::from_utf8(&path[..path_len]).ok()?).ok()?;
    let mut len = 0;
    while let Ok(more @ 1..) = file.read(&mut room[len..]) {
        len += more;
    }
    str::from_utf8(&room[..len]).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(memberships: &str, files: &[(&str, &str)]) -> Option<usize> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files.iter().chain([&("memberships", memberships)]) {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        let root = root.path().to_str().unwrap();
        tightest(&format!("{root}/memberships"), root)
    }

    #[test]
    fn the_tightest_limit_on_the_way_up_counts() {
        let files = [
            ("cpu.max", "max 100000\n"),
            ("pod/cpu.max", "250000 100000\n"),
            ("pod/app/cpu.max", "800000 100000\n"),
        ];
        assert_eq!(limit("0::/pod/app\n", &files), Some(2));
        assert_eq!(limit("0::/\n", &files), None);
        assert_eq!(
            limit("0::/hidden\n", &[("cpu.max", "10000 100000\n")]),
            Some(1)
        );
    }

    #[test]
    fn version_one_is_read_too() {
        let memberships = "5:cpuset:/\n4:cpu,cpuacct:/docker/1\n0::/\n";
        let files = |time| {
            [
                ("cpu/cpu.cfs_quota_us", time),
                ("cpu/cpu.cfs_period_us", "100000\n"),
            ]
        };
        assert_eq!(limit(memberships, &files("300000\n")), Some(3));
        assert_eq!(limit(memberships, &files("-1\n")), None);
    }

    #[test]
    fn what_cannot_be_read_is_no_limit() {
        assert_eq!(limit("garbled", &[]), None);
        assert_eq!(limit("0::/\n", &[("cpu.max", "5 0")]), None);
        assert_eq!(tightest("no/such/file", ""), None);
    }
}
