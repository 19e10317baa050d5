//! The traits of [`LockMap`]. Those that read a shared map wait for each entry's writer in turn.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::ops::{BitAnd, BitOr, Shl, Shr, Sub};
use std::panic::UnwindSafe;

use crate::LockMap;
use crate::iter::{Iter, OwningIter};
use crate::mapref::multiple::RefMulti;
use crate::mapref::one::{Ref, RefMut};
use crate::pairs::Pairs;

impl<K: UnwindSafe, V: UnwindSafe, S: UnwindSafe> UnwindSafe for LockMap<K, V, S> {}

impl<K, V, S: Default> Default for LockMap<K, V, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K: Clone, V: Clone, S: Clone> Clone for LockMap<K, V, S> {
    fn clone(&self) -> Self {
        let mut copy = Self::with_capacity_and_hasher(self.len(), self.hasher.clone());
        copy.nodes.table.forget_reservation();
        let nodes = self.nodes.lock_each::<false>();
        // No hash comes twice, so there is nothing to merge.
        copy.nodes.extend(
            nodes.filter_map(|lock| Some((lock.hash(), lock.cloned()?))),
            |_, _| false,
        );
        copy
    }
}

impl<K: fmt::Debug, V: fmt::Debug, S> fmt::Debug for LockMap<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut map = f.debug_map();
        for lock in self.nodes.lock_each::<false>() {
            map.entries(lock.pairs().iter().rev().map(|(key, value)| (key, value)));
        }
        map.finish()
    }
}

impl<K, V, S> IntoIterator for LockMap<K, V, S> {
    type Item = (K, V);
    type IntoIter = OwningIter<K, V, S>;

    fn into_iter(self) -> Self::IntoIter {
        let pairs = self.nodes.into_vec().into_iter();
        // The hasher's destructor may panic, which would leak a value that is being returned.
        drop(self.hasher);
        OwningIter(pairs, PhantomData)
    }
}

impl<'a, K, V, S> IntoIterator for &'a LockMap<K, V, S> {
    type Item = RefMulti<'a, K, V>;
    type IntoIter = Iter<'a, K, V, S>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<K: Eq + Hash, V, S: BuildHasher> Extend<(K, V)> for LockMap<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        let hashed = |pair: (K, V)| (self.hasher.hash_one(&pair.0), Pairs::One(pair));
        self.nodes
            .extend(entries.into_iter().map(hashed), Pairs::merge);
    }
}

impl<K: Eq + Hash, V, S: BuildHasher + Default> FromIterator<(K, V)> for LockMap<K, V, S> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::default();
        map.extend(entries);
        map
    }
}

#[cfg(feature = "arbitrary")]
impl<'a, K, V, S> arbitrary::Arbitrary<'a> for LockMap<K, V, S>
where
    K: Eq + Hash + arbitrary::Arbitrary<'a>,
    V: arbitrary::Arbitrary<'a>,
    S: BuildHasher + Default,
{
    fn arbitrary(input: &mut arbitrary::Unstructured<'a>) -> arbitrary::Result<Self> {
        input.arbitrary_iter::<(K, V)>()?.collect()
    }
}

/// `&map << (key, value)` is [`insert`](LockMap::insert).
impl<K: Eq + Hash, V, S: BuildHasher> Shl<(K, V)> for &LockMap<K, V, S> {
    type Output = Option<V>;

    fn shl(self, (key, value): (K, V)) -> Option<V> {
        self.insert(key, value)
    }
}

macro_rules! operators {
    ($($(#[$doc:meta])* $trait:ident::$method:ident -> $output:ty = |$map:ident, $key:ident| $body:expr;)*) => {$(
        $(#[$doc])*
        impl<'a, K, V, S, Q> $trait<&Q> for &'a LockMap<K, V, S>
        where
            K: Eq + Hash + Borrow<Q>,
            S: BuildHasher,
            Q: Hash + Eq + ?Sized,
        {
            type Output = $output;

            fn $method(self, $key: &Q) -> $output {
                let $map = self;
                $body
            }
        }
    )*};
}

operators! {
    /// `&map >> &key` is [`get`](LockMap::get), and panics if the key is absent.
    Shr::shr -> Ref<'a, K, V> = |map, key| map.get(key).expect("the key is not in the map");
    /// `&map | &key` is [`get_mut`](LockMap::get_mut), and panics if the key is absent.
    BitOr::bitor -> RefMut<'a, K, V> = |map, key| map.get_mut(key).expect("the key is not in the map");
    /// `&map - &key` is [`remove`](LockMap::remove).
    Sub::sub -> Option<(K, V)> = |map, key| map.remove(key);
    /// `&map & &key` is [`contains_key`](LockMap::contains_key).
    BitAnd::bitand -> bool = |map, key| map.contains_key(key);
}
