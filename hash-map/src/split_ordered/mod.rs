//! [`SplitOrderedMap`] and its iterators.

// The algorithm is in `table`. This file gives it a hasher, and allocates it at the first insertion.

mod iter;
mod table;
mod traits;

use std::hash::{BuildHasher, Hash, RandomState};
use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use equivalent::Equivalent;
use hazptr_core::sync::{AtomicPtr, const_fn};
use hazptr_entry::internal::{self, Horizon, Pass, Steps};

use crate::{Computed, OccupiedError, Operation, Ref, compare};
pub use iter::{IntoIter, Iter, Keys, Values};
use table::{Place, Table};

/// A lock-free hash map that grows without moving an entry: Shalev and Shavit's split-ordered list.
///
/// Operations on one key are linearizable, take constant expected time and hold at most three hazard
/// pointers. They return [`Ref`]s, which block nobody. The map never shrinks: it keeps one or two
/// buckets for each entry that it held at its largest, each a word and, once used, a node of two words.
/// Any operation on a key, a lookup too, may allocate those nodes.
/// Iterating, `retain` and `clear` visit every bucket, so their time follows that peak too.
///
/// A removed or overwritten entry is dropped some time after its last `Ref`, perhaps on another
/// thread, and at the latest with the map. That is why writing needs `Send + 'static`.
///
/// If `Hash` or `Eq` is inconsistent, the map may give wrong answers, but stays memory-safe and leaks
/// nothing.
///
/// ```
/// use hazptr_hash_map::SplitOrderedMap;
///
/// let counts = SplitOrderedMap::new();
/// std::thread::scope(|scope| {
///     for line in ["to be or", "not to be"] {
///         scope.spawn(|| {
///             for word in line.split(' ') {
///                 counts.update_or_insert_with(word, |count| count + 1, || 1);
///             }
///         });
///     }
/// });
/// assert_eq!(*counts.get("be").unwrap(), 2);
/// ```
pub struct SplitOrderedMap<K, V, S = RandomState> {
    /// Null, or a box that lasts as long as the map.
    table: AtomicPtr<Table<K, V>>,
    hasher: S,
    /// Makes the map `Send` and `Sync` only if its table is, and invariant like it.
    owns: PhantomData<Table<K, V>>,
}

impl<K, V> SplitOrderedMap<K, V> {
    /// An empty map. It allocates nothing.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::<u32, String>::new();
    /// assert!(map.is_empty());
    /// ```
    #[must_use]
    pub fn new() -> Self {
        Self::with_hasher(RandomState::new())
    }

    /// An empty map with buckets for `capacity` entries.
    ///
    /// # Panics
    ///
    /// If the buckets would take more than `isize::MAX` bytes.
    ///
    /// # Examples
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::<u32, String>::with_capacity(1000);
    /// assert!(map.is_empty());
    /// ```
    #[must_use]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<K, V, S> SplitOrderedMap<K, V, S> {
    const_fn! {
        /// An empty map that hashes with `hasher`. It allocates nothing.
        ///
        /// ```
        /// # use hazptr_hash_map::SplitOrderedMap;
        /// use std::hash::{BuildHasherDefault, DefaultHasher};
        ///
        /// static NAMES: SplitOrderedMap<u32, &str, BuildHasherDefault<DefaultHasher>> =
        ///     SplitOrderedMap::with_hasher(BuildHasherDefault::new());
        /// assert!(NAMES.insert(1, "one").is_none());
        /// ```
        #[must_use]
        pub const fn with_hasher(hasher: S) -> Self {
            Self { table: AtomicPtr::new(ptr::null_mut()), hasher, owns: PhantomData }
        }
    }

    /// An empty map with buckets for `capacity` entries, which hashes with `hasher`.
    ///
    /// # Panics
    ///
    /// If the buckets would take more than `isize::MAX` bytes.
    ///
    /// # Examples
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::with_capacity_and_hasher(1000, std::hash::RandomState::new());
    /// assert!(map.insert(1, "one").is_none());
    /// ```
    #[must_use]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        let map = Self::with_hasher(hasher);
        if capacity > 0 {
            map.allocate(capacity);
        }
        map
    }

    /// The map's hasher.
    #[must_use]
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// The number of entries. It is exact unless a write is under way, and always counts
    /// a key that is present throughout the call.
    ///
    /// Wait-free.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// assert_eq!(SplitOrderedMap::from([("a", 1), ("b", 2)]).len(), 2);
    /// ```
    #[must_use]
    pub fn len(&self) -> usize {
        self.table().map_or(0, |table| table.count.len())
    }

    /// Whether [`len`](Self::len) is zero.
    ///
    /// Wait-free.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// assert!(!SplitOrderedMap::from([("a", 1)]).is_empty());
    /// ```
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Drops this map's removed values that no guard holds.
    ///
    /// It may wait for one that another thread is dropping.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let file = std::sync::Arc::new(());
    /// let map = SplitOrderedMap::from([(1, file.clone())]);
    /// map.remove(&1);
    /// map.reclaim();
    /// assert_eq!(std::sync::Arc::strong_count(&file), 1);
    /// ```
    pub fn reclaim(&self) {
        if let Some(table) = self.table() {
            table.cohort.reclaim();
        }
    }

    #[inline]
    fn table(&self) -> Option<&Table<K, V>> {
        // Acquire: pairs with the CAS in `allocate`.
        // SAFETY: a published table lasts until `take_table`, which needs `&mut self`.
        unsafe { self.table.load(Acquire).as_ref() }
    }

    #[cold]
    fn allocate(&self, capacity: usize) -> &Table<K, V> {
        let new = Box::into_raw(Box::new(Table::new(capacity)));
        // AcqRel: pairs with the load in `table`, and with this CAS in a faster thread.
        let published = self
            .table
            .compare_exchange(ptr::null_mut(), new, AcqRel, Acquire);
        if published.is_err() {
            // SAFETY: boxed just above, and never shared.
            drop(unsafe { Box::from_raw(new) });
        }
        self.table()
            .expect("one of the threads has published its table")
    }

    fn take_table(&mut self) -> Option<Box<Table<K, V>>> {
        let table = self.table.swap(ptr::null_mut(), Relaxed);
        // SAFETY: `allocate` boxed it, and `&mut self` rules out other users.
        (!table.is_null()).then(|| unsafe { Box::from_raw(table) })
    }
}

impl<K: Eq, V, S> SplitOrderedMap<K, V, S> {
    /// The entries, in an order that stays the same until the map is written to.
    ///
    /// Each step is lock-free and blocks no writer. The iterator yields every key that is present
    /// throughout, and no key twice. It may or may not yield one that comes or goes meanwhile.
    /// A long walk steps over new keys, so a loop that inserts still ends.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::from([("a", 1), ("b", 2)]);
    /// assert_eq!(map.iter().map(|entry| *entry.value()).sum::<i32>(), 3);
    /// ```
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter::new(self.table(), Horizon::OPEN)
    }

    /// The keys, with the guarantees of [`iter`](Self::iter).
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::from([("a", 1), ("b", 2)]);
    /// assert_eq!(map.keys().map(|key| *key).max(), Some("b"));
    /// ```
    pub fn keys(&self) -> Keys<'_, K, V> {
        internal::keys(self.iter())
    }

    /// The values, with the guarantees of [`iter`](Self::iter).
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::from([("a", 1), ("b", 2)]);
    /// assert_eq!(map.values().map(|value| *value).max(), Some(2));
    /// ```
    pub fn values(&self) -> Values<'_, K, V> {
        internal::values(self.iter())
    }
}

impl<K, V, S: BuildHasher> SplitOrderedMap<K, V, S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn place<Q: ?Sized + Hash>(&self, key: &Q) -> Option<Place<'_, K, V>> {
        let table = self.table()?;
        Some(table.search(self.hasher.hash_one(key)))
    }

    /// The entry for `key`.
    ///
    /// Lock-free. It runs no destructor.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::from([("a", 1)]);
    /// assert_eq!(*map.get("a").unwrap(), 1);
    /// assert!(map.get("b").is_none());
    /// ```
    #[inline]
    #[must_use]
    pub fn get<Q>(&self, key: &Q) -> Option<Ref<'_, K, V>>
    where
        Q: ?Sized + Hash + Equivalent<K>,
    {
        self.place(key)?.get(|listed| compare(listed, key))
    }

    /// Whether there is an entry for `key`.
    ///
    /// Lock-free. It runs no destructor.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::from([("a", 1)]);
    /// assert!(map.contains_key("a"));
    /// ```
    #[inline]
    #[must_use]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: ?Sized + Hash + Equivalent<K>,
    {
        self.get(key).is_some()
    }
}

impl<K: Hash + Eq + Send + 'static, V: Send + 'static, S: BuildHasher> SplitOrderedMap<K, V, S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn place_to_insert(&self, key: &K) -> Place<'_, K, V> {
        let table = self.table().unwrap_or_else(|| self.allocate(0));
        table.cohort.retry_leftovers();
        table.search(self.hasher.hash_one(key))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn place_to_change<Q: ?Sized + Hash>(&self, key: &Q) -> Option<Place<'_, K, V>> {
        self.table()?.cohort.retry_leftovers();
        self.place(key)
    }

    /// Inserts an entry, and returns the one that it displaces, key and all.
    ///
    /// Lock-free. An overwrite is one atomic step, so no thread finds the key absent.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::new();
    /// assert!(map.insert("a", 1).is_none());
    /// assert_eq!(*map.insert("a", 2).unwrap(), 1);
    /// ```
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<Ref<'_, K, V>> {
        self.place_to_insert(&key).insert((key, value), compare)
    }

    /// Inserts an entry unless the key is taken, and returns the new entry.
    ///
    /// Lock-free. Of several threads that race to insert a key, exactly one succeeds.
    ///
    /// # Errors
    ///
    /// The error holds the entry that is in the map, and gives `key` and `value` back.
    ///
    /// # Examples
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::new();
    /// assert_eq!(*map.try_insert("a", 1).unwrap(), 1);
    /// let error = map.try_insert("a", 2).unwrap_err();
    /// assert_eq!((*error.current, error.value), (1, 2));
    /// ```
    #[inline]
    pub fn try_insert(&self, key: K, value: V) -> Result<Ref<'_, K, V>, OccupiedError<'_, K, V>> {
        self.place_to_insert(&key).try_insert((key, value), compare)
    }

    /// The entry for `key`, which is inserted with `value` if there is none.
    ///
    /// Lock-free.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::from([("a", 1)]);
    /// assert_eq!(*map.get_or_insert("a", 2), 1);
    /// assert_eq!(*map.get_or_insert("b", 2), 2);
    /// ```
    #[inline]
    pub fn get_or_insert(&self, key: K, value: V) -> Ref<'_, K, V> {
        self.get_or_insert_with(key, || value)
    }

    /// The entry for `key`, which is inserted with the result of `make` if there is none.
    ///
    /// Lock-free. `make` runs at most once. Its result is dropped if another thread inserts first.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::from([("a", 1)]);
    /// assert_eq!(*map.get_or_insert_with("a", || unreachable!()), 1);
    /// assert_eq!(*map.get_or_insert_with("b", || 2), 2);
    /// ```
    #[inline]
    pub fn get_or_insert_with(&self, key: K, make: impl FnOnce() -> V) -> Ref<'_, K, V> {
        self.place_to_insert(&key)
            .get_or_insert_with(key, make, compare)
    }

    /// Atomically replaces the value for `key` with one made from it, and returns the new entry.
    ///
    /// Lock-free. `update` runs again if the entry is overwritten meanwhile.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::from([("a", 1)]);
    /// assert_eq!(*map.update("a", |n| n + 1).unwrap(), 2);
    /// assert!(map.update("b", |n| n + 1).is_none());
    /// ```
    #[inline]
    pub fn update<Q>(&self, key: &Q, update: impl FnMut(&V) -> V) -> Option<Ref<'_, K, V>>
    where
        Q: ?Sized + Hash + Equivalent<K>,
        K: Clone,
    {
        self.place_to_change(key)?
            .update(update, |listed| compare(listed, key))
    }

    /// As [`update`](Self::update), but it adds `value` if `key` is absent. Lock-free.
    ///
    /// ```
    /// let counts = hazptr_hash_map::SplitOrderedMap::new();
    /// assert_eq!(*counts.update_or_insert("a", |n| n + 1, 1), 1);
    /// assert_eq!(*counts.update_or_insert("a", |n| n + 1, 1), 2);
    /// ```
    #[inline]
    pub fn update_or_insert(&self, key: K, update: impl FnMut(&V) -> V, value: V) -> Ref<'_, K, V> {
        self.update_or_insert_with(key, update, || value)
    }

    /// Atomically updates the entry for `key` or inserts one, and returns the new entry.
    ///
    /// Lock-free. `update` runs again if the entry is overwritten meanwhile. `make` runs at most once.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::new();
    /// assert_eq!(*map.update_or_insert_with("a", |n| n + 1, || 1), 1);
    /// assert_eq!(*map.update_or_insert_with("a", |n| n + 1, || 1), 2);
    /// ```
    #[inline]
    pub fn update_or_insert_with(
        &self,
        key: K,
        update: impl FnMut(&V) -> V,
        make: impl FnOnce() -> V,
    ) -> Ref<'_, K, V> {
        self.place_to_insert(&key)
            .update_or_insert_with(key, update, make, compare)
    }

    /// Inserts, updates, removes or keeps the entry for `key`, as `decide` says on seeing its value.
    ///
    /// Lock-free and atomic. `decide` runs again if that key is written meanwhile, and only its last
    /// answer takes effect.
    ///
    /// ```
    /// use hazptr_hash_map::{Computed, Operation, SplitOrderedMap};
    ///
    /// let stock = SplitOrderedMap::from([("pen", 2)]);
    /// let sell = |left: Option<&u32>| match left {
    ///     None => Operation::Abort,
    ///     Some(1) => Operation::Remove,
    ///     Some(left) => Operation::Insert(left - 1),
    /// };
    /// assert!(matches!(stock.compute("pen", sell), Computed::Updated { .. }));
    /// assert!(matches!(stock.compute("pen", sell), Computed::Removed(_)));
    /// assert!(matches!(stock.compute("pen", sell), Computed::Unchanged(None)));
    /// ```
    #[inline]
    pub fn compute(
        &self,
        key: K,
        decide: impl FnMut(Option<&V>) -> Operation<V>,
    ) -> Computed<'_, K, V> {
        self.place_to_insert(&key).compute(key, decide, compare)
    }

    /// Removes the entry for `key`, and returns it.
    ///
    /// Lock-free.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::from([("a", 1)]);
    /// assert_eq!(*map.remove("a").unwrap(), 1);
    /// assert!(map.remove("a").is_none());
    /// ```
    #[inline]
    pub fn remove<Q>(&self, key: &Q) -> Option<Ref<'_, K, V>>
    where
        Q: ?Sized + Hash + Equivalent<K>,
    {
        self.remove_if(key, |_, _| true)
    }

    /// Atomically removes the entry for `key` if `condition` holds for it, and returns it.
    ///
    /// Lock-free. `condition` runs again if the entry is overwritten meanwhile.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::from([("a", 1)]);
    /// assert!(map.remove_if("a", |_, &n| n > 1).is_none());
    /// assert!(map.remove_if("a", |_, &n| n == 1).is_some());
    /// ```
    #[inline]
    pub fn remove_if<Q>(
        &self,
        key: &Q,
        condition: impl FnMut(&K, &V) -> bool,
    ) -> Option<Ref<'_, K, V>>
    where
        Q: ?Sized + Hash + Equivalent<K>,
    {
        self.place_to_change(key)?
            .remove_if(condition, |listed| compare(listed, key))
    }

    /// Removes the entries for which `keep` returns `false`, in one pass.
    ///
    /// Lock-free, and atomic for each entry but not as a whole. `keep` runs again for a key if the
    /// entry that it rejected is overwritten before it can be removed. It sees each key that is present
    /// throughout, and none whose insertion begins after the pass has, so refills cannot keep it going.
    ///
    /// What it removes is dropped before it returns, unless the call comes from a destructor, or a
    /// guard, an iterator or another thread's operation has that entry in hand. `reclaim` drops those.
    ///
    /// A `keep` that itself overwrites each entry that it rejects is asked about that key again and again, and never ends.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::from([("a", 1), ("b", 2)]);
    /// map.retain(|_, value| value % 2 == 0);
    /// assert_eq!(map, SplitOrderedMap::from([("b", 2)]));
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        let Some(table) = self.table() else { return };
        let _reclaim = table.cohort.bulk_removal();
        self.remove_each(|key, value| !keep(key, value))
            .for_each(drop);
    }

    /// Removes the entries that `choose` accepts, and yields each as it removes it.
    ///
    /// Lock-free, and atomic for each entry but not as a whole. It yields exactly what it removed, so
    /// add up the items and not what `choose` sees: that runs again for an entry that is overwritten
    /// before it can be removed. As [`retain`](Self::retain) does, it steps over later keys.
    ///
    /// Each entry drops as one that [`remove`](Self::remove) has returned. Those that the iterator has
    /// not reached when it is dropped stay in the map.
    ///
    /// ```
    /// let hits = hazptr_hash_map::SplitOrderedMap::from([("home", 10), ("help", 1), ("shop", 5)]);
    /// let busy = hits.extract_if(|_, count| *count > 1);
    /// assert_eq!(busy.map(|count| *count).sum::<u64>(), 15);
    /// assert_eq!(hits.len(), 1);
    /// ```
    pub fn extract_if(
        &self,
        choose: impl FnMut(&K, &V) -> bool,
    ) -> impl Iterator<Item = Ref<'_, K, V>> {
        let mut entries = self.remove_each(choose);
        std::iter::from_fn(move || {
            let cohort = &self.table()?.cohort;
            cohort.retry_leftovers();
            Some(internal::removed(entries.next()?, cohort))
        })
    }

    /// Begins a pass. Each step removes an entry that `choose` accepts, and gives a reader's guard on it.
    fn remove_each(
        &self,
        mut choose: impl FnMut(&K, &V) -> bool,
    ) -> impl Iterator<Item = Ref<'_, K, V>> {
        let mut walk = self.table().map(|table| {
            let pass = table.clock.begin();
            (pass, Iter::new(Some(table), Horizon::of(pass)))
        });
        std::iter::from_fn(move || {
            let (pass, entries) = walk.as_mut()?;
            loop {
                let entry = entries.next()?;
                if choose(entry.key(), entry.value())
                    && let Some(removed) =
                        self.remove_chosen(entry, entries.key, *pass, &mut choose)
                {
                    return Some(removed);
                }
            }
        })
    }

    /// Removes `chosen`, or the entry that has replaced it if `choose` accepts that too.
    fn remove_chosen<'a>(
        &'a self,
        mut chosen: Ref<'a, K, V>,
        split_key: usize,
        pass: Pass,
        mut choose: impl FnMut(&K, &V) -> bool,
    ) -> Option<Ref<'a, K, V>> {
        while let mut place = self.table()?.place_before(split_key)
            && place.find(|listed| compare(listed, chosen.key()))
            && pass.covers(place.birth())
        {
            let (key, value) = place.entry();
            let was_replaced = !ptr::eq(key, chosen.key());
            // The removal needs all three hazard pointers.
            drop(chosen);
            if was_replaced && !choose(key, value) {
                break;
            }
            if place.remove() {
                return Some(place.into_ref());
            }
            chosen = place.into_ref();
        }
        None
    }

    /// Removes every entry, in one pass. The buckets stay.
    ///
    /// Lock-free, and atomic for each entry but not as a whole: one that is inserted meanwhile may stay.
    ///
    /// What it removes is dropped before it returns, unless the call comes from a destructor, or a
    /// guard, an iterator or another thread's operation has that entry in hand. `reclaim` drops those.
    ///
    /// ```
    /// # use hazptr_hash_map::SplitOrderedMap;
    /// let map = SplitOrderedMap::from([("a", 1), ("b", 2)]);
    /// map.clear();
    /// assert!(map.is_empty());
    /// ```
    pub fn clear(&self) {
        let Some(table) = self.table() else { return };
        // In the list's order, which is the fastest. Nothing stays behind to be crowded.
        let _reclaim = table.cohort.bulk_removal();
        let pass = table.clock.begin();
        let mut from = 0;
        while let Some((key, mut place)) = table.first_in(from, usize::MAX, pass) {
            place.remove();
            from = key;
        }
    }
}

impl<K, V, S> Drop for SplitOrderedMap<K, V, S> {
    fn drop(&mut self) {
        drop(self.take_table());
    }
}
