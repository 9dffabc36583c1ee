//! Binding a thread's new memory to a NUMA node.

use std::marker::PhantomData;

use crate::{NodeId, PlacementError};

/// Keeps the calling thread's new pages on one node. Dropping it restores the default policy.
#[derive(Debug)]
#[must_use = "the binding ends when this is dropped"]
pub struct MemoryBinding {
    // The policy belongs to the thread that set it.
    not_send: PhantomData<*const ()>,
}

/// Takes every page that the calling thread first touches from `node`, until the binding drops.
///
/// Pages that the allocator already holds stay where they are. On Linux, threads spawned meanwhile
/// inherit the binding.
///
/// # Errors
///
/// Without the `hwloc` feature, if there is no such node, or if the system cannot bind memory.
pub fn bind_memory(node: NodeId) -> Result<MemoryBinding, PlacementError> {
    backend::bind(node)?;
    Ok(MemoryBinding {
        not_send: PhantomData,
    })
}

impl Drop for MemoryBinding {
    fn drop(&mut self) {
        backend::unbind();
    }
}

#[cfg(feature = "hwloc")]
mod backend {
    use hwlocality::memory::binding::{MemoryBindingFlags, MemoryBindingPolicy};

    use crate::topology::hwloc;
    use crate::{NodeId, PlacementError};

    pub(super) fn bind(node: NodeId) -> Result<(), PlacementError> {
        let machine = hwloc::machine().map_err(PlacementError::BindingRefused)?;
        let nodes = machine
            .node_with_os_index(node.0)
            .and_then(|object| object.nodeset())
            .ok_or(PlacementError::NoSuchNode(node))?;
        // On such a topology hwloc reports success and does nothing.
        if !machine.is_this_system() {
            return Err(PlacementError::BindingRefused(
                "hwloc was told to describe another machine".into(),
            ));
        }
        let flags = MemoryBindingFlags::THREAD | MemoryBindingFlags::STRICT;
        machine
            .bind_memory(nodes, MemoryBindingPolicy::Bind, flags)
            .map_err(|error| PlacementError::BindingRefused(error.to_string()))
    }

    pub(super) fn unbind() {
        if let Ok(machine) = hwloc::machine() {
            // A system that accepted a binding accepts the default policy.
            let _ = machine.unbind_memory(MemoryBindingFlags::THREAD);
        }
    }
}

#[cfg(not(feature = "hwloc"))]
mod backend {
    use crate::{NodeId, PlacementError};

    pub(super) fn bind(_: NodeId) -> Result<(), PlacementError> {
        Err(PlacementError::HwlocDisabled)
    }

    pub(super) fn unbind() {}
}
