//! The paper's two types of key. Both keep the order of the numbers that they are made from.

use std::borrow::Borrow;
use std::collections::BTreeMap;

use harness_core::families::churn::{Key, PlainSet, Update};

pub trait KeyType: 'static {
    type Borrowed: Ord + ?Sized + ToOwned<Owned = Self::Stored>;
    type Stored: Borrow<Self::Borrowed> + Send + Sync;
    /// A std map with such keys.
    type Map: PlainSet + Send + Sync;

    fn spell<R>(number: Key, then: impl FnOnce(&Self::Borrowed) -> R) -> R;
    fn number(key: &Self::Stored) -> Key;

    /// The child to go to for `key`, unless it is `here`.
    #[inline(always)]
    fn side(key: &Self::Borrowed, here: &Self::Stored) -> Option<usize> {
        let order = key.cmp(here.borrow());
        order.is_ne().then_some(order.is_gt().into())
    }
}

pub enum Int {}

impl KeyType for Int {
    type Borrowed = Key;
    type Stored = Key;
    type Map = BTreeMap<Key, ()>;

    #[inline(always)]
    fn spell<R>(number: Key, then: impl FnOnce(&Key) -> R) -> R {
        then(&number)
    }

    fn number(key: &Key) -> Key {
        *key
    }
}

/// Sixteen letters on the heap, one for each four bits.
pub enum Str {}

impl KeyType for Str {
    type Borrowed = [u8];
    type Stored = Vec<u8>;
    type Map = Spelled;

    #[inline(always)]
    fn spell<R>(number: Key, then: impl FnOnce(&[u8]) -> R) -> R {
        then(&std::array::from_fn::<_, 16, _>(|place| {
            b'a' + (number >> (60 - 4 * place) & 0xf) as u8
        }))
    }

    fn number(key: &Vec<u8>) -> Key {
        key.iter()
            .fold(0, |number, letter| number << 4 | Key::from(letter - b'a'))
    }
}

#[derive(Default)]
pub struct Spelled(BTreeMap<Vec<u8>, ()>);

impl PlainSet for Spelled {
    #[inline(always)]
    fn has(&self, key: Key) -> bool {
        Str::spell(key, |key| self.0.contains_key(key))
    }

    #[inline(always)]
    fn change(&mut self, update: Update, key: Key) -> bool {
        Str::spell(key, |key| match update {
            Update::Insert => self.0.insert(key.to_owned(), ()).is_none(),
            Update::Remove => self.0.remove(key).is_some(),
        })
    }

    fn sorted(&self) -> Vec<Key> {
        self.0.keys().map(Str::number).collect()
    }
}
