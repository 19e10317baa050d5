//! The parallel iterators of [`LockMap`].

use std::hash::{BuildHasher, Hash};

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::iter::{once, split};
use rayon::prelude::*;

use crate::LockMap;
use crate::mapref::multiple::{Guards, RefMulti, RefMutMulti};
use crate::node::Nodes;

/// The owned entries of a map. One thread gathers them first.
#[must_use = "iterators are lazy"]
pub struct OwningIter<K, V>(Vec<(K, V)>);

/// Shared access to each entry of a map.
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V>(pub(super) &'a Nodes<K, V>);

/// Exclusive access to each entry of a map.
#[must_use = "iterators are lazy"]
pub struct IterMut<'a, K, V>(&'a Nodes<K, V>);

// The entries are on the heap, and nothing pins them.
impl<K, V> Unpin for OwningIter<K, V> {}

hazptr_entry::internal::debug_by_name!(OwningIter<K, V>, Iter<'_, K, V>, IterMut<'_, K, V>);

impl<K: Send, V: Send> ParallelIterator for OwningIter<K, V> {
    type Item = (K, V);

    fn drive_unindexed<C: UnindexedConsumer<(K, V)>>(self, consumer: C) -> C::Result {
        self.0.into_par_iter().drive_unindexed(consumer)
    }
}

impl<'a, K: Send + Sync, V: Send + Sync> ParallelIterator for Iter<'a, K, V> {
    type Item = RefMulti<'a, K, V>;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        split(Guards::<K, V, false>::new(self.0), Guards::split)
            .flatten_iter()
            .drive_unindexed(consumer)
    }

    /// Takes the locks in one task. A worker that waited for a second task could take up another
    /// walk's, and wait there for the guards that it has collected itself.
    fn collect<C: FromParallelIterator<Self::Item>>(self) -> C {
        once(Guards::<K, V, false>::new(self.0))
            .flatten_iter()
            .collect()
    }
}

impl<'a, K: Send + Sync, V: Send + Sync> ParallelIterator for IterMut<'a, K, V> {
    type Item = RefMutMulti<'a, K, V>;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        split(Guards::<K, V, true>::new(self.0), Guards::split)
            .flatten_iter()
            .drive_unindexed(consumer)
    }

    /// Takes the locks in one task. A worker that waited for a second task could take up another
    /// walk's, and wait there for the guards that it has collected itself.
    fn collect<C: FromParallelIterator<Self::Item>>(self) -> C {
        once(Guards::<K, V, true>::new(self.0))
            .flatten_iter()
            .collect()
    }
}

impl<K: Send + Sync, V: Send + Sync, S> LockMap<K, V, S> {
    /// As [`iter_mut`](Self::iter_mut), in parallel. Each step waits for any guard on that entry.
    pub fn par_iter_mut(&self) -> IterMut<'_, K, V> {
        IterMut(&self.nodes)
    }
}

impl<K: Send, V: Send, S> IntoParallelIterator for LockMap<K, V, S> {
    type Item = (K, V);
    type Iter = OwningIter<K, V>;

    fn into_par_iter(self) -> Self::Iter {
        OwningIter(self.into_iter().collect())
    }
}

impl<'a, K: Send + Sync, V: Send + Sync, S> IntoParallelIterator for &'a LockMap<K, V, S> {
    type Item = RefMulti<'a, K, V>;
    type Iter = Iter<'a, K, V>;

    fn into_par_iter(self) -> Self::Iter {
        Iter(&self.nodes)
    }
}

impl<'a, K: Send + Sync, V: Send + Sync, S> IntoParallelIterator for &'a mut LockMap<K, V, S> {
    type Item = RefMutMulti<'a, K, V>;
    type Iter = IterMut<'a, K, V>;

    fn into_par_iter(self) -> Self::Iter {
        IterMut(&self.nodes)
    }
}

impl<K: Send + Sync + Eq + Hash, V: Send + Sync, S: Sync + BuildHasher> ParallelExtend<(K, V)>
    for &LockMap<K, V, S>
{
    fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, entries: I) {
        entries
            .into_par_iter()
            .for_each(|(key, value)| drop(self.insert(key, value)));
    }
}

impl<K: Send + Sync + Eq + Hash, V: Send + Sync, S: Sync + BuildHasher> ParallelExtend<(K, V)>
    for LockMap<K, V, S>
{
    fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&*self).par_extend(entries);
    }
}

impl<K: Send + Sync + Eq + Hash, V: Send + Sync, S: Sync + BuildHasher + Default>
    FromParallelIterator<(K, V)> for LockMap<K, V, S>
{
    fn from_par_iter<I: IntoParallelIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::default();
        map.par_extend(entries);
        map
    }
}
