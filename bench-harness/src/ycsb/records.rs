//! The two shapes of record: `u64` to `u64`, and YCSB's own string keys with byte values.

use std::hash::Hash;
use std::io::Write;

use super::distribution::scramble;
use super::workload::InsertOrder;

/// A record's number, counted in the order of insertion.
pub type Number = u32;

pub trait Records: Send + Sync + 'static {
    type Key: ?Sized + Hash + Ord + ToOwned<Owned: Hash + Ord + Clone + Send + Sync>;
    type Value: ?Sized + ToOwned<Owned: Clone + Send + Sync>;
    /// What a script keeps of a key, to spare the timed loop from making it.
    type Spelling: Copy + Send + Sync;
    /// A thread's room for one value.
    type Buffer;

    fn spell(number: Number, order: InsertOrder) -> Self::Spelling;
    fn with_key<T>(
        number: Number,
        spelling: &Self::Spelling,
        then: impl FnOnce(&Self::Key) -> T,
    ) -> T;

    fn buffer(value_bytes: usize) -> Self::Buffer;
    /// A value that begins with `word`.
    fn encode(word: u64, buffer: &mut Self::Buffer) -> &Self::Value;
    /// Copies a whole value out, as a reader would, and returns the word that it begins with.
    fn decode(value: &Self::Value, buffer: &mut Self::Buffer) -> u64;
    /// An upper estimate of the memory that any store takes for one record.
    fn bytes_per_record(value_bytes: u64) -> u64;
}

pub type OwnedKey<R> = <<R as Records>::Key as ToOwned>::Owned;
pub type OwnedValue<R> = <<R as Records>::Value as ToOwned>::Owned;

pub enum Numbers {}

impl Records for Numbers {
    type Key = u64;
    type Value = u64;
    type Spelling = ();
    type Buffer = u64;

    #[inline]
    fn spell(_: Number, _: InsertOrder) {}

    #[inline(always)]
    fn with_key<T>(number: Number, (): &(), then: impl FnOnce(&u64) -> T) -> T {
        // An odd multiplier spreads the numbers over all 64 bits, and keeps them distinct.
        then(&(u64::from(number) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    fn buffer(_: usize) -> u64 {
        0
    }

    #[inline(always)]
    fn encode(word: u64, buffer: &mut u64) -> &u64 {
        *buffer = word;
        buffer
    }

    #[inline(always)]
    fn decode(value: &u64, _: &mut u64) -> u64 {
        *value
    }

    fn bytes_per_record(_: u64) -> u64 {
        100
    }
}

pub enum Strings {}

/// `user` and up to nineteen digits. All of it is ASCII.
#[derive(Clone, Copy)]
pub struct KeyText {
    len: u8,
    bytes: [u8; 23],
}

impl Records for Strings {
    type Key = str;
    type Value = [u8];
    type Spelling = KeyText;
    type Buffer = Vec<u8>;

    fn spell(number: Number, order: InsertOrder) -> KeyText {
        let digits = match order {
            InsertOrder::Hashed => scramble(number.into()),
            InsertOrder::Ordered => number.into(),
        };
        let mut bytes = [0; 23];
        let mut unwritten = bytes.as_mut_slice();
        write!(unwritten, "user{digits}").expect("2^63 has nineteen digits");
        let len = (23 - unwritten.len()) as u8;
        KeyText { len, bytes }
    }

    #[inline(always)]
    fn with_key<T>(_: Number, text: &KeyText, then: impl FnOnce(&str) -> T) -> T {
        // SAFETY: only `spell` makes a `KeyText`, and it writes ASCII. Checking again would be timed.
        then(unsafe { str::from_utf8_unchecked(&text.bytes[..text.len.into()]) })
    }

    fn buffer(value_bytes: usize) -> Vec<u8> {
        vec![b'.'; value_bytes.max(size_of::<u64>())]
    }

    #[inline(always)]
    fn encode(word: u64, buffer: &mut Vec<u8>) -> &[u8] {
        buffer[..size_of::<u64>()].copy_from_slice(&word.to_le_bytes());
        buffer
    }

    #[inline(always)]
    fn decode(value: &[u8], buffer: &mut Vec<u8>) -> u64 {
        buffer.copy_from_slice(value);
        u64::from_le_bytes(*value.first_chunk().expect("a value holds a word"))
    }

    fn bytes_per_record(value_bytes: u64) -> u64 {
        value_bytes.saturating_add(250)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn string_keys_are_ycsbs_own() {
        let key = |number, order| {
            Strings::with_key(number, &Strings::spell(number, order), str::to_owned)
        };
        assert_eq!(key(0, InsertOrder::Hashed), "user6284781860667377211");
        assert_eq!(key(1, InsertOrder::Hashed), "user8517097267634966620");
        assert_eq!(key(42, InsertOrder::Ordered), "user42");
    }
}
