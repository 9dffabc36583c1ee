//! The default hasher, wrapped so that it can change without breaking anyone.

use std::fmt;
use std::hash::{BuildHasher, Hasher};

/// The default hasher's seed: random, and different for each map.
///
/// The hash is fast, not cryptographic. Where an attacker chooses keys and can time the map, use
/// [`std::hash::RandomState`].
#[derive(Clone, Debug, Default)]
pub struct RandomState(foldhash::fast::RandomState);

/// The hasher that a [`RandomState`] builds. Its algorithm can change in any release.
#[derive(Clone)]
pub struct DefaultHasher(foldhash::fast::FoldHasher<'static>);

impl RandomState {
    /// A new random seed.
    pub fn new() -> Self {
        Self::default()
    }
}

impl BuildHasher for RandomState {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher(self.0.build_hasher())
    }
}

macro_rules! forward_writes {
    ($($method:ident: $type:ty),*) => {$(
        #[inline]
        fn $method(&mut self, value: $type) {
            self.0.$method(value);
        }
    )*};
}

impl Hasher for DefaultHasher {
    forward_writes!(
        write: &[u8], write_u8: u8, write_u16: u16, write_u32: u32, write_u64: u64,
        write_u128: u128, write_usize: usize
    );

    #[inline]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

impl fmt::Debug for DefaultHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHasher").finish_non_exhaustive()
    }
}
