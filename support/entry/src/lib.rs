//! What the hazptr maps share. Each map's crate exports what its users need.

#![no_std]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

mod compute;
#[doc(hidden)]
pub mod count;
mod entry;
mod iter;
mod ordered;
mod ordered_set;
mod pass;
#[cfg(feature = "serde")]
#[doc(hidden)]
pub mod serde;
mod steps;
mod taken;

pub use compute::{Computed, Operation};
pub use entry::{OccupiedError, Ref};
pub use iter::{Keys, Values};
pub use taken::Taken;

/// What the maps' own code needs. It may change in any release.
#[doc(hidden)]
pub mod internal {
    use hazptr_core::Cohort;
    pub use hazptr_core::Guard;

    pub use crate::pass::{Birth, Clock, Horizon, Pass};
    pub use crate::steps::{Steps, against};
    use crate::{Keys, Ref, Taken, Values};

    /// A guard on a pair as an entry.
    #[inline]
    pub fn entry<K, V>(pair: Guard<'_, (K, V)>) -> Ref<'_, K, V> {
        Ref(pair)
    }

    /// Makes `entry` the guard that a removal returns, whose drop reclaims the entry on time.
    #[inline]
    pub fn removed<'a, K, V>(entry: Ref<'a, K, V>, cohort: &'a Cohort) -> Ref<'a, K, V> {
        if core::mem::needs_drop::<(K, V)>() {
            Ref(Guard::removed(entry.0, cohort))
        } else {
            entry
        }
    }

    /// What a set's map has taken, as the set gives it.
    pub fn element<T>(taken: Taken<(T, ()), Ref<'_, T, ()>>) -> Taken<T, Guard<'_, T>> {
        match taken {
            Taken::Owned((element, ())) => Taken::Owned(element),
            Taken::Shared(entry) => Taken::Shared(entry.into_key()),
        }
    }

    /// The keys of `entries`.
    pub fn keys<I>(entries: I) -> Keys<I> {
        Keys(entries)
    }

    /// The values of `entries`.
    pub fn values<I>(entries: I) -> Values<I> {
        Values(entries)
    }

    /// Drops every item in a loop, and carries on if a destructor panics, as a `Vec` does.
    pub fn drop_all(items: impl Iterator) {
        struct Rest<I: Iterator>(I);

        impl<I: Iterator> Drop for Rest<I> {
            fn drop(&mut self) {
                self.0.by_ref().for_each(drop);
            }
        }

        Rest(items).0.by_ref().for_each(drop);
    }

    /// Implements `Debug` by name alone, for types that cannot show their contents.
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __debug_by_name {
        ($($name:ident<$($lifetime:lifetime,)? $($param:ident $(: ?$sized:ident)?),*>),* $(,)?) => {$(
            impl<$($param $(: ?$sized)?),*> ::core::fmt::Debug for $name<$($lifetime,)? $($param),*> {
                fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                    f.debug_struct(stringify!($name)).finish_non_exhaustive()
                }
            }
        )*};
    }

    /// Implements `Extend` from references to `Copy` types, for a map or a set and a reference to it.
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __extend_by_copy {
        (map $name:ident<K, V $(, $hasher:ident)?>) => {
            $crate::__extend_by_copy!([K: Copy, V: Copy $(, $hasher)?] $name<K, V $(, $hasher)?>:
                (&'a K, &'a V) => (K, V), |(&key, &value)| (key, value));
        };
        (set $name:ident<T $(, $hasher:ident)?>) => {
            $crate::__extend_by_copy!([T: Copy $(, $hasher)?] $name<T $(, $hasher)?>: &'a T => T, |&value| value);
        };
        ([$($generics:tt)*] $target:ty: $borrowed:ty => $owned:ty, $copy:expr) => {
            $crate::__extend_by_copy!(@one [$($generics)*] $target, $borrowed, $owned, $copy);
            $crate::__extend_by_copy!(@one [$($generics)*] &$target, $borrowed, $owned, $copy);
        };
        (@one [$($generics:tt)*] $target:ty, $borrowed:ty, $owned:ty, $copy:expr) => {
            impl<'a, $($generics)*> Extend<$borrowed> for $target
            where
                Self: Extend<$owned>,
            {
                fn extend<I: IntoIterator<Item = $borrowed>>(&mut self, items: I) {
                    Extend::<$owned>::extend(self, items.into_iter().map($copy));
                }
            }
        };
    }

    #[cfg(feature = "serde")]
    pub use crate::__ordered_serde as ordered_serde;
    pub use crate::{__debug_by_name as debug_by_name, __extend_by_copy as extend_by_copy};
    pub use crate::{
        __ordered_map_traits as ordered_map_traits, __ordered_map_writes as ordered_map_writes,
        __ordered_set_calls as ordered_set_calls, __ordered_set_traits as ordered_set_traits,
    };
}
