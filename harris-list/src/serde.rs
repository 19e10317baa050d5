//! Serialisation, in the form of `BTreeMap` and `BTreeSet`.
//!
//! Guards are collected first, so that the announced length is right while other threads write.
//! Size hints from the input are ignored.

use alloc::vec::Vec;
use core::marker::PhantomData;
use core::{fmt, iter};

use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{ListMap, ListSet, Ref};

impl<K: Ord + Serialize, V: Serialize> Serialize for ListMap<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let entries: Vec<_> = self.iter().collect();
        serializer.collect_map(entries.iter().map(Ref::pair))
    }
}

impl<T: Ord + Serialize> Serialize for ListSet<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let elements: Vec<_> = self.iter().collect();
        serializer.collect_seq(elements.iter().map(|element| &**element))
    }
}

impl<'de, K, V> Deserialize<'de> for ListMap<K, V>
where
    K: Deserialize<'de> + Ord + Send + 'static,
    V: Deserialize<'de> + Send + 'static,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Collect::<Self>(PhantomData))
    }
}

impl<'de, T: Deserialize<'de> + Ord + Send + 'static> Deserialize<'de> for ListSet<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Collect::<Self>(PhantomData))
    }
}

struct Collect<C>(PhantomData<C>);

impl<'de, K, V> Visitor<'de> for Collect<ListMap<K, V>>
where
    K: Deserialize<'de> + Ord + Send + 'static,
    V: Deserialize<'de> + Send + 'static,
{
    type Value = ListMap<K, V>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<Self::Value, A::Error> {
        iter::from_fn(|| input.next_entry().transpose()).collect()
    }
}

impl<'de, T: Deserialize<'de> + Ord + Send + 'static> Visitor<'de> for Collect<ListSet<T>> {
    type Value = ListSet<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Self::Value, A::Error> {
        iter::from_fn(|| input.next_element().transpose()).collect()
    }
}
