//! Bookkeeping split over cache lines, so that writers seldom share one.

use crate::{CachePadded, ThreadTag, allowed_cpus, shim};

const MOST_STRIPES: usize = 256;

/// A power-of-two number of `T`s: about two for each CPU.
#[derive(Debug)]
pub struct Stripes<T>(Box<[CachePadded<T>]>);

impl<T: Default> Default for Stripes<T> {
    fn default() -> Self {
        // Tags differ between a checker's runs, and the runs must not.
        let count = if shim::MODEL {
            1
        } else {
            (2 * allowed_cpus().len()).next_power_of_two()
        };
        let stripes = (0..count.min(MOST_STRIPES)).map(|_| CachePadded::default());
        Self(stripes.collect())
    }
}

impl<T> Stripes<T> {
    /// The one that the calling thread should use.
    #[inline]
    pub fn for_this_thread(&self) -> &T {
        self.at(ThreadTag::current().get() as usize)
    }

    /// The one that a number picks.
    #[inline]
    pub fn at(&self, any_number: usize) -> &T {
        &self.0[any_number & (self.0.len() - 1)]
    }

    /// All of them.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &T> {
        self.0.iter().map(|stripe| &**stripe)
    }
}
