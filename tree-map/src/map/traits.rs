//! The standard traits of a collection.

use alloc::vec::Vec;
use core::ops::ControlFlow;
use core::{fmt, mem};

use super::{IntoIter, Iter, TreeMap};
use crate::tree::Tree;

hazptr_entry::internal::ordered_map_writes!(TreeMap, Clone);

impl<K: Ord + Clone + fmt::Debug, V: fmt::Debug> fmt::Debug for TreeMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut map = f.debug_map();
        let _ = self.scan::<K, _, ()>(.., |key, value| {
            map.entry(key, value);
            ControlFlow::Continue(())
        });
        map.finish()
    }
}

/// Copies what [`iter`](Self::iter) yields, which is no snapshot if other threads write meanwhile.
impl<K: Ord + Clone, V: Clone> Clone for TreeMap<K, V> {
    fn clone(&self) -> Self {
        Self {
            tree: Tree::from_sorted(self.iter().collect()),
        }
    }
}

/// Compares what [`iter`](Self::iter) yields, which is no snapshot if other threads write meanwhile.
impl<K: Ord + Clone, V: Clone + PartialEq> PartialEq for TreeMap<K, V> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other)
    }
}

impl<K: Ord + Clone, V: Clone + Eq> Eq for TreeMap<K, V> {}

/// It sorts the entries, and builds full leaves without cloning a value. Of entries with equal keys, the last is
/// kept.
impl<K: Ord + Clone, V> FromIterator<(K, V)> for TreeMap<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(source: I) -> Self {
        // `collect` would trust the size hint.
        let mut entries = Vec::new();
        for entry in source {
            entries.push(entry);
        }
        entries.sort_by(|(one, _), (other, _)| one.cmp(other));
        entries.dedup_by(|later, earlier| {
            let is_same_key = later.0.cmp(&earlier.0).is_eq();
            if is_same_key {
                mem::swap(later, earlier);
            }
            is_same_key
        });
        Self {
            tree: Tree::from_sorted(entries),
        }
    }
}

impl<K, V> IntoIterator for TreeMap<K, V> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> IntoIter<K, V> {
        IntoIter(self.tree.into_vec().into_iter())
    }
}

impl<'a, K: Ord + Clone, V: Clone> IntoIterator for &'a TreeMap<K, V> {
    type Item = (K, V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Iter<'a, K, V> {
        self.iter()
    }
}
