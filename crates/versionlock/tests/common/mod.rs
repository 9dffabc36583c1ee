//! A hasher that lets a test choose each key's chain.

use std::hash::{BuildHasherDefault, Hasher};

/// An integer key is its own hash: the low bits pick the chain, and small keys all share one tag.
pub type Identity = BuildHasherDefault<IdentityHasher>;

#[derive(Default)]
pub struct IdentityHasher(u64);

impl Hasher for IdentityHasher {
    fn write(&mut self, _: &[u8]) {
        unreachable!("only integers are hashed");
    }

    fn write_u64(&mut self, key: u64) {
        self.0 = key;
    }

    fn write_u128(&mut self, key: u128) {
        self.0 = key as u64;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
