//! hwloc's description of the nodes.

use std::sync::OnceLock;

use hwlocality::object::types::ObjectType;

use super::{Node, NodeId};
use crate::CpuId;

/// The loaded hwloc topology, or why it could not be loaded.
pub(crate) fn machine() -> Result<&'static hwlocality::Topology, String> {
    static MACHINE: OnceLock<Result<hwlocality::Topology, String>> = OnceLock::new();
    let load = || hwlocality::Topology::new().map_err(|error| error.to_string());
    MACHINE.get_or_init(load).as_ref().map_err(String::clone)
}

pub(super) fn nodes() -> Option<Vec<Node>> {
    let objects = machine().ok()?.objects_with_type(ObjectType::NUMANode);
    objects
        .map(|object| {
            let cpus = object.cpuset()?;
            Some(Node {
                id: NodeId(object.os_index()?),
                cpus: cpus.iter_set().map(|cpu| CpuId(cpu.into())).collect(),
            })
        })
        .collect()
}
