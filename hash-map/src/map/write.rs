//! The operations that change a shared map. The loops that try again are those of [`Steps`].

use std::hash::{BuildHasher, Hash};
use std::iter;

use hazptr_entry::internal::{self, Steps, against};
use hazptr_table::raw::{Draft, Held, Intent};

use super::place::Place;
use super::{Computed, HashMap, Operation, Taken, to_ref};
use crate::{Equivalent, OccupiedError, Ref, compare};

impl<K, V, S> HashMap<K, V, S>
where
    K: Hash + Eq + Send + 'static,
    V: Send + 'static,
    S: BuildHasher,
{
    #[inline]
    fn place<Q: Hash + ?Sized>(&self, key: &Q, intent: Intent) -> Place<'_, K, V> {
        Place::new(&self.raw, self.hasher.hash_one(key), intent)
    }

    /// The guard on an entry that this call has removed or replaced. Its drop reclaims the entry.
    #[inline]
    fn to_removed<'a>(&'a self, old: Held<'a, (K, V)>) -> Ref<'a, K, V> {
        internal::removed(to_ref(old), &self.raw.cohort)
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
        // Unlike `Steps::insert`, this makes the entry first, so that its cache miss overlaps the search's.
        let mut draft = Draft::new((key, value));
        loop {
            let spot = self
                .raw
                .spot(hash, Intent::Add, |other| draft.item.0 == other.item.0);
            match spot.put::<false>(draft) {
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
        self.place(&key, Intent::Add)
            .try_insert((key, value), compare)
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
                // By name: at the end of the function, a panic in these drops would leak `current`.
                drop((key, make));
                current
            }
            None => {
                let entry = (key, make());
                Place::new(&self.raw, hash, Intent::Add).get_or_insert(entry, compare)
            }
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
    pub fn update<Q>(&self, key: &Q, update: impl FnMut(&V) -> V) -> Option<Ref<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        K: Clone,
    {
        self.place(key, Intent::Change)
            .update(update, against(key, compare))
    }

    /// As [`update`](Self::update), but it adds `value` if `key` is absent. Lock-free.
    ///
    /// ```
    /// let counts = hazptr_hash_map::HashMap::new();
    /// assert_eq!(*counts.update_or_insert("a", |n| n + 1, 1), 1);
    /// assert_eq!(*counts.update_or_insert("a", |n| n + 1, 1), 2);
    /// ```
    #[inline]
    pub fn update_or_insert(&self, key: K, update: impl FnMut(&V) -> V, value: V) -> Ref<'_, K, V> {
        self.update_or_insert_with(key, update, || value)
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
        key: K,
        update: impl FnMut(&V) -> V,
        make: impl FnOnce() -> V,
    ) -> Ref<'_, K, V> {
        self.place(&key, Intent::Add)
            .update_or_insert_with(key, update, make, compare)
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
        key: K,
        decide: impl FnMut(Option<&V>) -> Operation<V>,
    ) -> Computed<'_, K, V> {
        self.place(&key, Intent::Change)
            .compute(key, decide, compare)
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
        self.place(key, Intent::Change)
            .remove_if(condition, against(key, compare))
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
            let spot = self
                .raw
                .spot(hash, Intent::Change, |other| key.equivalent(&other.item.0));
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
    /// Like [`iter`](Self::iter), it does not chase new keys. So neither a `keep` that inserts new keys, nor a slow one
    /// beside producers, keeps it going. To use or add up what is removed, call [`extract_if`](Self::extract_if).
    ///
    /// A `keep` that itself overwrites each entry that it rejects is asked about that key again and again, and never ends.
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
            // SAFETY: the cursor is this map's.
            unsafe { self.remove_chosen(entry, |key, value| !keep(key, value), false) };
        }
        self.raw.shrink_if_sparse();
    }

    /// Removes the entries that `choose` accepts, and yields each as it removes it.
    ///
    /// Lock-free, and atomic for each entry but not as a whole. It yields exactly what it removed, so
    /// add up the items and not what `choose` sees: that runs again for an entry that is overwritten
    /// before it can be removed. It ends beside producers, as [`retain`](Self::retain) does.
    ///
    /// Each entry drops as one that [`remove`](Self::remove) has returned. Those that the iterator has
    /// not reached when it is dropped stay in the map.
    ///
    /// ```
    /// let hits = hazptr_hash_map::HashMap::from([("home", 10), ("help", 1), ("shop", 5)]);
    /// let busy = hits.extract_if(|_, count| *count > 1);
    /// assert_eq!(busy.map(|count| *count).sum::<u64>(), 15);
    /// assert_eq!(hits.len(), 1);
    /// ```
    pub fn extract_if(
        &self,
        mut choose: impl FnMut(&K, &V) -> bool,
    ) -> impl Iterator<Item = Ref<'_, K, V>> {
        let mut entries = self.raw.cursor(self.raw.route());
        let step = move || {
            self.raw.cohort.retry_leftovers();
            for entry in &mut entries {
                // SAFETY: the cursor is this map's.
                if let Some(old) = unsafe { self.remove_chosen(entry, &mut choose, true) } {
                    return Some(self.to_removed(old));
                }
            }
            self.raw.shrink_if_sparse();
            None
        };
        iter::from_fn(step).fuse()
    }

    /// Removes `entry`, or the one that has replaced it, if `choose` accepts it.
    ///
    /// # Safety
    ///
    /// The entry is from this map.
    #[inline]
    unsafe fn remove_chosen<'a>(
        &'a self,
        mut entry: Held<'a, (K, V)>,
        mut choose: impl FnMut(&K, &V) -> bool,
        may_shrink: bool,
    ) -> Option<Held<'a, (K, V)>> {
        while choose(&entry.item.0, &entry.item.1) {
            // SAFETY: the caller's contract, and a later entry is from `self.raw`.
            match unsafe { self.raw.remove_held(entry, may_shrink) } {
                Ok(old) => return Some(old),
                Err(gone) => {
                    entry = self
                        .raw
                        .get(gone.hash, |other| other.item.0 == gone.item.0)?
                }
            }
        }
        None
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
