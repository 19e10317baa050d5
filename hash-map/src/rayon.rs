//! Parallel iteration, extend and collect for [`HashMap`], [`HashSet`] and [`InlineMap`].
//!
//! ```
//! use hazptr_hash_map::HashMap;
//! use rayon::prelude::*;
//!
//! let squares: HashMap<u64, u64> = (0..100_u64).into_par_iter().map(|n| (n, n * n)).collect();
//! assert_eq!(squares.par_iter().map(|entry| *entry).sum::<u64>(), 328_350);
//! ```
//!
//! If a key comes more than once in a parallel extend or collect, any one of its values may stay.

use std::hash::{BuildHasher, Hash, RandomState};

use hazptr_table::route::Route;
use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use crate::{Guard, HashMap, HashSet, InlineMap, NoUninit, Ref};

/// A parallel iterator over a shared map, with the guarantees of [`HashMap::iter`].
#[must_use = "iterators are lazy"]
pub struct MapIter<'a, K, V, S = RandomState>(&'a HashMap<K, V, S>);

impl<'a, K, V, S> ParallelIterator for MapIter<'a, K, V, S>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Sync,
{
    type Item = Ref<'a, K, V>;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        let halve = |mut route: Route| {
            let second = route.split();
            (route, second)
        };
        rayon::iter::split(self.0.raw.route(), halve)
            .flat_map_iter(|route| self.0.iter_over(route))
            .drive_unindexed(consumer)
    }
}

/// A parallel iterator over a shared set, with the guarantees of [`HashSet::iter`].
#[must_use = "iterators are lazy"]
pub struct SetIter<'a, T, S = RandomState>(MapIter<'a, T, (), S>);

impl<'a, T: Hash + Eq + Send + Sync, S: BuildHasher + Sync> ParallelIterator for SetIter<'a, T, S> {
    type Item = Guard<'a, T>;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        self.0.map(Ref::into_key).drive_unindexed(consumer)
    }
}

/// A parallel iterator over an [`InlineMap`], or a map or a set that is owned or borrowed mutably. One
/// thread gathers the items first.
#[must_use = "iterators are lazy"]
pub struct IntoIter<T>(Vec<T>);

impl<T: Send> ParallelIterator for IntoIter<T> {
    type Item = T;

    fn drive_unindexed<C: UnindexedConsumer<T>>(self, consumer: C) -> C::Result {
        self.0.into_par_iter().drive_unindexed(consumer)
    }
}

impl<'a, K, V, S> IntoParallelIterator for &'a HashMap<K, V, S>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Sync,
{
    type Item = Ref<'a, K, V>;
    type Iter = MapIter<'a, K, V, S>;

    fn into_par_iter(self) -> Self::Iter {
        MapIter(self)
    }
}

impl<'a, K: Sync, V: Send, S> IntoParallelIterator for &'a mut HashMap<K, V, S> {
    type Item = (&'a K, &'a mut V);
    type Iter = IntoIter<Self::Item>;

    fn into_par_iter(self) -> Self::Iter {
        IntoIter(self.iter_mut().collect())
    }
}

impl<K: Send, V: Send, S> IntoParallelIterator for HashMap<K, V, S> {
    type Item = (K, V);
    type Iter = IntoIter<Self::Item>;

    fn into_par_iter(self) -> Self::Iter {
        IntoIter(self.into_iter().collect())
    }
}

impl<'a, T: Hash + Eq + Send + Sync, S: BuildHasher + Sync> IntoParallelIterator
    for &'a HashSet<T, S>
{
    type Item = Guard<'a, T>;
    type Iter = SetIter<'a, T, S>;

    fn into_par_iter(self) -> Self::Iter {
        SetIter(MapIter(&self.map))
    }
}

impl<T: Send, S> IntoParallelIterator for HashSet<T, S> {
    type Item = T;
    type Iter = IntoIter<T>;

    fn into_par_iter(self) -> Self::Iter {
        IntoIter(self.into_iter().collect())
    }
}

impl<K: NoUninit + Hash + Eq + Send, V: NoUninit + Send, S: BuildHasher> IntoParallelIterator
    for &InlineMap<K, V, S>
{
    type Item = (K, V);
    type Iter = IntoIter<(K, V)>;

    fn into_par_iter(self) -> Self::Iter {
        IntoIter(self.into_iter().collect())
    }
}

impl<K: NoUninit + Hash + Eq + Send, V: NoUninit + Send, S: BuildHasher> IntoParallelIterator
    for InlineMap<K, V, S>
{
    type Item = (K, V);
    type Iter = IntoIter<(K, V)>;

    fn into_par_iter(self) -> Self::Iter {
        IntoIter(self.into_iter().collect())
    }
}

macro_rules! parallel_inserts {
    ($($container:ident<$($param:ident),*>: $item:ty, where $($bounded:ident: [$($bounds:tt)*]),*;)*) => {$(
        impl<$($param),*, S: BuildHasher + Sync> ParallelExtend<$item> for &$container<$($param),*, S>
        where $($bounded: Send + Sync + $($bounds)*),*
        {
            fn par_extend<I: IntoParallelIterator<Item = $item>>(&mut self, items: I) {
                items.into_par_iter().for_each_with(*self, |shared, item| shared.extend([item]));
            }
        }

        impl<$($param),*, S: BuildHasher + Sync> ParallelExtend<$item> for $container<$($param),*, S>
        where $($bounded: Send + Sync + $($bounds)*),*
        {
            fn par_extend<I: IntoParallelIterator<Item = $item>>(&mut self, items: I) {
                (&*self).par_extend(items);
            }
        }

        impl<$($param),*, S: BuildHasher + Default + Sync> FromParallelIterator<$item> for $container<$($param),*, S>
        where $($bounded: Send + Sync + $($bounds)*),*
        {
            fn from_par_iter<I: IntoParallelIterator<Item = $item>>(items: I) -> Self {
                let mut filled = Self::default();
                filled.par_extend(items);
                filled
            }
        }
    )*};
}

parallel_inserts! {
    HashMap<K, V>: (K, V), where K: [Hash + Eq + 'static], V: ['static];
    HashSet<T>: T, where T: [Hash + Eq + 'static];
    InlineMap<K, V>: (K, V), where K: [NoUninit + Hash + Eq], V: [NoUninit];
}

hazptr_entry::internal::debug_by_name!(MapIter<'_, K, V, S>, SetIter<'_, T, S>, IntoIter<T>);
