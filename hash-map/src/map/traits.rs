//! The standard traits of [`HashMap`]. Those that read a shared map do so by `iter`.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::HashMap;

impl<K, V, S: Default> Default for HashMap<K, V, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K: Hash + Eq + fmt::Debug, V: fmt::Debug, S: BuildHasher> fmt::Debug for HashMap<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut map = f.debug_map();
        for entry in self {
            map.entry(entry.key(), entry.value());
        }
        map.finish()
    }
}

impl<K, V, S> Clone for HashMap<K, V, S>
where
    K: Hash + Eq + Clone + Send + 'static,
    V: Clone + Send + 'static,
    S: BuildHasher + Clone,
{
    fn clone(&self) -> Self {
        let mut copy = Self::with_capacity_and_hasher(self.len(), self.hasher.clone());
        copy.raw.forget_reservation();
        copy.extend(
            self.iter()
                .map(|entry| (entry.key().clone(), entry.value().clone())),
        );
        copy
    }
}

impl<K: Hash + Eq, V: PartialEq, S: BuildHasher> PartialEq for HashMap<K, V, S> {
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len()
            && self
                .iter()
                .all(|ours| other.get(ours.key()).is_some_and(|theirs| *ours == *theirs))
    }
}

impl<K: Hash + Eq, V: Eq, S: BuildHasher> Eq for HashMap<K, V, S> {}

// Size hints are ignored: they may be false, and the table grows in small steps anyway.
impl<K, V, S> Extend<(K, V)> for &HashMap<K, V, S>
where
    K: Hash + Eq + Send + 'static,
    V: Send + 'static,
    S: BuildHasher,
{
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}

impl<K, V, S> Extend<(K, V)> for HashMap<K, V, S>
where
    K: Hash + Eq + Send + 'static,
    V: Send + 'static,
    S: BuildHasher,
{
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        let hashed = |entry: (K, V)| (self.hasher.hash_one(&entry.0), entry);
        self.raw
            .extend_mut(entries.into_iter().map(hashed), |old, new| {
                *old = new;
                false
            });
    }
}

hazptr_entry::internal::extend_by_copy!(map HashMap<K, V, S>);

impl<K, V, S> FromIterator<(K, V)> for HashMap<K, V, S>
where
    K: Hash + Eq + Send + 'static,
    V: Send + 'static,
    S: BuildHasher + Default,
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::default();
        map.extend(entries);
        map
    }
}

impl<K: Hash + Eq + Send + 'static, V: Send + 'static, const N: usize> From<[(K, V); N]>
    for HashMap<K, V>
{
    fn from(entries: [(K, V); N]) -> Self {
        Self::from_iter(entries)
    }
}

impl<K, V, S> From<std::collections::HashMap<K, V, S>> for HashMap<K, V, S>
where
    K: Hash + Eq + Send + 'static,
    V: Send + 'static,
    S: BuildHasher + Clone,
{
    fn from(entries: std::collections::HashMap<K, V, S>) -> Self {
        let mut map = Self::with_capacity_and_hasher(entries.len(), entries.hasher().clone());
        map.raw.forget_reservation();
        map.extend(entries);
        map
    }
}
