//! [`InlineMap`] and its iterators.

mod access;
mod bucket;
mod exclusive;
mod extract;
mod header;
mod iter;
mod outcome;
mod root;
mod spill;
mod storage;
mod traits;
mod word;

use std::cell::LazyCell;
use std::hash::{BuildHasher, Hash, RandomState};
use std::marker::PhantomData;

use bytemuck::NoUninit;
use hazptr_core::Cohort;
use hazptr_core::sync::const_fn;
use hazptr_entry::count::Count;
use hazptr_table::batch;
use hazptr_table::regions::Intent;
use hazptr_table::resize::Root;
use hazptr_table::sizing::raise;

use crate::{Equivalent, Operation, TryReserveError};
use access::Change;
use bucket::CELL_BYTES;
pub use iter::{IntoIter, Iter, Keys, Values};
pub use outcome::InlineComputed;
use root::SIZING;
use storage::Table;

/// A lock-free hash map that keeps small, plain keys and values in the table itself.
///
/// Keys and values are [`NoUninit`]: numbers, arrays of them, and `Copy` types without padding that
/// derive it. A tuple or an `IpAddr` is not, so use an array. Together they take at most 64 bytes. Reads
/// return copies, so there are no guards, and no value of a key is reserved.
///
/// Every operation on one key is lock-free and linearizable, through resizes too. A write allocates
/// only if its bucket has no cell to spare, or another writer has stalled there.
///
/// ```
/// use hazptr_hash_map::InlineMap;
///
/// let hits = InlineMap::<[u8; 4], u64>::new();
/// std::thread::scope(|scope| {
///     for _ in 0..4 {
///         scope.spawn(|| hits.update_or_insert([10, 0, 0, 1], |count| count + 1, 1));
///     }
/// });
/// assert_eq!(hits.get(&[10, 0, 0, 1]), Some(4));
/// ```
///
/// Larger entries do not compile:
///
/// ```compile_fail,E0080
/// hazptr_hash_map::InlineMap::<u8, [u8; 64]>::new();
/// ```
///
/// Unlike [`HashMap`](crate::HashMap), it stores no hashes. Any call that meets a resize helps with
/// it, a read too, and hashes other keys. While the `Hash` of a stored key panics, so may those calls.
///
/// On a 32-bit target it keeps some pointers in 64-bit integers, so there Miri warns of an
/// integer-to-pointer cast, and `-Zmiri-strict-provenance` rejects it.
pub struct InlineMap<K, V, S = RandomState> {
    root: Root,
    count: Count,
    cohort: Cohort,
    hasher: S,
    /// Makes the map invariant, and leaves `Send` and `Sync` to the impls below.
    entries: PhantomData<*mut (K, V)>,
}

// SAFETY: the map owns its entries.
unsafe impl<K: Send, V: Send, S: Send> Send for InlineMap<K, V, S> {}
// SAFETY: threads that share the map copy each other's entries, and look at them in a spill.
unsafe impl<K: Send + Sync, V: Send + Sync, S: Sync> Sync for InlineMap<K, V, S> {}

impl<K: NoUninit, V: NoUninit> InlineMap<K, V> {
    /// An empty map. It allocates nothing.
    #[must_use]
    pub fn new() -> Self {
        Self::with_hasher(RandomState::new())
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit> InlineMap<K, V> {
    /// An empty map with room for `capacity` entries, which it keeps until
    /// [`shrink_to_fit`](Self::shrink_to_fit).
    ///
    /// # Panics
    ///
    /// If the capacity overflows.
    #[must_use]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<K: NoUninit, V: NoUninit, S> InlineMap<K, V, S> {
    const_fn! {
        /// An empty map that hashes with `hasher`. It allocates nothing.
        #[must_use]
        pub const fn with_hasher(hasher: S) -> Self {
            const {
                let bytes = size_of::<K>() + size_of::<V>();
                assert!(bytes <= CELL_BYTES, "an InlineMap's key and value may take at most 64 bytes together");
            }
            Self {
                root: Root::new(),
                count: Count::new(),
                cohort: Cohort::new(),
                hasher,
                entries: PhantomData,
            }
        }
    }
}

impl<K, V, S> InlineMap<K, V, S> {
    /// The map's hasher.
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// The number of entries: exact when no write is under way, and otherwise perhaps too high. Wait-free.
    #[must_use]
    pub fn len(&self) -> usize {
        self.count.len()
    }

    /// Whether [`len`](Self::len) is zero. Wait-free.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of entries that the table is sized for. Lock-free.
    #[must_use]
    pub fn capacity(&self) -> usize {
        let buckets = self
            .current(&mut self.hazard())
            .map_or(0, |(table, _)| table.len());
        SIZING.capacity_of(buckets).max(self.len())
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> InlineMap<K, V, S> {
    /// As [`with_capacity`](InlineMap::with_capacity), hashing with `hasher`.
    #[must_use]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        let map = Self::with_hasher(hasher);
        map.reserve(capacity);
        map
    }

    /// A copy of the value for `key`. Lock-free.
    #[inline]
    #[must_use]
    pub fn get<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V> {
        self.get_hashed(self.hasher.hash_one(key), key)
    }

    #[inline]
    fn get_hashed<Q: Equivalent<K> + ?Sized>(&self, hash: u64, key: &Q) -> Option<V> {
        self.read(hash, |other| key.equivalent(other))
            .map(|(_, value)| value)
    }

    /// Whether there is an entry for `key`. Lock-free.
    #[inline]
    #[must_use]
    pub fn contains_key<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> bool {
        self.get(key).is_some()
    }

    /// As [`get`](Self::get) for each of `keys`, in their order, and faster on a large map. Lock-free.
    ///
    /// It takes up to 16 keys ahead, to load their buckets together. Each lookup takes effect in the
    /// step that yields it.
    ///
    /// ```
    /// let map = hazptr_hash_map::InlineMap::from([(1, 'a'), (2, 'b')]);
    /// assert!(map.get_many(&[2, 3, 1]).eq([Some('b'), None, Some('a')]));
    /// ```
    #[inline]
    pub fn get_many<'k, Q: Hash + Equivalent<K> + ?Sized + 'k>(
        &self,
        keys: impl IntoIterator<Item = &'k Q>,
    ) -> impl Iterator<Item = Option<V>> {
        batch::look_up(
            keys.into_iter(),
            |key| self.hasher.hash_one(key),
            |hashes| self.prefetch(hashes),
            |hash, key| self.get_hashed(hash, key),
        )
    }

    /// Yields a copy of each entry, in no particular order. Each step is lock-free.
    ///
    /// Each key that is present throughout comes exactly once, with a value that it had meanwhile.
    /// Other keys come at most once.
    pub fn iter(&self) -> Iter<'_, K, V, S> {
        Iter::new(self)
    }

    /// Yields a copy of each key, as [`iter`](Self::iter) does and in its order. Each step is lock-free.
    ///
    /// ```
    /// let map = hazptr_hash_map::InlineMap::from([(1, 'a'), (2, 'b')]);
    /// assert_eq!((map.keys().max(), map.values().min()), (Some(2), Some('a')));
    /// ```
    pub fn keys(&self) -> Keys<'_, K, V, S> {
        Keys(self.iter())
    }

    /// Yields a copy of each value, as [`iter`](Self::iter) does and in its order. Each step is lock-free.
    pub fn values(&self) -> Values<'_, K, V, S> {
        Values(self.iter())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn change<Q: Hash + Equivalent<K> + ?Sized>(
        &self,
        key: &Q,
        intent: Intent,
        decide: impl FnMut(Option<(K, V)>) -> Change<K, V>,
    ) -> (Option<V>, Change<K, V>) {
        let (found, change) = self.write(
            (self.hasher.hash_one(key), intent),
            |other| key.equivalent(other),
            decide,
        );
        (found.map(|(_, value)| value), change)
    }

    /// Sets the entry for `key`, and returns the value that it had. Lock-free.
    ///
    /// ```
    /// let map = hazptr_hash_map::InlineMap::new();
    /// assert_eq!((map.insert(1, 'a'), map.insert(1, 'b')), (None, Some('a')));
    /// ```
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        self.change(&key, Intent::Add, |_| Change::Put(key, value))
            .0
    }

    /// Adds the entry unless `key` is present. Lock-free.
    ///
    /// ```
    /// let map = hazptr_hash_map::InlineMap::new();
    /// assert_eq!((map.try_insert(1, 'a'), map.try_insert(1, 'b')), (Ok(()), Err('a')));
    /// ```
    ///
    /// # Errors
    ///
    /// Gives the value that is present.
    #[inline]
    pub fn try_insert(&self, key: K, value: V) -> Result<(), V> {
        let (found, _) = self.change(&key, Intent::Add, |found| {
            found.map_or(Change::Put(key, value), |_| Change::Keep)
        });
        found.map_or(Ok(()), Err)
    }

    /// The value for `key`, which is `value` if there was none. Lock-free.
    #[inline]
    pub fn get_or_insert(&self, key: K, value: V) -> V {
        self.try_insert(key, value).err().unwrap_or(value)
    }

    /// The value for `key`, which is the result of `make` if there was none. Lock-free.
    ///
    /// `make` runs at most once. Racing callers may each run theirs; one value wins, and all get it.
    ///
    /// ```
    /// let map = hazptr_hash_map::InlineMap::new();
    /// assert_eq!(map.get_or_insert_with(1, || 'a'), 'a');
    /// assert_eq!(map.get_or_insert_with(1, || unreachable!()), 'a');
    /// ```
    #[inline]
    pub fn get_or_insert_with(&self, key: K, make: impl FnOnce() -> V) -> V {
        self.get(&key)
            .unwrap_or_else(|| self.get_or_insert(key, make()))
    }

    /// Replaces the value for `key` with one made from it, in one step, and returns the new one.
    ///
    /// Lock-free. `update` runs again if another write changes the value first.
    ///
    /// ```
    /// let stock = hazptr_hash_map::InlineMap::from([(1, 10)]);
    /// assert_eq!((stock.update(&1, |left| left - 1), stock.update(&2, |left| left - 1)), (Some(9), None));
    /// ```
    #[inline]
    pub fn update<Q: Hash + Equivalent<K> + ?Sized>(
        &self,
        key: &Q,
        mut update: impl FnMut(V) -> V,
    ) -> Option<V> {
        match self.change(key, Intent::Change, |found| {
            found.map_or(Change::Keep, |(key, value)| Change::Put(key, update(value)))
        }) {
            (_, Change::Put(_, new)) => Some(new),
            _ => None,
        }
    }

    /// As [`update`](Self::update), but it adds `value` if `key` is absent. Lock-free.
    ///
    /// A key that is present stays, where `insert` and `compute` replace it with theirs.
    #[inline]
    pub fn update_or_insert(&self, key: K, mut update: impl FnMut(V) -> V, value: V) -> V {
        let decide = |found: Option<(K, V)>| {
            found.map_or(Change::Put(key, value), |(key, old)| {
                Change::Put(key, update(old))
            })
        };
        match self.change(&key, Intent::Add, decide) {
            (_, Change::Put(_, new)) => new,
            _ => unreachable!("it always writes"),
        }
    }

    /// As [`update_or_insert`](Self::update_or_insert), but adds the result of `make`. Lock-free.
    ///
    /// `update` may run again, and `make` runs at most once.
    ///
    /// ```
    /// let counts = hazptr_hash_map::InlineMap::new();
    /// assert_eq!(counts.update_or_insert_with('a', |n| n + 1, || 1), 1);
    /// assert_eq!(counts.update_or_insert_with('a', |n| n + 1, || 1), 2);
    /// ```
    #[inline]
    pub fn update_or_insert_with(
        &self,
        key: K,
        mut update: impl FnMut(V) -> V,
        make: impl FnOnce() -> V,
    ) -> V {
        let made = LazyCell::new(make);
        let decide = |found: Option<(K, V)>| match found {
            Some((key, old)) => Change::Put(key, update(old)),
            None => Change::Put(key, *made),
        };
        match self.change(&key, Intent::Add, decide) {
            (_, Change::Put(_, new)) => new,
            _ => unreachable!("it always writes"),
        }
    }

    /// Inserts, updates, removes or keeps the entry for `key`, as `decide` says on seeing its value.
    ///
    /// Lock-free and atomic: `decide` runs again if another write changes the value first, and only
    /// its last answer takes effect.
    ///
    /// ```
    /// use hazptr_hash_map::{InlineComputed, InlineMap, Operation};
    ///
    /// let stock = InlineMap::from([(7, 2)]);
    /// let sell = |left: Option<&u32>| match left {
    ///     None => Operation::Abort,
    ///     Some(1) => Operation::Remove,
    ///     Some(left) => Operation::Insert(left - 1),
    /// };
    /// assert_eq!(stock.compute(7, sell), InlineComputed::Updated { old: 2, new: 1 });
    /// assert_eq!(stock.compute(7, sell), InlineComputed::Removed(1));
    /// assert_eq!(stock.compute(7, sell), InlineComputed::Unchanged(None));
    /// ```
    #[inline]
    pub fn compute(
        &self,
        key: K,
        mut decide: impl FnMut(Option<&V>) -> Operation<V>,
    ) -> InlineComputed<V> {
        let decide = |found: Option<(K, V)>| match decide(found.as_ref().map(|(_, value)| value)) {
            Operation::Insert(value) => Change::Put(key, value),
            Operation::Remove => Change::Remove,
            Operation::Abort => Change::Keep,
        };
        match self.change(&key, Intent::Change, decide) {
            (None, Change::Put(_, new)) => InlineComputed::Inserted(new),
            (Some(old), Change::Put(_, new)) => InlineComputed::Updated { old, new },
            (Some(old), Change::Remove) => InlineComputed::Removed(old),
            (found, _) => InlineComputed::Unchanged(found),
        }
    }

    /// Removes the entry for `key`, and returns its value. Lock-free.
    #[inline]
    pub fn remove<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V> {
        self.remove_if(key, |_, _| true)
    }

    /// As [`remove`](Self::remove), if `condition` accepts the entry, in one step.
    ///
    /// Lock-free. `condition` runs again if another write changes the value first.
    ///
    /// ```
    /// let counts = hazptr_hash_map::InlineMap::from([(1, 0), (2, 5)]);
    /// let remove_if_zero = |key| counts.remove_if(&key, |_, count| *count == 0);
    /// assert_eq!((remove_if_zero(1), remove_if_zero(2)), (Some(0), None));
    /// ```
    #[inline]
    pub fn remove_if<Q: Hash + Equivalent<K> + ?Sized>(
        &self,
        key: &Q,
        mut condition: impl FnMut(&K, &V) -> bool,
    ) -> Option<V> {
        let (found, change) = self.change(key, Intent::Change, |found| match found {
            Some((key, value)) if condition(&key, &value) => Change::Remove,
            _ => Change::Keep,
        });
        found.filter(|_| matches!(change, Change::Remove))
    }

    /// Removes the entries that `keep` rejects. Lock-free, and atomic for each entry but not as a whole.
    ///
    /// `keep` runs again for an entry that is changed after it was rejected, so a total that it adds up
    /// counts such an entry twice. To report and reset counters, add up what
    /// [`extract_if`](Self::extract_if) yields.
    ///
    /// A `keep` that itself overwrites each entry that it rejects is asked about that key again and again, and never ends.
    ///
    /// ```
    /// let hits = hazptr_hash_map::InlineMap::from([(1, 10), (2, 5)]);
    /// hits.retain(|_, count| *count > 5);
    /// assert_eq!(hits.len(), 1);
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        self.extract_if(|key, value| !keep(key, value))
            .for_each(drop);
    }

    /// Removes every entry. Lock-free, and one that is inserted meanwhile may stay.
    pub fn clear(&self) {
        self.retain(|_, _| false);
    }

    /// Makes room for `additional` more entries, and keeps it until
    /// [`shrink_to_fit`](Self::shrink_to_fit). Lock-free.
    ///
    /// # Panics
    ///
    /// If the capacity overflows.
    pub fn reserve(&self, additional: usize) {
        self.try_reserve(additional).unwrap_or_else(raise);
    }

    /// As [`reserve`](Self::reserve), but reports a failure. Lock-free.
    ///
    /// # Errors
    ///
    /// If the capacity overflows or the allocator refuses. The entries stay as they are.
    pub fn try_reserve(&self, additional: usize) -> Result<(), TryReserveError> {
        self.driver()
            .try_reserve(self.len().saturating_add(additional))
    }

    /// Gives up any reserved room, and shrinks the table to fit, though to no less than two buckets.
    /// Lock-free.
    pub fn shrink_to_fit(&self) {
        self.root.forget_reservation();
        self.driver().shrink();
    }
}

impl<K, V, S> Drop for InlineMap<K, V, S> {
    fn drop(&mut self) {
        // SAFETY: `allocate` boxed the tables, and `&mut self` rules out other users.
        unsafe { Table::<K, V>::free_all(self.root.get_mut()) };
    }
}
