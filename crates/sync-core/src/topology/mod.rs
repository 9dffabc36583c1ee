//! NUMA nodes and their CPUs.

#[cfg(feature = "hwloc")]
pub(crate) mod hwloc;
mod sysfs;

pub(crate) use sysfs::parse_cpu_list;

use std::fmt;
use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::OnceLock;

use crate::cpus::current_cpu;
use crate::{CpuId, PlacementError, ThreadTag, allowed_cpus};

/// A NUMA node, numbered by the operating system. The numbers can have gaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub usize);

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One NUMA node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    id: NodeId,
    cpus: Vec<CpuId>,
}

impl Node {
    /// The node's number.
    pub fn id(&self) -> NodeId {
        self.id
    }

    /// The node's CPUs that this process may use, ascending. A node can have none.
    pub fn cpus(&self) -> &[CpuId] {
        &self.cpus
    }
}

/// The NUMA nodes of a machine.
#[derive(Clone, Debug)]
pub struct Topology {
    nodes: Vec<Node>,
    membership: Membership,
}

/// How a thread is matched to a node.
#[derive(Clone, Copy, Debug)]
enum Membership {
    ByCpu,
    RoundRobin,
}

impl Topology {
    /// This machine, detected once: by hwloc under that feature, else by the kernel.
    ///
    /// Where neither tells, it is a single node 0 with every allowed CPU.
    pub fn system() -> &'static Self {
        static SYSTEM: OnceLock<Topology> = OnceLock::new();
        SYSTEM.get_or_init(|| Self::restricted_to(allowed_cpus(), detect_nodes()))
    }

    /// A made-up machine for tests. The allowed CPUs are dealt to its nodes in turn, and so are
    /// threads, wherever they run: two cores can stand in for four nodes.
    pub fn synthetic(nodes: NonZeroUsize) -> Self {
        let cpus = allowed_cpus().iter().copied();
        let node = |index| Node {
            id: NodeId(index),
            cpus: cpus.clone().skip(index).step_by(nodes.get()).collect(),
        };
        Self {
            nodes: (0..nodes.get()).map(node).collect(),
            membership: Membership::RoundRobin,
        }
    }

    /// The nodes in ascending order; never empty.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The node with this number.
    ///
    /// # Errors
    ///
    /// If there is none.
    pub fn node(&self, id: NodeId) -> Result<&Node, PlacementError> {
        let node = self.nodes.iter().find(|node| node.id == id);
        node.ok_or(PlacementError::NoSuchNode(id))
    }

    /// The CPUs on which threads can be pinned to stay on a node.
    ///
    /// # Errors
    ///
    /// If there is no such node, or this process may use none of its CPUs.
    pub fn cpus_of(&self, id: NodeId) -> Result<&[CpuId], PlacementError> {
        match self.node(id)?.cpus() {
            [] => Err(PlacementError::NodeHasNoCpus(id)),
            cpus => Ok(cpus),
        }
    }

    /// The node that the calling thread is on; the first node where that is unknown.
    ///
    /// Only a hint for an unpinned thread, which can move at any time.
    pub fn current_node(&self) -> &Node {
        match self.membership {
            Membership::ByCpu => current_cpu()
                .and_then(|cpu| {
                    let has_cpu = |node: &&Node| node.cpus.binary_search(&cpu).is_ok();
                    self.nodes.iter().find(has_cpu)
                })
                .unwrap_or(&self.nodes[0]),
            Membership::RoundRobin => {
                &self.nodes[ThreadTag::current().get() as usize % self.nodes.len()]
            }
        }
    }

    fn restricted_to(allowed: &[CpuId], mut nodes: Vec<Node>) -> Self {
        nodes.sort_by_key(Node::id);
        for node in &mut nodes {
            node.cpus.retain(|cpu| allowed.binary_search(cpu).is_ok());
            node.cpus.sort_unstable();
        }
        if nodes.iter().all(|node| node.cpus.is_empty()) {
            nodes = vec![Node {
                id: NodeId(0),
                cpus: allowed.to_vec(),
            }];
        }
        Self {
            nodes,
            membership: Membership::ByCpu,
        }
    }
}

fn detect_nodes() -> Vec<Node> {
    #[cfg(feature = "hwloc")]
    if let Some(nodes) = hwloc::nodes() {
        return nodes;
    }
    sysfs::nodes(Path::new("/sys/devices/system/node"))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn topology(files: &[(&str, &str)], allowed: &[usize]) -> Topology {
        let root = tempfile::tempdir().unwrap();
        for (folder, cpu_list) in files {
            fs::create_dir(root.path().join(folder)).unwrap();
            fs::write(root.path().join(folder).join("cpulist"), cpu_list).unwrap();
        }
        let allowed: Vec<_> = allowed.iter().copied().map(CpuId).collect();
        Topology::restricted_to(&allowed, sysfs::nodes(root.path()))
    }

    fn layout(topology: &Topology) -> Vec<(usize, Vec<usize>)> {
        let numbers = |node: &Node| (node.id.0, node.cpus.iter().map(|cpu| cpu.0).collect());
        topology.nodes.iter().map(numbers).collect()
    }

    #[test]
    fn gaps_masks_and_nodes_without_cpus() {
        let files = [
            ("node10", "4,6-7\n"),
            ("node2", "\n"),
            ("node0", "0-3\n"),
            ("power", "9"),
        ];
        let topology = topology(&files, &[1, 2, 4, 7]);
        assert_eq!(
            layout(&topology),
            [(0, vec![1, 2]), (2, vec![]), (10, vec![4, 7])]
        );
        assert_eq!(
            topology.cpus_of(NodeId(2)),
            Err(PlacementError::NodeHasNoCpus(NodeId(2)))
        );
        assert_eq!(
            topology.cpus_of(NodeId(1)),
            Err(PlacementError::NoSuchNode(NodeId(1)))
        );
    }

    #[test]
    fn hidden_or_garbled_files_give_one_node() {
        assert_eq!(layout(&topology(&[], &[3, 5])), [(0, vec![3, 5])]);
        let garbled = topology(&[("node1", "x-y")], &[3, 5]);
        assert_eq!(layout(&garbled), [(0, vec![3, 5])]);
        assert_eq!(sysfs::nodes(Path::new("no/such/folder")), []);
    }
}
