//! The map and the set in the form of `BTreeMap` and `BTreeSet`.
//!
//! Serialising clones the entries first, because some formats announce the length and writers may change it.

use alloc::vec::Vec;

use hazptr_entry::serde::{deserialize_map, deserialize_set};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{TreeMap, TreeSet};

impl<K: Ord + Clone + Serialize, V: Clone + Serialize> Serialize for TreeMap<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(Vec::from_iter(self))
    }
}

impl<T: Ord + Clone + Serialize> Serialize for TreeSet<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(Vec::from_iter(self))
    }
}

impl<'de, K: Ord + Clone + Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de>
    for TreeMap<K, V>
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize_map::<K, V, _, _>(deserializer)
    }
}

impl<'de, T: Ord + Clone + Deserialize<'de>> Deserialize<'de> for TreeSet<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize_set::<T, _, _>(deserializer)
    }
}
