//! Sequences of operations, against `std::collections::HashMap`.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]
#![expect(clippy::duplicate_mod, reason = "one body runs on two types")]

#[path = "../common/mod.rs"]
mod common;

/// Both maps keep these in the bucket.
#[path = "."]
mod one_word {
    type Number = u64;
    mod operations;
}

/// A `HashMap` boxes these, and an `InlineMap` cannot replace them with one store.
#[path = "."]
mod two_words {
    type Number = u128;
    mod operations;
}
