//! The parallel iterators of [`LockSet`].

use std::hash::{BuildHasher, Hash};

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use super::map;
use crate::LockSet;
use crate::mapref::multiple::Guards;
use crate::setref::multiple::RefMulti;

/// The owned elements of a set. One thread gathers them first.
#[must_use = "iterators are lazy"]
pub struct OwningIter<K>(map::OwningIter<K, ()>);

/// Shared access to each element of a set.
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K>(map::Iter<'a, K, ()>);

hazptr_entry::internal::debug_by_name!(OwningIter<K>, Iter<'_, K>);

impl<K: Send> ParallelIterator for OwningIter<K> {
    type Item = K;

    fn drive_unindexed<C: UnindexedConsumer<K>>(self, consumer: C) -> C::Result {
        self.0.map(|(key, ())| key).drive_unindexed(consumer)
    }
}

impl<'a, K: Send + Sync> ParallelIterator for Iter<'a, K> {
    type Item = RefMulti<'a, K>;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        self.0.map(RefMulti).drive_unindexed(consumer)
    }

    /// Takes the locks in one task. A worker that waited for a second task could take up another
    /// walk's, and wait there for the guards that it has collected itself.
    fn collect<C: FromParallelIterator<Self::Item>>(self) -> C {
        let guards = Guards::<K, (), false>::new(self.0.0);
        rayon::iter::once(guards)
            .flatten_iter()
            .map(RefMulti)
            .collect()
    }
}

impl<K: Send, S> IntoParallelIterator for LockSet<K, S> {
    type Item = K;
    type Iter = OwningIter<K>;

    fn into_par_iter(self) -> Self::Iter {
        OwningIter(self.0.into_par_iter())
    }
}

impl<'a, K: Send + Sync, S> IntoParallelIterator for &'a LockSet<K, S> {
    type Item = RefMulti<'a, K>;
    type Iter = Iter<'a, K>;

    fn into_par_iter(self) -> Self::Iter {
        Iter(self.0.par_iter())
    }
}

impl<K: Send + Sync + Eq + Hash, S: Sync + BuildHasher> ParallelExtend<K> for &LockSet<K, S> {
    fn par_extend<I: IntoParallelIterator<Item = K>>(&mut self, keys: I) {
        (&self.0).par_extend(keys.into_par_iter().map(|key| (key, ())));
    }
}

impl<K: Send + Sync + Eq + Hash, S: Sync + BuildHasher> ParallelExtend<K> for LockSet<K, S> {
    fn par_extend<I: IntoParallelIterator<Item = K>>(&mut self, keys: I) {
        (&*self).par_extend(keys);
    }
}

impl<K: Send + Sync + Eq + Hash, S: Sync + BuildHasher + Default> FromParallelIterator<K>
    for LockSet<K, S>
{
    fn from_par_iter<I: IntoParallelIterator<Item = K>>(keys: I) -> Self {
        Self(keys.into_par_iter().map(|key| (key, ())).collect())
    }
}
