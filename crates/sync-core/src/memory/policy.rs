//! A thread's memory policy, saved so that it can be put back.

pub(super) use system::Policy;

/// hwloc's own terms cannot tell all of Linux's policies apart, so this keeps the kernel's.
#[cfg(all(feature = "hwloc", target_os = "linux"))]
mod system {
    use std::ffi::{c_int, c_ulong};
    use std::ptr;

    use crate::PlacementError;

    /// No kernel is built for more than 1,024.
    const MOST_NODES: usize = 4_096;

    #[derive(Clone, Debug)]
    pub struct Policy {
        mode: c_int,
        nodes: Vec<c_ulong>,
    }

    impl Policy {
        pub fn current() -> Result<Self, PlacementError> {
            let (mut mode, mut nodes) = (0, vec![0; MOST_NODES / c_ulong::BITS as usize]);
            let (no_address, no_flags): (_, c_ulong) = (ptr::null::<u8>(), 0);
            // SAFETY: the kernel writes one `int`, and a mask of no more bits than we have room for.
            let result = unsafe {
                libc::syscall(
                    libc::SYS_get_mempolicy,
                    &raw mut mode,
                    nodes.as_mut_ptr(),
                    MOST_NODES,
                    no_address,
                    no_flags,
                )
            };
            match result {
                0 => Ok(Self { mode, nodes }),
                _ => Err(PlacementError::BindingRefused(
                    std::io::Error::last_os_error().to_string(),
                )),
            }
        }

        /// It was in force before, so it is refused only if its nodes have been taken away.
        pub fn restore(&self) {
            // SAFETY: the kernel only reads the mask, and no more bits of it than it has.
            unsafe {
                libc::syscall(
                    libc::SYS_set_mempolicy,
                    self.mode,
                    self.nodes.as_ptr(),
                    MOST_NODES,
                )
            };
        }
    }
}

#[cfg(all(feature = "hwloc", not(target_os = "linux")))]
mod system {
    use hwlocality::memory::binding::{MemoryBindingFlags, MemoryBindingPolicy};
    use hwlocality::memory::nodeset::NodeSet;

    use crate::PlacementError;
    use crate::topology::hwloc;

    /// `None` is the default policy, or one that the system does not tell.
    #[derive(Clone, Debug)]
    pub struct Policy(Option<(NodeSet, MemoryBindingPolicy)>);

    impl Policy {
        pub fn current() -> Result<Self, PlacementError> {
            let machine = hwloc::machine().map_err(PlacementError::BindingRefused)?;
            let binding = machine
                .memory_binding::<NodeSet>(MemoryBindingFlags::THREAD)
                .ok();
            Ok(Self(
                binding.and_then(|(nodes, policy)| Some((nodes, policy?))),
            ))
        }

        pub fn restore(&self) {
            let (Ok(machine), flags) = (hwloc::machine(), MemoryBindingFlags::THREAD) else {
                return;
            };
            let rebind =
                |(nodes, policy): &(NodeSet, _)| machine.bind_memory(nodes, *policy, flags).is_ok();
            if !self.0.as_ref().is_some_and(rebind) {
                let _ = machine.unbind_memory(flags);
            }
        }
    }
}

/// Nothing is ever bound.
#[cfg(not(feature = "hwloc"))]
mod system {
    #[derive(Clone, Debug)]
    pub struct Policy(());

    impl Policy {
        pub fn restore(&self) {}
    }
}
