//! The operations that change a shared map. Each finds the key's spot, decides, and starts again if
//! the key has been written by the time it writes.
//!
//! A key or value that was not needed is dropped by name. Left to the end of the function, a panic
//! in its destructor would leak the `Ref` that is being returned, and pin that entry.

use std::hash::{BuildHasher, Hash};

use hazptr_core::internal::CohortExt;
use hazptr_entry::internal;
use hazptr_table::raw::{Draft, Held, Intent, Spot, Written};

use super::{Computed, HashMap, Operation, Taken, to_ref};
use crate::{Equivalent, OccupiedError, Ref};

impl<K, V, S> HashMap<K, V, S>
where
    K: Hash + Eq + Send + 'static,
    V: Send + 'static,
    S: BuildHasher,
{
    #[inline(always)]
    fn spot<Q: Equivalent<K> + ?Sized>(
        &self,
        hash: u64,
        intent: Intent,
        key: &Q,
    ) -> Spot<'_, (K, V)> {
        self.raw
            .spot(hash, intent, |other| key.equivalent(&other.item.0))
    }

    /// The guard on an entry that this call has removed or replaced. Its drop reclaims the entry.
    #[inline(always)]
    fn to_removed<'a>(&'a self, old: Held<'a, (K, V)>) -> Ref<'a, K, V> {
        internal::removed(to_ref(old), &self.raw.cohort)
    }

    /// The entry that a write has put in the map. It is done with the one that was there.
    #[inline(always)]
    fn to_new<'a>(&'a self, mut written: Written<'a, (K, V)>) -> Ref<'a, K, V> {
        let old = written.old.take().map(|old| self.to_removed(old));
        let new = to_ref(written.into_new());
        drop(old);
        new
    }

    /// Inserts an entry, and returns the one that it displaced. Lock-free.
    ///
    /// The key is replaced with the value, in one step, so it is never absent.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::new();
    /// assert!(map.insert(1, 'a').is_none());
    /// assert_eq!(*map.insert(1, 'b').unwrap(), 'a');
    /// ```
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<Ref<'_, K, V>> {
        let hash = self.hasher.hash_one(&key);
        let mut draft = Draft::new((key, value));
        loop {
            match self
                .spot(hash, Intent::Add, &draft.item.0)
                .put::<false>(draft)
            {
                Ok(written) => return written.old.map(|old| self.to_removed(old)),
                Err(unused) => draft = unused,
            }
        }
    }

    /// Inserts an entry unless the key is present, and returns the new entry. Lock-free. Of racing
    /// calls for one key, one succeeds.
    ///
    /// # Errors
    ///
    /// Returns the current entry, and gives the key and the value back.
    ///
    /// # Examples
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::from([(1, 'a')]);
    /// let error = map.try_insert(1, 'b').unwrap_err();
    /// assert_eq!((*error.current, error.value), ('a', 'b'));
    /// ```
    pub fn try_insert(&self, key: K, value: V) -> Result<Ref<'_, K, V>, OccupiedError<'_, K, V>> {
        self.insert_new(self.hasher.hash_one(&key), Draft::new((key, value)))
            .map_err(|(current, draft)| {
                let (key, value) = draft.into_item();
                OccupiedError {
                    current,
                    key,
                    value,
                }
            })
    }

    #[inline]
    fn insert_new(
        &self,
        hash: u64,
        mut draft: Draft<(K, V)>,
    ) -> Result<Ref<'_, K, V>, Refused<'_, K, V>> {
        loop {
            let spot = match self.spot(hash, Intent::Add, &draft.item.0).into_vacant() {
                Ok(spot) => spot,
                Err(current) => return Err((to_ref(current), draft)),
            };
            match spot.put::<true>(draft) {
                Ok(written) => return Ok(to_ref(written.into_new())),
                Err(unused) => draft = unused,
            }
        }
    }

    /// The entry for `key`, inserted with `value` if there is none. Lock-free.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::new();
    /// assert_eq!(*map.get_or_insert(1, 'a'), 'a');
    /// assert_eq!(*map.get_or_insert(1, 'b'), 'a');
    /// ```
    pub fn get_or_insert(&self, key: K, value: V) -> Ref<'_, K, V> {
        self.get_or_insert_with(key, || value)
    }

    /// The entry for `key`, inserted with the result of `make` if there is none. Lock-free.
    ///
    /// `make` runs at most once. Racing callers may each run theirs; one value wins, and all get it.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
    ///
    /// let hits = HashMap::new();
    /// hits.get_or_insert_with("home", AtomicU64::default).fetch_add(1, Relaxed);
    /// assert_eq!(hits.get("home").unwrap().load(Relaxed), 1);
    /// ```
    #[inline]
    pub fn get_or_insert_with(&self, key: K, make: impl FnOnce() -> V) -> Ref<'_, K, V> {
        let hash = self.hasher.hash_one(&key);
        match self.raw.get(hash, |other| key == other.item.0).map(to_ref) {
            Some(current) => {
                drop((key, make));
                current
            }
            None => self
                .insert_new(hash, Draft::new((key, make())))
                .unwrap_or_else(|(current, unused)| {
                    drop(unused);
                    current
                }),
        }
    }

    /// Replaces the value for `key` with what `update` makes of it, and returns the new entry.
    /// Lock-free and atomic: `update` runs again if another write to the key comes between.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::from([("a", 1)]);
    /// assert_eq!(*map.update("a", |n| n + 1).unwrap(), 2);
    /// assert!(map.update("b", |n| n + 1).is_none());
    /// ```
    pub fn update<Q>(&self, key: &Q, mut update: impl FnMut(&V) -> V) -> Option<Ref<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        K: Clone,
    {
        let hash = self.hasher.hash_one(key);
        loop {
            let spot = self.spot(hash, Intent::Change, key);
            let (key, value) = spot.item()?;
            let draft = Draft::new((key.clone(), update(value)));
            if let Ok(written) = spot.put::<true>(draft) {
                return Some(self.to_new(written));
            }
        }
    }

    /// As [`update`](Self::update), but inserts the result of `make` if the key is absent.
    /// Lock-free and atomic: `update` may run again, and `make` runs at most once.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let counts = HashMap::new();
    /// assert_eq!(*counts.update_or_insert_with("a", |n| n + 1, || 1), 1);
    /// assert_eq!(*counts.update_or_insert_with("a", |n| n + 1, || 1), 2);
    /// ```
    pub fn update_or_insert_with(
        &self,
        mut key: K,
        mut update: impl FnMut(&V) -> V,
        make: impl FnOnce() -> V,
    ) -> Ref<'_, K, V> {
        let hash = self.hasher.hash_one(&key);
        let (mut make, mut made) = (Some(make), None);
        loop {
            let spot = self.spot(hash, Intent::Add, &key);
            let is_update = spot.item().is_some();
            let value = match spot.item() {
                Some((_, value)) => update(value),
                None => made
                    .take()
                    .or_else(|| make.take().map(|make| make()))
                    .expect("an unused value is kept"),
            };
            let value_back;
            (key, value_back) = match spot.put::<true>(Draft::new((key, value))) {
                Ok(written) => {
                    let new = self.to_new(written);
                    drop((update, make, made));
                    return new;
                }
                Err(unused) => unused.into_item(),
            };
            if !is_update {
                made = Some(value_back);
            }
        }
    }

    /// Inserts, updates, removes or keeps the entry for `key`, as `decide` says on seeing its value.
    /// Lock-free and atomic: `decide` runs again if another write to the key comes between, and only
    /// its last answer takes effect.
    ///
    /// ```
    /// use hazptr_hash_map::{Computed, HashMap, Operation};
    ///
    /// let stock = HashMap::from([("pen", 1)]);
    /// let sell = |left: Option<&u32>| match left {
    ///     None => Operation::Abort,
    ///     Some(1) => Operation::Remove,
    ///     Some(left) => Operation::Insert(left - 1),
    /// };
    /// assert!(matches!(stock.compute("pen", sell), Computed::Removed(_)));
    /// assert!(matches!(stock.compute("pen", sell), Computed::Unchanged(None)));
    /// ```
    pub fn compute(
        &self,
        mut key: K,
        mut decide: impl FnMut(Option<&V>) -> Operation<V>,
    ) -> Computed<'_, K, V> {
        let hash = self.hasher.hash_one(&key);
        // What `decide` made for an absent key, which stands for as long as the key is absent.
        let mut made = None;
        loop {
            let spot = self.spot(hash, Intent::Change, &key);
            let current = spot.item().map(|(_, value)| value);
            let is_present = current.is_some();
            let standing = made.take().filter(|_| !is_present).map(Operation::Insert);
            match (standing.unwrap_or_else(|| decide(current)), is_present) {
                (Operation::Insert(value), _) => match spot.put::<true>(Draft::new((key, value))) {
                    Ok(mut written) => {
                        let old = written.old.take().map(|old| self.to_removed(old));
                        let new = to_ref(written.into_new());
                        return match old {
                            Some(old) => Computed::Updated { old, new },
                            None => Computed::Inserted(new),
                        };
                    }
                    Err(unused) => {
                        let value;
                        (key, value) = unused.into_item();
                        made = (!is_present).then_some(value);
                    }
                },
                (Operation::Remove, true) => {
                    if let Some(old) = spot.remove(true) {
                        let old = self.to_removed(old);
                        drop(key);
                        return Computed::Removed(old);
                    }
                }
                (Operation::Remove | Operation::Abort, _) => {
                    drop(key);
                    return Computed::Unchanged(spot.into_vacant().err().map(to_ref));
                }
            }
        }
    }

    /// Removes the entry for `key`, and returns it. Lock-free.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::from([(1, 'a')]);
    /// assert_eq!(*map.remove(&1).unwrap(), 'a');
    /// assert!(map.remove(&1).is_none());
    /// ```
    #[inline]
    pub fn remove<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<Ref<'_, K, V>> {
        self.remove_if(key, |_, _| true)
    }

    /// Removes the entry for `key` if `condition` accepts it, and returns it. Lock-free and
    /// atomic: `condition` runs again if another write to the key comes between.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::from([(1, 10)]);
    /// assert!(map.remove_if(&1, |_, value| *value > 10).is_none());
    /// assert!(map.remove_if(&1, |_, value| *value == 10).is_some());
    /// ```
    #[inline]
    pub fn remove_if<Q>(
        &self,
        key: &Q,
        condition: impl FnMut(&K, &V) -> bool,
    ) -> Option<Ref<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.remove_where(self.hasher.hash_one(key), key, condition, true)
    }

    #[inline(always)]
    fn remove_where<Q: Equivalent<K> + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        mut condition: impl FnMut(&K, &V) -> bool,
        may_shrink: bool,
    ) -> Option<Ref<'_, K, V>> {
        loop {
            let spot = self.spot(hash, Intent::Change, key);
            spot.item().filter(|(key, value)| condition(key, value))?;
            if let Some(old) = spot.remove(may_shrink) {
                return Some(self.to_removed(old));
            }
        }
    }

    /// Removes the entry for `key`, and returns its key and value by value unless somebody is
    /// reading them at that moment. Lock-free: it does not wait for that reader.
    ///
    /// It reads every hazard pointer. Beside busy readers it also has each of them fence, which can
    /// take microseconds. Prefer [`remove`](Self::remove) unless you
    /// need to own the value.
    ///
    /// ```
    /// use hazptr_hash_map::{HashMap, Taken};
    ///
    /// let map = HashMap::from([(1, String::from("a")), (2, String::from("b"))]);
    /// assert_eq!(map.take(&1).unwrap().owned(), Some((1, String::from("a"))));
    ///
    /// let _reader = map.get(&2);
    /// assert!(matches!(map.take(&2), Some(Taken::Shared(_))));
    /// ```
    #[must_use = "`remove` is cheaper if you do not need the entry"]
    pub fn take<Q: Hash + Equivalent<K> + ?Sized>(
        &self,
        key: &Q,
    ) -> Option<Taken<(K, V), Ref<'_, K, V>>> {
        let hash = self.hasher.hash_one(key);
        loop {
            let spot = self.spot(hash, Intent::Change, key);
            spot.item()?;
            if let Some(taken) = spot.take() {
                return Some(
                    taken.map_or_else(|held| Taken::Shared(self.to_removed(held)), Taken::Owned),
                );
            }
        }
    }

    /// Removes the entries that `keep` rejects, one at a time. Lock-free.
    ///
    /// `keep` runs again for a key whose value is overwritten before it can be removed. The removed
    /// entries are dropped before it returns, unless the call comes from a destructor, or a `Ref`, an
    /// iterator or another thread's operation has them in hand. [`reclaim`](Self::reclaim) drops those.
    ///
    /// Once it has met as many entries as the map held, it takes a `Ref` to each of the rest before `keep`
    /// sees them. So neither a `keep` that inserts, nor a slow one beside producers, keeps it going.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::from([(1, 10), (2, 20)]);
    /// map.retain(|_, value| *value > 10);
    /// assert_eq!(map.len(), 1);
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        let _reclaim = self.raw.cohort.bulk_removal();
        for entry in self.raw.cursor(self.raw.route()) {
            if keep(&entry.item.0, &entry.item.1) {
                continue;
            }
            // SAFETY: the cursor is this map's.
            if let Err(gone) = unsafe { self.raw.remove_held(entry, false) } {
                self.remove_where(
                    gone.hash,
                    &gone.item.0,
                    |key, value| !keep(key, value),
                    false,
                );
            }
        }
        self.raw.shrink_if_sparse();
    }

    /// Removes the entries, one at a time, and gives back the room that was not reserved.
    /// Lock-free. Entries that are inserted meanwhile may stay. It drops the others as
    /// [`retain`](Self::retain) does.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::from([(1, 'a')]);
    /// map.clear();
    /// assert!(map.is_empty());
    /// ```
    pub fn clear(&self) {
        self.retain(|_, _| false);
    }
}

/// The entry that stood in the way of an insert, and the draft that was not used.
type Refused<'a, K, V> = (Ref<'a, K, V>, Draft<(K, V)>);
