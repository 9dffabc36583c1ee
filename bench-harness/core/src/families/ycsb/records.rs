//! The two shapes of record: `u64` to `u64`, and YCSB's own string keys with byte values.

use std::hash::Hash;
use std::sync::Arc;

use super::distribution::scramble;
use super::workload::{InsertOrder, KeyStyle};
use crate::ring::Ring;

/// A record's number, counted in the order of insertion.
pub type Number = u32;

pub trait Records: Send + Sync + 'static {
    type Key: ?Sized + Hash + Ord + ToOwned<Owned: Hash + Ord + Clone + Send + Sync>;
    type Value: ?Sized + ToOwned<Owned: Clone + Send + Sync>;
    /// What a script keeps of a key, to spare the timed loop from making it.
    type Spelling: Copy + Send + Sync;
    /// A thread's room for one value.
    type Buffer;

    fn spell(number: Number, style: KeyStyle) -> Self::Spelling;
    fn with_key<T>(
        number: Number,
        spelling: &Self::Spelling,
        then: impl FnOnce(&Self::Key) -> T,
    ) -> T;

    fn buffer(lengths: &ValueLengths, thread: usize) -> Self::Buffer;
    /// A value that begins with `word`.
    fn encode(word: u64, buffer: &mut Self::Buffer) -> &Self::Value;
    /// Copies a whole value out, as a reader would, and returns the word that it begins with.
    /// A value that is made of two writes gives a word that belongs to neither.
    fn decode(value: &Self::Value, buffer: &mut Self::Buffer) -> u64;
    /// An upper estimate of the memory that any store takes for one record.
    fn bytes_per_record(value_bytes: u64) -> u64;
}

/// The lengths that a thread gives in turn to the values that it writes.
pub struct ValueLengths {
    pub drawn: Arc<Ring<usize>>,
    pub longest: usize,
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
    fn spell(_: Number, _: KeyStyle) {}

    #[inline(always)]
    fn with_key<T>(number: Number, (): &(), then: impl FnOnce(&u64) -> T) -> T {
        // An odd multiplier spreads the numbers over all 64 bits, and keeps them distinct.
        then(&(u64::from(number) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    fn buffer(_: &ValueLengths, _: usize) -> u64 {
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

const PREFIX: &[u8] = b"user";
/// As many as 2^63 has.
pub const MOST_DIGITS: u8 = 19;
const WORD: usize = size_of::<u64>();

/// The prefix and its digits. All of it is ASCII.
#[derive(Clone, Copy)]
pub struct KeyText {
    len: u8,
    bytes: [u8; PREFIX.len() + MOST_DIGITS as usize],
}

pub struct Bytes {
    room: Vec<u8>,
    lengths: Arc<Ring<usize>>,
    position: u64,
}

impl Records for Strings {
    type Key = str;
    type Value = [u8];
    type Spelling = KeyText;
    type Buffer = Bytes;

    fn spell(number: Number, style: KeyStyle) -> KeyText {
        let mut rest = match style.order {
            InsertOrder::Hashed => scramble(number.into()),
            InsertOrder::Ordered => number.into(),
        };
        let digits = (rest.max(1).ilog10() as u8 + 1).max(style.fewest_digits);
        let mut text = KeyText {
            len: PREFIX.len() as u8 + digits,
            bytes: [0; _],
        };
        let (prefix, digits) = text.bytes[..text.len.into()].split_at_mut(PREFIX.len());
        prefix.copy_from_slice(PREFIX);
        for digit in digits.iter_mut().rev() {
            (*digit, rest) = (b'0' + (rest % 10) as u8, rest / 10);
        }
        text
    }

    #[inline(always)]
    fn with_key<T>(_: Number, text: &KeyText, then: impl FnOnce(&str) -> T) -> T {
        // SAFETY: only `spell` makes a `KeyText`, and it writes ASCII. Checking again would be timed.
        then(unsafe { str::from_utf8_unchecked(&text.bytes[..text.len.into()]) })
    }

    fn buffer(lengths: &ValueLengths, thread: usize) -> Bytes {
        Bytes {
            room: vec![b'.'; lengths.longest.max(WORD)],
            lengths: Arc::clone(&lengths.drawn),
            position: super::lengths::start_of(thread),
        }
    }

    /// A value with room for it ends with the word too.
    #[inline(always)]
    fn encode(word: u64, buffer: &mut Bytes) -> &[u8] {
        buffer.position += 1;
        let value = &mut buffer.room[..WORD.max(*buffer.lengths.at(buffer.position))];
        let (first, rest) = value.split_at_mut(WORD);
        first.copy_from_slice(&word.to_le_bytes());
        if let Some(last) = rest.last_chunk_mut() {
            *last = word.to_le_bytes();
        }
        value
    }

    #[inline(always)]
    fn decode(value: &[u8], buffer: &mut Bytes) -> u64 {
        buffer.room[..value.len()].copy_from_slice(value);
        let (first, rest) = value.split_first_chunk().expect("a value holds a word");
        let is_whole = rest.last_chunk().is_none_or(|last| last == first);
        u64::from_le_bytes(*first) ^ u64::from(!is_whole)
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
        let key = |number, order, fewest_digits| {
            let style = KeyStyle {
                order,
                fewest_digits,
            };
            Strings::with_key(number, &Strings::spell(number, style), str::to_owned)
        };
        assert_eq!(key(0, InsertOrder::Hashed, 1), "user6284781860667377211");
        assert_eq!(key(1, InsertOrder::Hashed, 8), "user8517097267634966620");
        assert_eq!(key(42, InsertOrder::Ordered, 1), "user42");
        assert_eq!(key(0, InsertOrder::Ordered, 0), "user0");
        assert_eq!(key(42, InsertOrder::Ordered, 5), "user00042");
        assert_eq!(key(7, InsertOrder::Ordered, MOST_DIGITS).len(), 23);
    }

    #[test]
    fn values_take_the_drawn_lengths_and_show_a_tear() {
        let mut drawn = [3, 40].into_iter().cycle();
        let lengths = ValueLengths {
            drawn: Arc::new(Ring::from_fn(2, || drawn.next().unwrap())),
            longest: 40,
        };
        let buffer = &mut Strings::buffer(&lengths, 0);
        let [mut long, short] = [6, 8].map(|word| Strings::encode(word, buffer).to_vec());
        assert_eq!((long.len(), short.len()), (40, WORD));
        assert_eq!(
            [&long, &short].map(|it| Strings::decode(it, buffer)),
            [6, 8]
        );
        long[39] = 1;
        assert_ne!(Strings::decode(&long, buffer), 6);
    }
}
