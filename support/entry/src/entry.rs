//! What a map hands out: a guard on one entry.

use core::fmt;
use core::ops::Deref;

use hazptr_core::Guard;

/// A protected entry of a map. It dereferences to the value.
///
/// It stays readable after the entry is overwritten or removed, keeps that one entry from being
/// dropped, and blocks nobody. Hold any number, across `.await` too, and write to the map meanwhile.
///
/// Dropping the `Ref` that a removal or an overwrite has returned usually drops that entry. Dropping one
/// that a read gave runs no destructor.
pub struct Ref<'a, K, V>(pub(crate) Guard<'a, (K, V)>);

impl<'a, K, V> Ref<'a, K, V> {
    /// The entry's key.
    #[inline]
    pub fn key(&self) -> &K {
        &self.0.0
    }

    /// The entry's value.
    #[inline]
    pub fn value(&self) -> &V {
        &self.0.1
    }

    /// The entry's key and value.
    #[inline]
    pub fn pair(&self) -> (&K, &V) {
        (self.key(), self.value())
    }

    /// Narrows the guard to the key.
    #[inline]
    pub fn into_key(self) -> Guard<'a, K> {
        Guard::map(self.0, |(key, _)| key)
    }

    /// Narrows the guard to the value, which [`Guard::map`] can narrow further.
    #[inline]
    pub fn into_value(self) -> Guard<'a, V> {
        Guard::map(self.0, |(_, value)| value)
    }
}

impl<K, V> Deref for Ref<'_, K, V> {
    type Target = V;

    #[inline]
    fn deref(&self) -> &V {
        self.value()
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for Ref<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ref")
            .field("key", self.key())
            .field("value", self.value())
            .finish()
    }
}

impl<K, V: fmt::Display> fmt::Display for Ref<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

/// The error of `try_insert`: the key is taken.
#[derive(Debug)]
pub struct OccupiedError<'a, K, V> {
    /// The entry that is in the map.
    pub current: Ref<'a, K, V>,
    /// The key that was not inserted.
    pub key: K,
    /// The value that was not inserted.
    pub value: V,
}

impl<K: fmt::Debug, V> fmt::Display for OccupiedError<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the key {:?} is already in the map", self.key)
    }
}

impl<K: fmt::Debug, V: fmt::Debug> core::error::Error for OccupiedError<'_, K, V> {}
