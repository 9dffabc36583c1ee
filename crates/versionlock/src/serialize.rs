//! A map is serialized as a map, and a set as a sequence, as std's are.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::HashSet;
use crate::map::{Map, Storage};

struct Filler<C>(PhantomData<C>);

/// Writes the entries as [`Map::iter`] meets them. They are gathered first, so that the length that
/// some formats write ahead is right though other threads change the map.
impl<K: Serialize, V: Serialize, S, L: Storage<K> + Storage<V>> Serialize for Map<K, V, S, L> {
    fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
        let entries = Vec::from_iter(self);
        let entries = entries.iter();
        serializer.collect_map::<&K, &V, _>(entries.map(|(key, it)| (key.borrow(), it.borrow())))
    }
}

/// As for a map.
impl<T: Serialize, S> Serialize for HashSet<T, S> {
    fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
        serializer.collect_seq(Vec::from_iter(self).iter().map(|value| &**value))
    }
}

/// Of two equal keys, the later one's value stays. A length in the input reserves no memory.
impl<'de, K, V, S, L> Deserialize<'de> for Map<K, V, S, L>
where
    K: Deserialize<'de> + Hash + Eq,
    V: Deserialize<'de>,
    S: BuildHasher + Default,
    L: Storage<K> + Storage<V>,
{
    fn deserialize<R: Deserializer<'de>>(deserializer: R) -> Result<Self, R::Error> {
        deserializer.deserialize_map(Filler::<Self>(PhantomData))
    }
}

impl<'de, T, S> Deserialize<'de> for HashSet<T, S>
where
    T: Deserialize<'de> + Hash + Eq,
    S: BuildHasher + Default,
{
    fn deserialize<R: Deserializer<'de>>(deserializer: R) -> Result<Self, R::Error> {
        deserializer.deserialize_seq(Filler::<Self>(PhantomData))
    }
}

impl<'de, K, V, S, L> Visitor<'de> for Filler<Map<K, V, S, L>>
where
    K: Deserialize<'de> + Hash + Eq,
    V: Deserialize<'de>,
    S: BuildHasher + Default,
    L: Storage<K> + Storage<V>,
{
    type Value = Map<K, V, S, L>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self::Value, A::Error> {
        let map = Map::default();
        while let Some((key, value)) = entries.next_entry()? {
            map.insert(key, value);
        }
        Ok(map)
    }
}

impl<'de, T, S> Visitor<'de> for Filler<HashSet<T, S>>
where
    T: Deserialize<'de> + Hash + Eq,
    S: BuildHasher + Default,
{
    type Value = HashSet<T, S>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut values: A) -> Result<Self::Value, A::Error> {
        let set = HashSet::default();
        while let Some(value) = values.next_element()? {
            set.insert(value);
        }
        Ok(set)
    }
}
