//! The optimizations, each with a switch.

use sync_core::Topology;

/// Which optimizations a tree uses. None changes what cursors see.
///
/// ```
/// let mut options = sbs::Options::plain();
/// options.trailing = true;
/// let list = sbs::Tree::<u8, 1>::with_options(options);
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Options {
    /// A thread takes over the snapshot of the one that entered just before it, in place of gathering
    /// its own.
    pub copying: bool,
    /// A thread needs no snapshot while it is on the heels of the one that entered just before it.
    pub trailing: bool,
    /// Readers pass each other below the root link.
    pub passing_readers: bool,
    /// Threads form a chain on each node of this topology, and enter a chain at a time.
    pub chains: Option<&'static Topology>,
}

impl Options {
    /// No optimization.
    pub const fn plain() -> Self {
        Self {
            copying: false,
            trailing: false,
            passing_readers: false,
            chains: None,
        }
    }
}

/// Every optimization; chains only on a machine with several NUMA nodes.
impl Default for Options {
    fn default() -> Self {
        let chains = Some(Topology::system()).filter(|topology| topology.nodes().len() > 1);
        Self {
            copying: true,
            trailing: true,
            passing_readers: true,
            chains,
        }
    }
}
