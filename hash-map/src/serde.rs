//! The maps and the set in the form of std's `HashMap` and `HashSet`.

use std::hash::{BuildHasher, Hash};

use hazptr_entry::serde::{deserialize_map, deserialize_set, serialize_map, serialize_set};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{HashMap, HashSet, InlineMap, NoUninit, SplitOrderedMap};

macro_rules! map_impls {
    ($($map:ident),*) => {$(
        impl<K: Serialize + Hash + Eq, V: Serialize, S: BuildHasher> Serialize for $map<K, V, S> {
            fn serialize<T: Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
                serialize_map(self.iter(), serializer)
            }
        }

        impl<'de, K, V, S> Deserialize<'de> for $map<K, V, S>
        where
            K: Deserialize<'de> + Hash + Eq + Send + 'static,
            V: Deserialize<'de> + Send + 'static,
            S: BuildHasher + Default,
        {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserialize_map::<K, V, _, _>(deserializer)
            }
        }
    )*};
}

map_impls!(HashMap, SplitOrderedMap);

impl<T: Serialize + Hash + Eq, S: BuildHasher> Serialize for HashSet<T, S> {
    fn serialize<R: Serializer>(&self, serializer: R) -> Result<R::Ok, R::Error> {
        serialize_set(self.iter(), serializer)
    }
}

impl<'de, T, S> Deserialize<'de> for HashSet<T, S>
where
    T: Deserialize<'de> + Hash + Eq + Send + 'static,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize_set::<T, _, _>(deserializer)
    }
}

impl<K: Serialize + NoUninit + Hash + Eq, V: Serialize + NoUninit, S: BuildHasher> Serialize
    for InlineMap<K, V, S>
{
    fn serialize<T: Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
        // Some formats announce the length, and writers may change it.
        serializer.collect_map(Vec::from_iter(self))
    }
}

impl<'de, K, V, S> Deserialize<'de> for InlineMap<K, V, S>
where
    K: Deserialize<'de> + NoUninit + Hash + Eq,
    V: Deserialize<'de> + NoUninit,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize_map::<K, V, _, _>(deserializer)
    }
}
