//! The Linux kernel's own description of the nodes.

use std::fs;
use std::path::Path;

use super::{Node, NodeId};
use crate::CpuId;

/// The nodes under `root`; none if it is hidden, as in some containers.
pub(super) fn nodes(root: &Path) -> Vec<Node> {
    let entries = fs::read_dir(root).into_iter().flatten().flatten();
    entries.filter_map(|entry| node(&entry.path())).collect()
}

fn node(folder: &Path) -> Option<Node> {
    let number = folder.file_name()?.to_str()?.strip_prefix("node")?;
    Some(Node {
        id: NodeId(number.parse().ok()?),
        cpus: parse_cpu_list(&fs::read_to_string(folder.join("cpulist")).ok()?)?,
    })
}

/// Parses a list such as `0-3,8,10-11`.
pub(crate) fn parse_cpu_list(list: &str) -> Option<Vec<CpuId>> {
    let mut cpus = Vec::new();
    for range in list.trim().split_terminator(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let range = first.parse::<u16>().ok()?..=last.parse().ok()?;
        cpus.extend(range.map(|cpu| CpuId(cpu.into())));
    }
    Some(cpus)
}
