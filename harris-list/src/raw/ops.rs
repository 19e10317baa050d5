//! A map's operations. Each seeks, tries one step, and seeks again if another thread came between.
//!
//! `compare` orders a key in the list against the key that is sought.
//!
//! A key or value that was not needed is dropped by name. Left to the end of the function, a panic
//! in its destructor would leak the `Ref` that is being returned, and pin that entry.

use core::cmp::Ordering;

use super::{Cursor, Route};
use crate::{OccupiedError, Ref};

impl<'a, K: 'a, V: 'a, R: Route<'a, K, V>> Cursor<'a, K, V, R> {
    /// The entry with the key.
    #[inline]
    pub fn get(mut self, compare: impl FnMut(&K) -> Ordering) -> Option<Ref<'a, K, V>> {
        self.seek(compare).then(|| self.into_ref())
    }
}

impl<'a, K: Send + 'static, V: Send + 'static, R: Route<'a, K, V>> Cursor<'a, K, V, R> {
    /// Inserts or overwrites, and returns the old entry.
    #[inline]
    pub fn insert(
        mut self,
        mut entry: (K, V),
        compare: impl Fn(&K, &K) -> Ordering,
    ) -> Option<Ref<'a, K, V>> {
        loop {
            let outcome = if self.seek(|listed| compare(listed, &entry.0)) {
                self.replace(entry).map(Some)
            } else {
                self.link_in(entry).map(|()| None)
            };
            match outcome {
                Ok(old) => return old,
                Err(refused) => entry = refused,
            }
        }
    }

    /// Inserts, and returns the new entry.
    ///
    /// # Errors
    ///
    /// If the key is taken.
    #[inline]
    pub fn try_insert(
        mut self,
        mut entry: (K, V),
        compare: impl Fn(&K, &K) -> Ordering,
    ) -> Result<Ref<'a, K, V>, OccupiedError<'a, K, V>> {
        while !self.seek(|listed| compare(listed, &entry.0)) {
            match self.link_and_get(entry) {
                Ok(new) => return Ok(new),
                Err(refused) => entry = refused,
            }
        }
        let (current, (key, value)) = (self.into_ref(), entry);
        Err(OccupiedError {
            current,
            key,
            value,
        })
    }

    /// The entry with the key, which is inserted if there is none.
    #[inline]
    pub fn get_or_insert_with(
        mut self,
        key: K,
        make: impl FnOnce() -> V,
        compare: impl Fn(&K, &K) -> Ordering,
    ) -> Ref<'a, K, V> {
        if self.seek(|listed| compare(listed, &key)) {
            drop((key, make));
            return self.into_ref();
        }
        self.try_insert((key, make()), compare)
            .unwrap_or_else(|occupied| {
                drop((occupied.key, occupied.value));
                occupied.current
            })
    }

    /// Replaces the entry with one made from it, and returns the new entry.
    #[inline]
    pub fn update(
        mut self,
        mut update: impl FnMut(&V) -> V,
        mut compare: impl FnMut(&K) -> Ordering,
    ) -> Option<Ref<'a, K, V>>
    where
        K: Clone,
    {
        while self.seek(&mut compare) {
            let (key, value) = self.entry();
            if let Ok(new) = self.replace_and_get((key.clone(), update(value))) {
                return Some(new);
            }
        }
        None
    }

    /// Updates the entry or inserts one, and returns the new entry.
    #[inline]
    pub fn update_or_insert_with(
        mut self,
        mut key: K,
        mut update: impl FnMut(&V) -> V,
        make: impl FnOnce() -> V,
        compare: impl Fn(&K, &K) -> Ordering,
    ) -> Ref<'a, K, V> {
        let (mut make, mut made) = (Some(make), None);
        let new = loop {
            if self.seek(|listed| compare(listed, &key)) {
                let value = update(&self.entry().1);
                match self.replace_and_get((key, value)) {
                    Ok(new) => break new,
                    Err(refused) => key = refused.0,
                }
            } else {
                let value = make.take().map(|make| make()).or(made.take());
                let value = value.expect("a value that was refused is kept");
                match self.link_and_get((key, value)) {
                    Ok(new) => break new,
                    Err(refused) => (key, made) = (refused.0, Some(refused.1)),
                }
            }
        };
        drop((update, make, made));
        new
    }

    /// Removes the entry if `condition` holds for it, and returns it.
    #[inline]
    pub fn remove_if(
        mut self,
        mut condition: impl FnMut(&K, &V) -> bool,
        mut compare: impl FnMut(&K) -> Ordering,
    ) -> Option<Ref<'a, K, V>> {
        while self.seek(&mut compare) {
            let (key, value) = self.entry();
            if !condition(key, value) {
                break;
            }
            if let Some(old) = self.remove() {
                return Some(old);
            }
        }
        None
    }
}
