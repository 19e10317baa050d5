//! [`ListMap`] and its iterators.

// The algorithm is in `raw::list`. This file gives it a head, a length and the order of `K`.

mod iter;
mod node;
mod traits;

use core::cmp::Ordering::{self, Equal, Less};
use core::marker::PhantomData;
use core::ops::{Bound, RangeBounds};
use core::sync::atomic::Ordering::Relaxed;

use equivalent::Comparable;
use hazptr_core::Cohort;
use hazptr_core::sync::{CachePadded, const_fn, unordered};
use hazptr_entry::internal::{self, Clock, Pass, Steps};

use crate::raw::{Link, Place, Unlinked};
use crate::{Computed, OccupiedError, Operation, Ref};
pub use iter::{IntoIter, Iter, Keys, Range, Values};
use iter::{Walk, is_from};
use node::ListNode;

/// A lock-free map that keeps its entries in a sorted linked list.
///
/// Operations on one key are linearizable, take linear time and hold at most three hazard pointers.
/// They return [`Ref`]s, which block nobody.
///
/// A removed or overwritten entry is dropped some time after its last `Ref`, perhaps on another
/// thread, and at the latest with the map. That is why writing needs `Send + 'static`.
///
/// If `Ord` is inconsistent, the map may give wrong answers, but stays memory-safe and leaks nothing.
///
/// ```
/// use hazptr_harris_list::ListMap;
///
/// let stock = ListMap::from([("pears", 4), ("apples", 7)]);
///
/// let before = stock.get("apples").unwrap();
/// stock.update("apples", |count| count - 1);
///
/// assert_eq!(*before, 7);
/// assert_eq!(stock.first().unwrap().pair(), (&"apples", &6));
/// ```
pub struct ListMap<K, V> {
    head: Link,
    /// Padded, so that writers do not take the head's cache line from readers.
    len: CachePadded<unordered::AtomicUsize>,
    clock: Clock,
    cohort: Cohort,
    /// Invariant, because entries go in through `&self`.
    entries: PhantomData<*mut (K, V)>,
}

// SAFETY: the map owns its entries.
unsafe impl<K: Send, V: Send> Send for ListMap<K, V> {}
// SAFETY: threads that share the map read the same entries, and drop each other's.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for ListMap<K, V> {}

#[inline]
fn compare<K, Q: ?Sized + Comparable<K>>(listed: &K, sought: &Q) -> Ordering {
    sought.compare(listed).reverse()
}

impl<K, V> ListMap<K, V> {
    const_fn! {
        /// An empty map. It allocates nothing.
        ///
        /// ```
        /// # use hazptr_harris_list::ListMap;
        /// static NAMES: ListMap<u32, String> = ListMap::new();
        /// assert!(NAMES.is_empty());
        /// ```
        #[must_use]
        pub const fn new() -> Self {
            Self {
                head: Link::null(),
                len: CachePadded::new(unordered::AtomicUsize::new(0)),
                clock: Clock::zero(),
                cohort: Cohort::new(),
                entries: PhantomData,
            }
        }
    }

    #[inline]
    fn place(&self) -> Place<'_, K, V, &Self> {
        Place::new(self)
    }

    fn pop_exclusive(&mut self) -> Option<Unlinked<ListNode<K, V>>> {
        // SAFETY: `&mut self` rules out other users, and every node is a pooled `ListNode`.
        let node = unsafe { Unlinked::from_raw(self.head.pop()?) };
        *self.len.get_mut() -= 1;
        Some(node)
    }

    /// The number of entries. It is exact unless a write is under way, and always counts
    /// a key that is present throughout the call.
    ///
    /// Wait-free, in constant time.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// assert_eq!(ListMap::from([("a", 1), ("b", 2)]).len(), 2);
    /// ```
    #[must_use]
    pub fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    /// Whether the map has no entry.
    ///
    /// Lock-free and linearizable.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// assert!(!ListMap::from([("a", 1)]).is_empty());
    /// ```
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.first().is_none()
    }

    /// The entry with the least key.
    ///
    /// Lock-free. It runs no destructor.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("b", 2), ("a", 1)]);
    /// assert_eq!(*map.first().unwrap().key(), "a");
    /// ```
    #[must_use]
    pub fn first(&self) -> Option<Ref<'_, K, V>> {
        self.place().get(|_| Equal)
    }

    /// The entry for `key`.
    ///
    /// Lock-free. It runs no destructor.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("a", 1)]);
    /// assert_eq!(*map.get("a").unwrap(), 1);
    /// assert!(map.get("b").is_none());
    /// ```
    #[inline]
    #[must_use]
    pub fn get<Q>(&self, key: &Q) -> Option<Ref<'_, K, V>>
    where
        Q: ?Sized + Comparable<K>,
    {
        self.place().get(|listed| compare(listed, key))
    }

    /// The entry with the least key at or above an included `bound`, or above an excluded one.
    ///
    /// Lock-free and linearizable. It runs no destructor.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// use std::ops::Bound::{Excluded, Included};
    ///
    /// let map = ListMap::from([(10, 'a'), (20, 'b')]);
    /// assert_eq!(*map.lower_bound(Included(&10)).unwrap(), 'a');
    /// assert_eq!(*map.lower_bound(Excluded(&10)).unwrap(), 'b');
    /// assert!(map.lower_bound(Included(&21)).is_none());
    /// ```
    #[must_use]
    pub fn lower_bound<Q>(&self, bound: Bound<&Q>) -> Option<Ref<'_, K, V>>
    where
        Q: ?Sized + Comparable<K>,
    {
        self.place()
            .get(|key| if is_from(bound, key) { Equal } else { Less })
    }

    /// Drops this map's removed values that no guard holds.
    ///
    /// It may wait for one that another thread is dropping.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let file = std::sync::Arc::new(());
    /// let map = ListMap::from([(1, file.clone())]);
    /// map.remove(&1);
    /// map.reclaim();
    /// assert_eq!(std::sync::Arc::strong_count(&file), 1);
    /// ```
    pub fn reclaim(&self) {
        self.cohort.reclaim();
    }

    /// Whether there is an entry for `key`.
    ///
    /// Lock-free. It runs no destructor.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("a", 1)]);
    /// assert!(map.contains_key("a"));
    /// ```
    #[inline]
    #[must_use]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: ?Sized + Comparable<K>,
    {
        self.get(key).is_some()
    }
}

impl<K: Ord, V> ListMap<K, V> {
    /// The entries, in ascending order of key.
    ///
    /// Each step is lock-free and blocks no writer. The iterator yields every key that is present
    /// throughout, and no key twice. It may or may not yield one that comes or goes meanwhile.
    /// A long walk steps over new keys, so a loop that inserts still ends.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("b", 2), ("a", 1)]);
    /// let entries: Vec<_> = map.iter().map(|entry| (*entry.key(), *entry)).collect();
    /// assert_eq!(entries, [("a", 1), ("b", 2)]);
    /// ```
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter::new(self)
    }

    /// The keys, in ascending order, with the guarantees of [`iter`](Self::iter).
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("b", 2), ("a", 1)]);
    /// assert!(map.keys().map(|key| *key).eq(["a", "b"]));
    /// ```
    pub fn keys(&self) -> Keys<'_, K, V> {
        internal::keys(self.iter())
    }

    /// The values, in ascending order of key, with the guarantees of [`iter`](Self::iter).
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("b", 2), ("a", 1)]);
    /// assert!(map.values().map(|value| *value).eq([1, 2]));
    /// ```
    pub fn values(&self) -> Values<'_, K, V> {
        internal::values(self.iter())
    }

    /// The entries whose keys lie in `range`, with the guarantees of [`iter`](Self::iter).
    ///
    /// A range that ends before it starts is empty. `..` and a pair of `Bound<&K>` are ranges of more
    /// than one type, so the call has to name `Q`. For the first entry alone, there is
    /// [`lower_bound`](Self::lower_bound).
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([(1, 'a'), (2, 'b'), (3, 'c')]);
    /// assert!(map.range(2..).map(|entry| *entry).eq(['b', 'c']));
    ///
    /// use std::ops::Bound::{Excluded, Unbounded};
    /// assert_eq!(map.range((Excluded(1), Unbounded)).count(), 2);
    /// assert_eq!(map.range::<i32, _>((Excluded(&1), Unbounded)).count(), 2);
    /// ```
    pub fn range<Q, R>(&self, range: R) -> Range<'_, K, V, Q, R>
    where
        Q: ?Sized + Comparable<K>,
        R: RangeBounds<Q>,
    {
        Range::new(self, range)
    }
}

impl<K: Ord + Send + 'static, V: Send + 'static> ListMap<K, V> {
    /// Inserts an entry, and returns the one that it displaces, key and all.
    ///
    /// Lock-free. An overwrite is one atomic step, so no thread finds the key absent.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::new();
    /// assert!(map.insert("a", 1).is_none());
    /// assert_eq!(*map.insert("a", 2).unwrap(), 1);
    /// ```
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<Ref<'_, K, V>> {
        self.place_to_write().insert((key, value), K::cmp)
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
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::new();
    /// assert_eq!(*map.try_insert("a", 1).unwrap(), 1);
    /// let error = map.try_insert("a", 2).unwrap_err();
    /// assert_eq!((*error.current, error.value), (1, 2));
    /// ```
    #[inline]
    pub fn try_insert(&self, key: K, value: V) -> Result<Ref<'_, K, V>, OccupiedError<'_, K, V>> {
        self.place_to_write().try_insert((key, value), K::cmp)
    }

    /// The entry for `key`, which is inserted with `value` if there is none.
    ///
    /// Lock-free.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("a", 1)]);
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
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("a", 1)]);
    /// assert_eq!(*map.get_or_insert_with("a", || unreachable!()), 1);
    /// assert_eq!(*map.get_or_insert_with("b", || 2), 2);
    /// ```
    #[inline]
    pub fn get_or_insert_with(&self, key: K, make: impl FnOnce() -> V) -> Ref<'_, K, V> {
        self.place_to_write().get_or_insert_with(key, make, K::cmp)
    }

    /// Atomically replaces the value for `key` with one made from it, and returns the new entry.
    ///
    /// Lock-free. `update` runs again if the entry is overwritten meanwhile. It walks to the key twice,
    /// the second time to unlink the old entry.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("a", 1)]);
    /// assert_eq!(*map.update("a", |n| n + 1).unwrap(), 2);
    /// assert!(map.update("b", |n| n + 1).is_none());
    /// ```
    #[inline]
    pub fn update<Q>(&self, key: &Q, update: impl FnMut(&V) -> V) -> Option<Ref<'_, K, V>>
    where
        Q: ?Sized + Comparable<K>,
        K: Clone,
    {
        self.place_to_write()
            .update(update, |listed| compare(listed, key))
    }

    /// As [`update`](Self::update), but it adds `value` if `key` is absent. Lock-free.
    ///
    /// ```
    /// let counts = hazptr_harris_list::ListMap::new();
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
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::new();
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
        self.place_to_write()
            .update_or_insert_with(key, update, make, K::cmp)
    }

    /// Inserts, updates, removes or keeps the entry for `key`, as `decide` says on seeing its value.
    ///
    /// Lock-free and atomic. `decide` runs again if that key is written meanwhile, and only its last
    /// answer takes effect.
    ///
    /// ```
    /// use hazptr_harris_list::{Computed, ListMap, Operation};
    ///
    /// let stock = ListMap::from([("pen", 1)]);
    /// let sell = |left: Option<&u32>| match left {
    ///     None => Operation::Abort,
    ///     Some(1) => Operation::Remove,
    ///     Some(left) => Operation::Insert(left - 1),
    /// };
    /// assert!(matches!(stock.compute("pen", sell), Computed::Removed(_)));
    /// assert!(matches!(stock.compute("pen", sell), Computed::Unchanged(None)));
    /// ```
    #[inline]
    pub fn compute(
        &self,
        key: K,
        decide: impl FnMut(Option<&V>) -> Operation<V>,
    ) -> Computed<'_, K, V> {
        self.place_to_write().compute(key, decide, K::cmp)
    }

    /// Removes the entry for `key`, and returns it.
    ///
    /// Lock-free.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("a", 1)]);
    /// assert_eq!(*map.remove("a").unwrap(), 1);
    /// assert!(map.remove("a").is_none());
    /// ```
    #[inline]
    pub fn remove<Q>(&self, key: &Q) -> Option<Ref<'_, K, V>>
    where
        Q: ?Sized + Comparable<K>,
    {
        self.remove_if(key, |_, _| true)
    }

    /// Atomically removes the entry for `key` if `condition` holds for it, and returns it.
    ///
    /// Lock-free. `condition` runs again if the entry is overwritten meanwhile.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("a", 1)]);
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
        Q: ?Sized + Comparable<K>,
    {
        self.place_to_write()
            .remove_if(condition, |listed| compare(listed, key))
    }

    /// Removes the entry with the least key, and returns it.
    ///
    /// Lock-free. The key was the least at some moment during the call. Another thread may insert a
    /// smaller one between that moment and the removal.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("b", 2), ("a", 1)]);
    /// assert_eq!(*map.pop_first().unwrap(), 1);
    /// assert_eq!(map.len(), 1);
    /// ```
    pub fn pop_first(&self) -> Option<Ref<'_, K, V>> {
        self.place_to_write().remove_if(|_, _| true, |_| Equal)
    }

    /// Removes the entries for which `keep` returns `false`, in one ascending pass.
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
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("a", 1), ("b", 2)]);
    /// map.retain(|_, value| value % 2 == 0);
    /// assert_eq!(map, ListMap::from([("b", 2)]));
    /// ```
    pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) {
        let _reclaim = self.cohort.bulk_removal();
        self.remove_rejected(self.clock.begin(), keep);
    }

    /// Removes the entries that `pass` covers and `keep` rejects.
    fn remove_rejected(&self, pass: Pass, mut keep: impl FnMut(&K, &V) -> bool) {
        let mut walk = Walk::start(self, |_| true);
        while walk
            .remove_next(pass, |key, value| !keep(key, value))
            .is_some()
        {}
    }

    /// Removes the entries that `choose` accepts, in ascending order, and yields each as it removes it.
    ///
    /// Lock-free, and atomic for each entry but not as a whole. It yields exactly what it removed, so
    /// add up the items and not what `choose` sees: that runs again for an entry that is overwritten
    /// before it can be removed. As [`retain`](Self::retain) does, it steps over later keys.
    ///
    /// Each entry drops as one that [`remove`](Self::remove) has returned. Those that the iterator has
    /// not reached when it is dropped stay in the map.
    ///
    /// ```
    /// let hits = hazptr_harris_list::ListMap::from([("home", 10), ("help", 1), ("shop", 5)]);
    /// let busy = hits.extract_if(|_, count| *count > 1);
    /// assert_eq!(busy.map(|count| *count).sum::<u64>(), 15);
    /// assert_eq!(hits.len(), 1);
    /// ```
    pub fn extract_if(
        &self,
        mut choose: impl FnMut(&K, &V) -> bool,
    ) -> impl Iterator<Item = Ref<'_, K, V>> {
        let pass = self.clock.begin();
        let mut walk = Walk::start(self, |_| true);
        core::iter::from_fn(move || {
            self.cohort.retry_leftovers();
            // The entry that the walk stopped on may have been written since the last step.
            walk.share()?;
            let entry = walk.remove_next(pass, &mut choose)?;
            Some(internal::removed(entry, &self.cohort))
        })
    }

    #[inline]
    fn place_to_write(&self) -> Place<'_, K, V, &Self> {
        self.cohort.retry_leftovers();
        self.place()
    }

    /// Removes the entries, in one pass.
    ///
    /// Lock-free, and atomic for each entry but not as a whole: a key that is inserted meanwhile may stay.
    ///
    /// What it removes is dropped before it returns, unless the call comes from a destructor, or a
    /// guard, an iterator or another thread's operation has that entry in hand. `reclaim` drops those.
    ///
    /// ```
    /// # use hazptr_harris_list::ListMap;
    /// let map = ListMap::from([("a", 1), ("b", 2)]);
    /// map.clear();
    /// assert!(map.is_empty());
    /// ```
    pub fn clear(&self) {
        let _reclaim = self.cohort.bulk_removal();
        let pass = self.clock.begin();
        // Taking the first entry compares no keys, and will do until a new one is in the way.
        while let mut place = self.place()
            && place.find(|_| Equal)
        {
            if !pass.covers(place.birth()) {
                drop(place);
                self.remove_rejected(pass, |_, _| false);
                break;
            }
            place.remove();
        }
    }
}

impl<K, V> Drop for ListMap<K, V> {
    fn drop(&mut self) {
        internal::drop_all(core::iter::from_fn(|| self.pop_exclusive()));
    }
}
