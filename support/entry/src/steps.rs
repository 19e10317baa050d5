//! The operations of the maps that hand out `Ref`s. Each finds its place, tries one step, and goes on if another thread came between.
//!
//! A closure runs again only after a write to its own key: the step on a present entry fails for no other
//! reason, and what was decided for an absent key is kept while it stays absent.
//!
//! `compare` orders a key in the map against the key that is sought. Where keys have no order, it calls
//! every other key `Less`.
//!
//! A key or value that was not needed is dropped by name. Left to the end of the function, a panic
//! in its destructor would leak the `Ref` that is being returned, and pin that entry.

use core::cmp::Ordering;

use crate::{Computed, OccupiedError, Operation, Ref};

/// The comparison that seeks `key`. It has one type wherever it is made, so operations can share one
/// compiled copy of a search.
#[inline]
pub fn against<K, Q: ?Sized>(
    key: &Q,
    compare: impl Fn(&K, &Q) -> Ordering + Copy,
) -> impl Fn(&K) -> Ordering + Copy {
    move |listed| compare(listed, key)
}

/// A place in a map. It is not API, and may change in any release.
///
/// Each step that changes the map follows a `find`. If another thread has come between, it changes
/// nothing and gives its argument back. An entry that it removes stays the current one.
pub trait Steps<'a, K: 'a, V: 'a>: Sized {
    /// Goes to the first entry that is not `Less`, and tells whether that is `Equal`.
    fn find(&mut self, compare: impl Fn(&K) -> Ordering + Copy) -> bool;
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
        compare: impl Fn(&K, &K) -> Ordering + Copy,
    ) -> Option<Ref<'a, K, V>> {
        loop {
            let is_present = self.find(against(&entry.0, compare));
            let outcome = if is_present {
                self.replace(entry)
            } else {
                self.link(entry)
            };
            match outcome {
                Ok(()) if is_present => return Some(self.into_removed()),
                Ok(()) => return None,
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
        compare: impl Fn(&K, &K) -> Ordering + Copy,
    ) -> Result<Ref<'a, K, V>, OccupiedError<'a, K, V>> {
        while !self.find(against(&entry.0, compare)) {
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
        compare: impl Fn(&K, &K) -> Ordering + Copy,
    ) -> Ref<'a, K, V> {
        if self.find(against(&key, compare)) {
            drop((key, make));
            return self.into_ref();
        }
        self.get_or_insert((key, make()), compare)
    }

    /// The entry with the key, which is `entry` if there was none.
    #[inline]
    fn get_or_insert(
        self,
        entry: (K, V),
        compare: impl Fn(&K, &K) -> Ordering + Copy,
    ) -> Ref<'a, K, V> {
        self.try_insert(entry, compare).unwrap_or_else(|occupied| {
            drop((occupied.key, occupied.value));
            occupied.current
        })
    }

    /// Replaces the entry with one made from it, and returns the new entry.
    #[inline]
    fn update(
        mut self,
        mut update: impl FnMut(&V) -> V,
        compare: impl Fn(&K) -> Ordering + Copy,
    ) -> Option<Ref<'a, K, V>>
    where
        K: Clone,
    {
        while self.find(compare) {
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
        compare: impl Fn(&K, &K) -> Ordering + Copy,
    ) -> Ref<'a, K, V> {
        let (mut make, mut made) = (Some(make), None);
        let new = loop {
            if self.find(against(&key, compare)) {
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
        compare: impl Fn(&K, &K) -> Ordering + Copy,
    ) -> Computed<'a, K, V> {
        let mut if_absent = None;
        let (computed, key) = loop {
            if self.find(against(&key, compare)) {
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
        compare: impl Fn(&K) -> Ordering + Copy,
    ) -> Option<Ref<'a, K, V>> {
        while self.find(compare) {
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
