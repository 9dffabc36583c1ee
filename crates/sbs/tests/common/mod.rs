//! The configurations that tests rerun over.

use std::num::NonZeroUsize;
use std::sync::LazyLock;

use sbs::{Options, Topology};

pub const CONFIGURATIONS: usize = 7;

/// Plain; each optimization alone; and all together on one, two and four nodes.
pub fn configuration(number: usize) -> Options {
    static MACHINES: LazyLock<[Topology; 2]> = LazyLock::new(|| {
        [2, 4].map(|nodes| Topology::synthetic(NonZeroUsize::new(nodes).unwrap()))
    });
    let mut options = Options::plain();
    [options.copying, options.trailing, options.passing_readers] =
        [1, 2, 3].map(|alone| number == alone || number > 3);
    options.chains = number.checked_sub(5).map(|machine| &MACHINES[machine]);
    options
}
