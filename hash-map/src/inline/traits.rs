//! The standard traits of [`InlineMap`]. Those that read a shared map do so by `iter`.

use std::hash::{BuildHasher, Hash};
use std::{collections, fmt};

use bytemuck::NoUninit;

use super::InlineMap;

impl<K: NoUninit, V: NoUninit, S: Default> Default for InlineMap<K, V, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K: NoUninit + Hash + Eq + fmt::Debug, V: NoUninit + fmt::Debug, S: BuildHasher> fmt::Debug
    for InlineMap<K, V, S>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher + Clone> Clone for InlineMap<K, V, S> {
    fn clone(&self) -> Self {
        Self::filled(self.len(), self.hasher.clone(), self)
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit + PartialEq, S: BuildHasher> PartialEq
    for InlineMap<K, V, S>
{
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len()
            && self
                .iter()
                .all(|(key, value)| other.get(&key) == Some(value))
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit + Eq, S: BuildHasher> Eq for InlineMap<K, V, S> {}

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> InlineMap<K, V, S> {
    /// A map of `entries`, of which there are probably `len`.
    fn filled(len: usize, hasher: S, entries: impl IntoIterator<Item = (K, V)>) -> Self {
        let mut map = Self::with_capacity_and_hasher(len, hasher);
        map.root.forget_reservation();
        map.extend(entries);
        map.driver().shrink_if_sparse();
        map
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> Extend<(K, V)> for &InlineMap<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> Extend<(K, V)> for InlineMap<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        self.extend_mut(entries.into_iter());
    }
}

hazptr_entry::internal::extend_by_copy!(map InlineMap<K, V, S>);

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher + Default> FromIterator<(K, V)>
    for InlineMap<K, V, S>
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::default();
        map.extend(entries);
        map
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit, const N: usize> From<[(K, V); N]> for InlineMap<K, V> {
    fn from(entries: [(K, V); N]) -> Self {
        Self::from_iter(entries)
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher + Clone>
    From<collections::HashMap<K, V, S>> for InlineMap<K, V, S>
{
    fn from(entries: collections::HashMap<K, V, S>) -> Self {
        Self::filled(entries.len(), entries.hasher().clone(), entries)
    }
}
