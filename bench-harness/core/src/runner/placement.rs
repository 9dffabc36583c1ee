//! Where threads run, and where their memory comes from.

use std::sync::Once;

use sync_core::{CpuId, MemoryBinding, NodeId, PlacementError, Topology};

use crate::output::notice;

#[derive(Clone, Copy, Default)]
pub struct Placement {
    pub cpu_node: Option<NodeId>,
    pub memory_node: Option<NodeId>,
}

impl Placement {
    /// The CPUs that threads are dealt to, in turn.
    pub fn cpus(self) -> Result<&'static [CpuId], PlacementError> {
        match self.cpu_node {
            Some(node) => Topology::system().cpus_of(node),
            None => Ok(sync_core::allowed_cpus()),
        }
    }

    pub fn bind_memory(self) -> Result<Option<MemoryBinding>, PlacementError> {
        self.memory_node.map(sync_core::bind_memory).transpose()
    }

    /// Places the calling thread. Being unable to pin is an error only if a node was asked for.
    pub(super) fn take_seat(self, thread: usize) -> Result<Option<MemoryBinding>, PlacementError> {
        static WARNED: Once = Once::new();
        let cpus = self.cpus()?;
        match sync_core::pin_current_thread(cpus[thread % cpus.len()]) {
            Err(error) if self.cpu_node.is_some() => return Err(error),
            Err(error) => {
                WARNED
                    .call_once(|| notice(format_args!("warning: threads are not pinned: {error}")));
            }
            Ok(()) => {}
        }
        self.bind_memory()
    }
}
