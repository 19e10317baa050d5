//! Guards from a lookup. Each holds its entry's lock until it is dropped, on any thread.

use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;

use super::{accessors, halves};
use crate::node::Locked;

/// Shared access to an entry. Writers of that entry wait for it.
pub struct Ref<'a, K, V> {
    lock: Locked<'a, K, V, false>,
    key: NonNull<K>,
    value: NonNull<V>,
}

/// Exclusive access to an entry. All other users of that entry wait for it.
pub struct RefMut<'a, K, V> {
    lock: Locked<'a, K, V, true>,
    key: NonNull<K>,
    value: NonNull<V>,
}

/// A [`Ref`] that has been narrowed to a part of its value.
pub struct MappedRef<'a, K, V, T> {
    lock: Locked<'a, K, V, false>,
    key: NonNull<K>,
    value: NonNull<T>,
    /// Demands `T: 'a`, so that a further `map` cannot return a borrow that ends before `'a`.
    borrow: PhantomData<&'a T>,
}

/// A [`RefMut`] that has been narrowed to a part of its value.
pub struct MappedRefMut<'a, K, V, T> {
    lock: Locked<'a, K, V, true>,
    key: NonNull<K>,
    value: NonNull<T>,
    /// As in `MappedRef`, and invariant in `T`.
    borrow: PhantomData<&'a mut T>,
}

accessors!(ref Ref<K, V> -> V);
accessors!(mut RefMut<K, V> -> V);
accessors!(ref MappedRef<K, V, T> -> T);
accessors!(mut MappedRefMut<K, V, T> -> T);

impl<'a, K, V> Ref<'a, K, V> {
    #[inline]
    pub(crate) fn new(mut lock: Locked<'a, K, V, false>, index: usize) -> Self {
        let (key, value) = halves(lock.pointers(), index);
        Self { lock, key, value }
    }
}

impl<'a, K, V> RefMut<'a, K, V> {
    #[inline]
    pub(crate) fn new(mut lock: Locked<'a, K, V, true>, index: usize) -> Self {
        let (key, value) = halves(lock.pointers(), index);
        Self { lock, key, value }
    }

    /// Lets other readers in, and no writer between.
    pub fn downgrade(self) -> Ref<'a, K, V> {
        Ref {
            lock: self.lock.downgrade(),
            key: self.key,
            value: self.value,
        }
    }
}

macro_rules! narrowing {
    ($name:ident<$($param:ident),*>, $from:ident, $mapped:ident, $value:ident, [$($mut:tt)?]) => {
        impl<'a, $($param),*> $name<'a, $($param),*> {
            /// Narrows the guard to a part of what it points to. The whole entry stays locked.
            pub fn map<F, U>($($mut)? self, part: F) -> $mapped<'a, K, V, U>
            where
                F: FnOnce(&$($mut)? $from) -> &$($mut)? U,
            {
                let value = NonNull::from(part(self.$value()));
                $mapped { lock: self.lock, key: self.key, value, borrow: PhantomData }
            }

            /// Narrows the guard to a part that may be missing.
            ///
            /// # Errors
            ///
            /// Gives the guard back if `part` returns `None`.
            pub fn try_map<F, U>($($mut)? self, part: F) -> Result<$mapped<'a, K, V, U>, Self>
            where
                F: FnOnce(&$($mut)? $from) -> Option<&$($mut)? U>,
            {
                match part(self.$value()).map(NonNull::from) {
                    Some(value) => Ok($mapped { lock: self.lock, key: self.key, value, borrow: PhantomData }),
                    None => Err(self),
                }
            }
        }
    };
}

narrowing!(Ref<K, V>, V, MappedRef, value, []);
narrowing!(MappedRef<K, V, T>, T, MappedRef, value, []);
narrowing!(RefMut<K, V>, V, MappedRefMut, value_mut, [mut]);
narrowing!(MappedRefMut<K, V, T>, T, MappedRefMut, value_mut, [mut]);

impl<K, V, T: fmt::Display> fmt::Display for MappedRef<'_, K, V, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

impl<K, V, T: AsRef<U>, U: ?Sized> AsRef<U> for MappedRef<'_, K, V, T> {
    fn as_ref(&self) -> &U {
        self.value().as_ref()
    }
}
