//! The maps and the set in the form of std's `HashMap` and `HashSet`.
//!
//! Serialising collects guards first, because some formats announce the length and writers may
//! change it. A key that is removed and inserted again meanwhile may be written twice.
//! Deserialising ignores size hints, which may be false.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{HashMap, HashSet, Ref, SplitOrderedMap};

struct MapVisitor<M, K, V>(PhantomData<(M, K, V)>);

impl<'de, M, K, V> Visitor<'de> for MapVisitor<M, K, V>
where
    M: FromIterator<(K, V)>,
    K: Deserialize<'de>,
    V: Deserialize<'de>,
{
    type Value = M;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<M, A::Error> {
        std::iter::from_fn(|| entries.next_entry().transpose()).collect()
    }
}

macro_rules! map_impls {
    ($($map:ident),*) => {$(
        impl<K: Serialize + Hash + Eq, V: Serialize, S: BuildHasher> Serialize for $map<K, V, S> {
            fn serialize<T: Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
                let entries: Vec<_> = self.iter().collect();
                serializer.collect_map(entries.iter().map(Ref::pair))
            }
        }

        impl<'de, K, V, S> Deserialize<'de> for $map<K, V, S>
        where
            K: Deserialize<'de> + Hash + Eq + Send + 'static,
            V: Deserialize<'de> + Send + 'static,
            S: BuildHasher + Default,
        {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_map(MapVisitor::<Self, K, V>(PhantomData))
            }
        }
    )*};
}

map_impls!(HashMap, SplitOrderedMap);

impl<T: Serialize + Hash + Eq, S: BuildHasher> Serialize for HashSet<T, S> {
    fn serialize<R: Serializer>(&self, serializer: R) -> Result<R::Ok, R::Error> {
        let values: Vec<_> = self.iter().collect();
        serializer.collect_seq(values.iter().map(|value| &**value))
    }
}

struct SetVisitor<T, S>(PhantomData<(T, S)>);

impl<'de, T, S> Visitor<'de> for SetVisitor<T, S>
where
    T: Deserialize<'de> + Hash + Eq + Send + 'static,
    S: BuildHasher + Default,
{
    type Value = HashSet<T, S>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut values: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| values.next_element().transpose()).collect()
    }
}

impl<'de, T, S> Deserialize<'de> for HashSet<T, S>
where
    T: Deserialize<'de> + Hash + Eq + Send + 'static,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(SetVisitor(PhantomData))
    }
}
