//! The operations of the linked maps. Each finds its place, tries one step, and goes on if another thread came between.
//!
//! A closure runs again only after a write to its own key: the step on a present entry fails for no other
//! reason, and what was decided for an absent key is kept while it stays absent.
//!
//! `compare` orders a key in the list against the key that is sought.
//!
//! A key or value that was not needed is dropped by name. Left to the end of the function, a panic
//! in its destructor would leak the `Ref` that is being returned, and pin that entry.

use core::cmp::Ordering;

use crate::{Computed, OccupiedError, Operation, Ref};

/// A place in a linked map. It is not API, and may change in any release.
///
/// Each step that changes the map follows a `find`. If another thread has come between, it changes
/// nothing and gives its argument back. An entry that it removes stays the current one.
pub trait Steps<'a, K: 'a, V: 'a>: Sized {
    /// Goes to the first entry that is not `Less`, and tells whether that is `Equal`.
    fn find(&mut self, compare: impl FnMut(&K) -> Ordering) -> bool;
    /// The current entry.
    fn entry(&self) -> &(K, V);
    /// A guard on the current entry.
    fn into_ref(self) -> Ref<'a, K, V>;
    /// As `into_ref`, for the entry that this place has removed or replaced. The guard's drop reclaims it.
    fn into_removed(self) -> Ref<'a, K, V>;
    /// Links `entry` in.
    fn link(&mut self, entry: (K, V)) -> Result<(), (K, V)>;
    /// As `link`, and returns the new entry.
    fn link_and_get(&mut self, entry: (K, V)) -> Result<Ref<'a, K, V>, (K, V)>;
    /// Puts `entry` in place of the current one.
    fn replace(&mut self, entry: (K, V)) -> Result<(), (K, V)>;
    /// As `replace`, and returns the new entry.
    fn replace_and_get(&mut self, entry: (K, V)) -> Result<Ref<'a, K, V>, (K, V)>;
    /// Removes the current entry, unless another thread has removed or replaced it.
    fn remove(&mut self) -> bool;

    /// Inserts or overwrites, and returns the old entry.
    #[inline]
    fn insert(
        mut self,
        mut entry: (K, V),
        compare: impl Fn(&K, &K) -> Ordering,
    ) -> Option<Ref<'a, K, V>> {
        loop {
            let is_present = self.find(|listed| compare(listed, &entry.0));
            let outcome = if is_present {
                self.replace(entry)
            } else {
                self.link(entry)
            };
            match outcome {
                Ok(()) => return is_present.then(|| self.into_removed()),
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
    fn try_insert(
        mut self,
        mut entry: (K, V),
        compare: impl Fn(&K, &K) -> Ordering,
    ) -> Result<Ref<'a, K, V>, OccupiedError<'a, K, V>> {
        while !self.find(|listed| compare(listed, &entry.0)) {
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
    fn get_or_insert_with(
        mut self,
        key: K,
        make: impl FnOnce() -> V,
        compare: impl Fn(&K, &K) -> Ordering,
    ) -> Ref<'a, K, V> {
        if self.find(|listed| compare(listed, &key)) {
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
    fn update(
        mut self,
        mut update: impl FnMut(&V) -> V,
        mut compare: impl FnMut(&K) -> Ordering,
    ) -> Option<Ref<'a, K, V>>
    where
        K: Clone,
    {
        while self.find(&mut compare) {
            let (key, value) = self.entry();
            if let Ok(new) = self.replace_and_get((key.clone(), update(value))) {
                drop(self.into_removed());
                return Some(new);
            }
        }
        None
    }

    /// Updates the entry or inserts one, and returns the new entry.
    #[inline]
    fn update_or_insert_with(
        mut self,
        mut key: K,
        mut update: impl FnMut(&V) -> V,
        make: impl FnOnce() -> V,
        compare: impl Fn(&K, &K) -> Ordering,
    ) -> Ref<'a, K, V> {
        let (mut make, mut made) = (Some(make), None);
        let new = loop {
            if self.find(|listed| compare(listed, &key)) {
                let value = update(&self.entry().1);
                match self.replace_and_get((key, value)) {
                    Ok(new) => {
                        drop(self.into_removed());
                        break new;
                    }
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

    /// Does what `decide` says on seeing the key's value.
    #[inline]
    fn compute(
        mut self,
        mut key: K,
        mut decide: impl FnMut(Option<&V>) -> Operation<V>,
        compare: impl Fn(&K, &K) -> Ordering,
    ) -> Computed<'a, K, V> {
        let mut if_absent = None;
        let (computed, key) = loop {
            if self.find(|listed| compare(listed, &key)) {
                if_absent = None;
                match decide(Some(&self.entry().1)) {
                    Operation::Insert(value) => match self.replace_and_get((key, value)) {
                        Ok(new) => {
                            let old = self.into_removed();
                            break (Computed::Updated { old, new }, None);
                        }
                        Err(refused) => key = refused.0,
                    },
                    Operation::Remove => {
                        if self.remove() {
                            break (Computed::Removed(self.into_removed()), Some(key));
                        }
                    }
                    Operation::Abort => {
                        break (Computed::Unchanged(Some(self.into_ref())), Some(key));
                    }
                }
            } else {
                let Operation::Insert(value) = if_absent.take().unwrap_or_else(|| decide(None))
                else {
                    break (Computed::Unchanged(None), Some(key));
                };
                match self.link_and_get((key, value)) {
                    Ok(new) => break (Computed::Inserted(new), None),
                    Err(refused) => {
                        (key, if_absent) = (refused.0, Some(Operation::Insert(refused.1)))
                    }
                }
            }
        };
        drop((key, decide));
        computed
    }

    /// Removes the entry if `condition` holds for it, and returns it.
    #[inline]
    fn remove_if(
        mut self,
        mut condition: impl FnMut(&K, &V) -> bool,
        mut compare: impl FnMut(&K) -> Ordering,
    ) -> Option<Ref<'a, K, V>> {
        while self.find(&mut compare) {
            let (key, value) = self.entry();
            if !condition(key, value) {
                break;
            }
            if self.remove() {
                return Some(self.into_removed());
            }
        }
        None
    }
}
