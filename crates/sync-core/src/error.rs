//! Why a thread or its memory could not be placed.

use std::fmt;

use crate::{CpuId, NodeId};

/// A placement request that cannot be honoured.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PlacementError {
    /// The CPU is outside the process's CPU mask, or does not exist.
    CpuNotAllowed(CpuId),
    /// The operating system refused to pin the thread.
    PinningRefused(CpuId),
    /// The machine has no such node.
    NoSuchNode(NodeId),
    /// The node has no CPU that this process may use.
    NodeHasNoCpus(NodeId),
    /// Memory binding needs the `hwloc` feature.
    HwlocDisabled,
    /// hwloc or the operating system refused to bind memory, for the reason given.
    BindingRefused(String),
    /// The system takes the request as a hint at most, and may run the thread anywhere, as macOS does.
    PinningIsOnlyAHint(CpuId),
}

impl fmt::Display for PlacementError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CpuNotAllowed(cpu) => write!(f, "CPU {cpu} is not in this process's CPU mask"),
            Self::PinningRefused(cpu) => {
                write!(f, "the operating system refused to pin to CPU {cpu}")
            }
            Self::PinningIsOnlyAHint(cpu) => write!(
                f,
                "this system cannot keep a thread on CPU {cpu}; it takes only a hint"
            ),
            Self::NoSuchNode(node) => write!(f, "this machine has no NUMA node {node}"),
            Self::NodeHasNoCpus(node) => {
                write!(f, "NUMA node {node} has no CPU that this process may use")
            }
            Self::HwlocDisabled => {
                f.write_str("binding memory to a node needs a build with the `hwloc` feature")
            }
            Self::BindingRefused(reason) => write!(f, "cannot bind memory: {reason}"),
        }
    }
}

impl std::error::Error for PlacementError {}
