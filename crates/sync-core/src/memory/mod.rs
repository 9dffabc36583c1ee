//! Binding a thread's new memory to a NUMA node.

mod policy;

use std::cell::RefCell;
use std::marker::PhantomData;

use crate::{NodeId, PlacementError};
use policy::Policy;

thread_local! {
    /// This thread's bindings, oldest first, each with the policy to restore after it.
    static IN_FORCE: RefCell<Vec<(Serial, Policy)>> = const { RefCell::new(Vec::new()) };
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Serial(u64);

/// Keeps the calling thread's new pages on one node.
///
/// Dropping it restores the earlier policy, be that an outer binding or one from `numactl`. Bindings
/// may be dropped in any order: the latest one that is left stays in force.
#[derive(Debug)]
#[must_use = "the binding ends when this is dropped"]
pub struct MemoryBinding {
    serial: Serial,
    /// For a thread that is exiting, and has lost its list.
    earlier: Policy,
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
    let earlier = backend::bind(node)?;
    let serial = IN_FORCE.try_with(|in_force| {
        let mut in_force = in_force.borrow_mut();
        let serial = in_force
            .last()
            .map_or(Serial(0), |(last, _)| Serial(last.0 + 1));
        in_force.push((serial, earlier.clone()));
        serial
    });
    Ok(MemoryBinding {
        serial: serial.unwrap_or_default(),
        earlier,
        not_send: PhantomData,
    })
}

impl Drop for MemoryBinding {
    fn drop(&mut self) {
        let listed = IN_FORCE.try_with(|in_force| {
            let mut in_force = in_force.borrow_mut();
            let place = in_force.iter().position(|entry| entry.0 == self.serial)?;
            let (_, earlier) = in_force.remove(place);
            match in_force.get_mut(place) {
                Some((_, before_the_next)) => *before_the_next = earlier,
                None => earlier.restore(),
            }
            Some(())
        });
        if !matches!(listed, Ok(Some(()))) {
            self.earlier.restore();
        }
    }
}

#[cfg(feature = "hwloc")]
mod backend {
    use hwlocality::memory::binding::{MemoryBindingFlags, MemoryBindingPolicy};

    use super::Policy;
    use crate::topology::hwloc;
    use crate::{NodeId, PlacementError};

    /// Returns the policy that it has replaced.
    pub(super) fn bind(node: NodeId) -> Result<Policy, PlacementError> {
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
        let earlier = Policy::current()?;
        let flags = MemoryBindingFlags::THREAD | MemoryBindingFlags::STRICT;
        machine
            .bind_memory(nodes, MemoryBindingPolicy::Bind, flags)
            .map_err(|error| PlacementError::BindingRefused(error.to_string()))?;
        Ok(earlier)
    }
}

#[cfg(not(feature = "hwloc"))]
mod backend {
    use super::Policy;
    use crate::{NodeId, PlacementError};

    pub(super) fn bind(_: NodeId) -> Result<Policy, PlacementError> {
        Err(PlacementError::HwlocDisabled)
    }
}
