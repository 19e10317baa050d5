//! A key's place in a map, locked whether or not the key is present.

use std::mem;

use super::one::RefMut;
use crate::node::Locked;

/// What [`LockMap::entry`](crate::LockMap::entry) found. All other users of the key wait for it, and
/// none of its methods waits.
#[derive(Debug)]
pub enum Entry<'a, K, V> {
    /// The key is present.
    Occupied(OccupiedEntry<'a, K, V>),
    /// The key is absent.
    Vacant(VacantEntry<'a, K, V>),
}

impl<'a, K, V> Entry<'a, K, V> {
    #[inline]
    pub(crate) fn new(lock: Locked<'a, K, V, true>, key: K) -> Self
    where
        K: Eq,
    {
        match lock.pairs().iter().position(|(other, _)| key == *other) {
            Some(index) => Self::Occupied(OccupiedEntry { lock, index, key }),
            None => Self::Vacant(VacantEntry { lock, key }),
        }
    }

    /// Changes the value, if there is one.
    #[inline]
    pub fn and_modify(mut self, change: impl FnOnce(&mut V)) -> Self {
        if let Self::Occupied(entry) = &mut self {
            change(entry.get_mut());
        }
        self
    }

    /// The key: the map's own if it is present.
    pub fn key(&self) -> &K {
        match self {
            Self::Occupied(entry) => entry.key(),
            Self::Vacant(entry) => entry.key(),
        }
    }

    /// Gives back the key that was passed in.
    pub fn into_key(self) -> K {
        match self {
            Self::Occupied(entry) => entry.into_key(),
            Self::Vacant(entry) => entry.into_key(),
        }
    }

    /// The value, which is inserted as the default if there is none.
    #[inline]
    pub fn or_default(self) -> RefMut<'a, K, V>
    where
        V: Default,
    {
        self.or_insert_with(V::default)
    }

    /// The value, which is inserted as `value` if there is none.
    #[inline]
    pub fn or_insert(self, value: V) -> RefMut<'a, K, V> {
        self.or_insert_with(|| value)
    }

    /// The value, which `make` makes if there is none. Racing callers wait for it.
    #[inline]
    pub fn or_insert_with(self, make: impl FnOnce() -> V) -> RefMut<'a, K, V> {
        match self {
            Self::Occupied(entry) => entry.into_ref(),
            Self::Vacant(entry) => entry.insert(make()),
        }
    }

    /// As [`or_insert_with`](Self::or_insert_with), but `make` may fail.
    ///
    /// # Errors
    ///
    /// Returns the error of `make`, and leaves the key absent.
    pub fn or_try_insert_with<E>(
        self,
        make: impl FnOnce() -> Result<V, E>,
    ) -> Result<RefMut<'a, K, V>, E> {
        match self {
            Self::Occupied(entry) => Ok(entry.into_ref()),
            Self::Vacant(entry) => Ok(entry.insert(make()?)),
        }
    }

    /// Sets the value, whether or not there is one.
    pub fn insert(self, value: V) -> RefMut<'a, K, V> {
        match self {
            Self::Occupied(mut entry) => {
                entry.insert(value);
                entry.into_ref()
            }
            Self::Vacant(entry) => entry.insert(value),
        }
    }

    /// As [`insert`](Self::insert), and keeps the entry.
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V>
    where
        K: Clone,
    {
        match self {
            Self::Occupied(mut entry) => {
                entry.insert(value);
                entry
            }
            Self::Vacant(entry) => entry.insert_entry(value),
        }
    }
}

/// The locked place of a key that is absent. Dropping it leaves the key so.
pub struct VacantEntry<'a, K, V> {
    lock: Locked<'a, K, V, true>,
    key: K,
}

/// Adds a pair to a locked node, and returns its index.
#[inline]
pub(crate) fn add<K, V>(lock: &mut Locked<'_, K, V, true>, pair: (K, V)) -> usize {
    let index = lock.pairs().len();
    lock.pairs_mut().insert(index, pair);
    lock.recount();
    index
}

impl<'a, K, V> VacantEntry<'a, K, V> {
    /// Inserts the key with `value`.
    #[inline]
    pub fn insert(mut self, value: V) -> RefMut<'a, K, V> {
        let index = add(&mut self.lock, (self.key, value));
        RefMut::new(self.lock, index)
    }

    /// As [`insert`](Self::insert), and keeps the entry.
    pub fn insert_entry(mut self, value: V) -> OccupiedEntry<'a, K, V>
    where
        K: Clone,
    {
        let index = add(&mut self.lock, (self.key.clone(), value));
        OccupiedEntry {
            lock: self.lock,
            index,
            key: self.key,
        }
    }

    /// Gives the key back.
    pub fn into_key(self) -> K {
        self.key
    }

    /// The key.
    pub fn key(&self) -> &K {
        &self.key
    }
}

/// The locked entry of a key that is present.
pub struct OccupiedEntry<'a, K, V> {
    lock: Locked<'a, K, V, true>,
    index: usize,
    /// The key that was passed in.
    key: K,
}

hazptr_entry::internal::debug_by_name!(VacantEntry<'_, K, V>, OccupiedEntry<'_, K, V>);

impl<'a, K, V> OccupiedEntry<'a, K, V> {
    /// The value.
    #[inline]
    pub fn get(&self) -> &V {
        &self.lock.pairs()[self.index].1
    }

    /// The value, to change in place.
    #[inline]
    pub fn get_mut(&mut self) -> &mut V {
        &mut self.lock.pairs_mut().as_mut_slice()[self.index].1
    }

    /// Replaces the value, and returns the old one.
    #[inline]
    pub fn insert(&mut self, value: V) -> V {
        mem::replace(self.get_mut(), value)
    }

    /// Turns the entry into a guard.
    #[inline]
    pub fn into_ref(self) -> RefMut<'a, K, V> {
        // A panic in this drop would otherwise leak the guard that is being returned, and its lock.
        drop(self.key);
        RefMut::new(self.lock, self.index)
    }

    /// Gives back the key that was passed in.
    pub fn into_key(self) -> K {
        self.key
    }

    /// The map's own key.
    pub fn key(&self) -> &K {
        &self.lock.pairs()[self.index].0
    }

    /// Removes the entry, and returns its value.
    pub fn remove(self) -> V {
        let (key, value) = self.remove_entry();
        drop(key);
        value
    }

    /// Removes the entry, and returns its key and value.
    pub fn remove_entry(mut self) -> (K, V) {
        drop(self.key);
        self.lock.pairs_mut().remove(self.index)
    }

    /// Replaces the key with the one that was passed in and the value with `value`, and returns the
    /// old ones.
    pub fn replace_entry(mut self, value: V) -> (K, V) {
        mem::replace(
            &mut self.lock.pairs_mut().as_mut_slice()[self.index],
            (self.key, value),
        )
    }
}
