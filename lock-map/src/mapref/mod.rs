//! Guards on a map's entries.

pub mod entry;
pub mod multiple;
pub mod one;

/// Gives a guard its accessors. Its fields `key` and `value` are pointers that stay good while it
/// lives, the second also for writes if it is `mut`.
macro_rules! accessors {
    ($name:ident<$($param:ident),*> -> $target:ident) => {
        impl<$($param),*> $name<'_, $($param),*> {
            /// The entry's key.
            #[inline]
            pub fn key(&self) -> &K {
                // SAFETY: the guard holds the entry's lock.
                unsafe { self.key.as_ref() }
            }

            /// What the guard points to.
            #[inline]
            pub fn value(&self) -> &$target {
                // SAFETY: the guard holds the entry's lock.
                unsafe { self.value.as_ref() }
            }

            /// Both of those.
            #[inline]
            pub fn pair(&self) -> (&K, &$target) {
                (self.key(), self.value())
            }
        }

        impl<$($param),*> std::ops::Deref for $name<'_, $($param),*> {
            type Target = $target;

            #[inline]
            fn deref(&self) -> &$target {
                self.value()
            }
        }

        impl<$($param),*> std::fmt::Debug for $name<'_, $($param),*>
        where
            K: std::fmt::Debug,
            $target: std::fmt::Debug,
        {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).field("k", self.key()).field("v", self.value()).finish()
            }
        }

        // SAFETY: a shared guard gives only shared references.
        unsafe impl<$($param: Sync),*> Sync for $name<'_, $($param),*> {}
    };
    (ref $name:ident<$($param:ident),*> -> $target:ident) => {
        accessors!($name<$($param),*> -> $target);

        // SAFETY: it gives only shared references, and any thread may unlock.
        unsafe impl<$($param: Sync),*> Send for $name<'_, $($param),*> {}
    };
    (mut $name:ident<$($param:ident),*> -> $target:ident) => {
        accessors!($name<$($param),*> -> $target);

        // SAFETY: it also lets values be moved, and any thread may unlock.
        unsafe impl<$($param: Send + Sync),*> Send for $name<'_, $($param),*> {}

        impl<$($param),*> $name<'_, $($param),*> {
            /// What the guard points to, to change in place.
            #[inline]
            pub fn value_mut(&mut self) -> &mut $target {
                self.pair_mut().1
            }

            /// The entry's key, and that.
            #[inline]
            pub fn pair_mut(&mut self) -> (&K, &mut $target) {
                // SAFETY: the lock is exclusive, and no other guard points to this pair.
                unsafe { (self.key.as_ref(), self.value.as_mut()) }
            }
        }

        impl<$($param),*> std::ops::DerefMut for $name<'_, $($param),*> {
            #[inline]
            fn deref_mut(&mut self) -> &mut $target {
                self.value_mut()
            }
        }
    };
}

use accessors;

/// Pointers to the two halves of one of `pairs`.
#[inline]
fn halves<K, V>(
    pairs: *mut [(K, V)],
    index: usize,
) -> (std::ptr::NonNull<K>, std::ptr::NonNull<V>) {
    use std::ptr::NonNull;

    assert!(index < pairs.len());
    // SAFETY: the pair is within the slice, which the callers have from `Locked::pointers`.
    unsafe {
        let pair = pairs.cast::<(K, V)>().add(index);
        (
            NonNull::new_unchecked(&raw mut (*pair).0),
            NonNull::new_unchecked(&raw mut (*pair).1),
        )
    }
}
