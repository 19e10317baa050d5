//! One interface for each shape of container, and the roster of containers that have it.
//!
//! A *kind* names a container apart from its element types, so that one test can use several:
//!
//! ```
//! use hazptr_testkit::adapters::{Sequence, SequenceKind};
//!
//! fn gives_back_what_it_got<C: SequenceKind>() {
//!     let sequence = C::Of::<u8>::default();
//!     sequence.push(7);
//!     assert_eq!(sequence.pop(), Some(7));
//! }
//!
//! // Makes the tests `stack::gives_back_what_it_got`, `queue::gives_back_what_it_got`, ...
//! hazptr_testkit::for_each_sequence!(gives_back_what_it_got);
//! ```
//!
//! A new container joins every suite by its lines in `adapters/roster.rs`, `calls/drivers` and
//! `calls/subjects.rs`.

use std::hash::{BuildHasher, Hash};

pub use hazptr_harris_list::{Guard, OccupiedError, Ref};

#[macro_use]
mod forward;
mod roomy;
mod roster;

pub use roomy::Roomy;
pub use roster::*;

/// What every container accepts as a value.
pub trait Value: Send + Sync + 'static {}
impl<T: Send + Sync + 'static> Value for T {}

/// What every map accepts as a key.
pub trait Key: Value + Hash + Ord + Clone {}
impl<T: Value + Hash + Ord + Clone> Key for T {}

/// What every hashed map accepts as a hasher. Ordered containers ignore it.
pub trait Hashing: Value + BuildHasher + Clone + Default {}
impl<T: Value + BuildHasher + Clone + Default> Hashing for T {}

/// A container, apart from its element types.
pub trait Kind: 'static {
    /// The container's name.
    const NAME: &str;
    /// The most hazard pointers that one operation holds: its K.
    const HAZARDS: usize;
}

/// A stack or a queue.
pub trait SequenceKind: Kind {
    /// Whether `pop` gives the newest element.
    const LIFO: bool;
    /// The container.
    type Of<T: Send>: Sequence<T>;
}

/// The operations of a stack or a queue.
#[allow(missing_docs, reason = "each forwards to the method of its name")]
pub trait Sequence<T>:
    Default + Send + Sync + FromIterator<T> + Extend<T> + IntoIterator<Item = T>
{
    fn push(&self, value: T);
    fn pop(&self) -> Option<T>;
    fn is_empty(&self) -> bool;
    fn drain(&self) -> impl Iterator<Item = T>;
}

/// A map with an entry for each key, as opposed to one that is copied by each write.
pub trait MapKind: Kind {
    /// Whether it iterates in key order. If not, it uses the hasher.
    const ORDERED: bool;
    /// The container.
    type Of<K: Key, V: Value, S: Hashing>: Map<K, V>;
}

/// The operations that the maps share.
#[allow(missing_docs, reason = "each forwards to the method of its name")]
pub trait Map<K: Key, V: Value>:
    Value + Default + FromIterator<(K, V)> + Extend<(K, V)> + IntoIterator<Item = (K, V)>
{
    /// A map without a capacity ignores it.
    fn with_capacity(capacity: usize) -> Self;
    fn len(&self) -> usize;
    fn is_empty(&self) -> bool;
    fn contains_key(&self, key: &K) -> bool;
    fn get(&self, key: &K) -> Option<Ref<'_, K, V>>;
    fn insert(&self, key: K, value: V) -> Option<Ref<'_, K, V>>;
    fn try_insert(&self, key: K, value: V) -> Result<Ref<'_, K, V>, OccupiedError<'_, K, V>>;
    fn get_or_insert(&self, key: K, value: V) -> Ref<'_, K, V>;
    fn get_or_insert_with(&self, key: K, make: impl FnOnce() -> V) -> Ref<'_, K, V>;
    fn update(&self, key: &K, change: impl FnMut(&V) -> V) -> Option<Ref<'_, K, V>>;
    fn update_or_insert_with(
        &self,
        key: K,
        change: impl FnMut(&V) -> V,
        make: impl FnOnce() -> V,
    ) -> Ref<'_, K, V>;
    fn remove(&self, key: &K) -> Option<Ref<'_, K, V>>;
    fn remove_if(&self, key: &K, doomed: impl FnMut(&K, &V) -> bool) -> Option<Ref<'_, K, V>>;
    fn retain(&self, keep: impl FnMut(&K, &V) -> bool);
    fn clear(&self);
    fn reclaim(&self);
    fn iter(&self) -> impl Iterator<Item = Ref<'_, K, V>>;
    fn keys(&self) -> impl Iterator<Item = Guard<'_, K>>;
    fn values(&self) -> impl Iterator<Item = Guard<'_, V>>;
    /// `Clone::clone`.
    fn duplicate(&self) -> Self
    where
        V: Clone;
    /// `PartialEq::eq`.
    fn equals(&self, other: &Self) -> bool
    where
        V: PartialEq;
}

/// Any map, `WrrmMap` included.
pub trait TableKind: Kind {
    /// Whether each write copies every entry, so that a test has to keep it small.
    const COPIES: bool;
    /// The container.
    type Table<K: Key, V: Value + Clone, S: Hashing>: Table<K, V>;
}

/// What `WrrmMap` has in common with the other maps. The names differ from those of [`Map`], so
/// that both traits can be in scope.
pub trait Table<K: Key, V: Value>: Value + Default + FromIterator<(K, V)> {
    /// `get`.
    fn read(&self, key: &K) -> Option<Guard<'_, V>>;
    /// `insert`. Returns whether the key was new.
    fn put(&self, key: K, value: V) -> bool;
    /// `remove`. Returns whether the key was there.
    fn delete(&self, key: &K) -> bool;
    /// `len`.
    fn size(&self) -> usize;
    /// `clear`.
    fn wipe(&self);
}

/// A set.
pub trait SetKind: Kind {
    /// Whether it iterates in order. If not, it uses the hasher.
    const ORDERED: bool;
    /// The container.
    type Of<T: Key, S: Hashing>: Set<T>;
}

/// The operations that the sets share.
#[allow(missing_docs, reason = "each forwards to the method of its name")]
pub trait Set<T: Key>:
    Value + Default + FromIterator<T> + Extend<T> + IntoIterator<Item = T>
{
    fn len(&self) -> usize;
    fn is_empty(&self) -> bool;
    fn contains(&self, element: &T) -> bool;
    fn get(&self, element: &T) -> Option<Guard<'_, T>>;
    fn insert(&self, element: T) -> bool;
    fn remove(&self, element: &T) -> bool;
    fn retain(&self, keep: impl FnMut(&T) -> bool);
    fn clear(&self);
    fn reclaim(&self);
    fn iter(&self) -> impl Iterator<Item = Guard<'_, T>>;
}

/// Makes a module with a test for each function, called with one kind.
#[doc(hidden)]
#[macro_export]
macro_rules! stamp {
    ($module:ident, $kind:ty, $($(#[$attr:meta])* $test:ident),+ $(,)?) => {
        mod $module {
            $(
                #[test]
                $(#[$attr])*
                fn $test() {
                    super::$test::<$kind>();
                }
            )+
        }
    };
}

/// Makes each `fn test<C: SequenceKind>()` a test of every stack and queue. Use it once per module.
#[macro_export]
macro_rules! for_each_sequence {
    ($($tests:tt)+) => { $crate::with_sequences!($crate::stamp, $($tests)+); };
}

/// Makes each `fn test<C: MapKind>()` a test of every such map. Use it once per module.
#[macro_export]
macro_rules! for_each_map {
    ($($tests:tt)+) => { $crate::with_maps!($crate::stamp, $($tests)+); };
}

/// Makes each `fn test<C: TableKind>()` a test of every map, in a module named `table`.
#[macro_export]
macro_rules! for_each_table {
    ($($tests:tt)+) => {
        mod table {
            use super::*;
            $crate::with_tables!($crate::stamp, $($tests)+);
        }
    };
}

/// Makes each `fn test<C: SetKind>()` a test of every set. Use it once per module.
#[macro_export]
macro_rules! for_each_set {
    ($($tests:tt)+) => { $crate::with_sets!($crate::stamp, $($tests)+); };
}
