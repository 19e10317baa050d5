//! [`SkipMap`] and its iterators.

// The algorithm is in `list`. This file gives it the order of `K`.

mod iter;
mod place;
mod traits;

use core::cmp::Ordering::{Equal, Greater, Less};
use core::marker::PhantomData;
use core::mem;
use core::ops::Bound;

use hazptr_core::sync::{CachePadded, const_fn};
use hazptr_entry::internal::{self, Pass, Steps, against};

use crate::bounds::is_outside;
use crate::list::{Held, List, compare};
use crate::{Comparable, Computed, KeyRange, OccupiedError, Operation, Ref, Taken};
pub use iter::{IntoIter, Iter, Keys, Range, Values};
use place::{Place, Tally, to_ref};

/// A lock-free ordered map, in which an operation takes logarithmic time on average.
///
/// Every operation on one key is linearizable, and an overwrite is one step. Reads return [`Ref`]s,
/// which block nobody and keep one entry alive. A read runs no destructor.
///
/// A removed or overwritten entry is dropped some time after its last `Ref`, perhaps on another
/// thread, and at the latest with the map. That is why writing needs `Send + 'static`.
///
/// If `Ord` is inconsistent, the map may give wrong answers, but stays memory-safe and leaks nothing.
/// A write compares keys after it has taken effect too, so one that panics may have happened.
///
/// ```
/// use hazptr_skip_list::SkipMap;
///
/// let stock = SkipMap::from([("pears", 4), ("apples", 7)]);
///
/// let before = stock.get("apples").unwrap();
/// stock.update("apples", |count| count - 1);
///
/// assert_eq!(*before, 7);
/// assert_eq!(stock.front().unwrap().pair(), (&"apples", &6));
/// ```
pub struct SkipMap<K, V> {
    list: List<K, V>,
    /// Padded, so that writers do not take the head's cache lines from readers.
    tally: CachePadded<Tally>,
    /// Invariant, because entries go in through `&self`.
    entries: PhantomData<*mut (K, V)>,
}

// SAFETY: the map owns its entries.
unsafe impl<K: Send, V: Send> Send for SkipMap<K, V> {}
// SAFETY: threads that share the map read the same entries, and drop each other's.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for SkipMap<K, V> {}

impl<K, V> SkipMap<K, V> {
    const_fn! {
        /// An empty map. It allocates nothing.
        #[must_use]
        pub const fn new() -> Self {
            Self { list: List::new(), tally: CachePadded::new(Tally::new()), entries: PhantomData }
        }
    }

    /// The number of entries. It is exact unless a write is under way, and always counts
    /// a key that is present throughout the call. Wait-free.
    #[must_use]
    pub fn len(&self) -> usize {
        self.tally.len()
    }

    /// Whether the map has no entry. Lock-free and linearizable.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.front().is_none()
    }

    /// The entry for `key`. Lock-free.
    #[inline]
    #[must_use]
    pub fn get<Q: ?Sized + Comparable<K>>(&self, key: &Q) -> Option<Ref<'_, K, V>> {
        let mut cursor = self.list.cursor();
        cursor
            .search::<true>(0, |listed| compare(listed, key))
            .then(|| to_ref(cursor.cur))?
    }

    /// Whether there is an entry for `key`. Lock-free.
    #[inline]
    #[must_use]
    pub fn contains_key<Q: ?Sized + Comparable<K>>(&self, key: &Q) -> bool {
        self.get(key).is_some()
    }

    /// The last node that `is_low` accepts, and the first that it does not.
    fn split_at(&self, is_low: impl Fn(&K) -> bool) -> (Held<'_, K, V>, Held<'_, K, V>) {
        let mut cursor = self.list.cursor();
        cursor.find(0, |key| if is_low(key) { Less } else { Greater });
        (cursor.prev, cursor.cur)
    }

    /// The entry with the least key. Lock-free and linearizable.
    #[must_use]
    pub fn front(&self) -> Option<Ref<'_, K, V>> {
        to_ref(self.split_at(|_| false).1)
    }

    /// The entry with the greatest key. Lock-free and linearizable.
    #[must_use]
    pub fn back(&self) -> Option<Ref<'_, K, V>> {
        to_ref(self.split_at(|_| true).0)
    }

    /// [`front`](Self::front), by the name that `ListMap` has for it.
    #[must_use]
    pub fn first(&self) -> Option<Ref<'_, K, V>> {
        self.front()
    }

    /// [`back`](Self::back), by the name that goes with [`first`](Self::first). Lock-free and linearizable.
    #[must_use]
    pub fn last(&self) -> Option<Ref<'_, K, V>> {
        self.back()
    }

    /// The entry with the least key at or above an included `bound`, or above an excluded one.
    /// Lock-free and linearizable.
    ///
    /// ```
    /// use std::ops::Bound::{Excluded, Included};
    ///
    /// let map = hazptr_skip_list::SkipMap::from([(10, 'a'), (20, 'b')]);
    /// assert_eq!(*map.lower_bound(Excluded(&10)).unwrap(), 'b');
    /// assert_eq!(*map.upper_bound(Included(&19)).unwrap(), 'a');
    /// ```
    #[must_use]
    pub fn lower_bound<Q: ?Sized + Comparable<K>>(
        &self,
        bound: Bound<&Q>,
    ) -> Option<Ref<'_, K, V>> {
        to_ref(
            self.split_at(|key| is_outside(bound, Greater, |bound| bound.compare(key)))
                .1,
        )
    }

    /// The entry with the greatest key at or below an included `bound`, or below an excluded one.
    /// Lock-free and linearizable.
    #[must_use]
    pub fn upper_bound<Q: ?Sized + Comparable<K>>(
        &self,
        bound: Bound<&Q>,
    ) -> Option<Ref<'_, K, V>> {
        to_ref(
            self.split_at(|key| !is_outside(bound, Less, |bound| bound.compare(key)))
                .0,
        )
    }

    /// Drops this map's removed values that no guard holds. It may wait for one that another thread is
    /// dropping.
    pub fn reclaim(&self) {
        self.list.cohort.reclaim();
    }
}

impl<K: Ord, V> SkipMap<K, V> {
    /// The entries in key order, as [`range`](Self::range) gives them.
    pub fn iter(&self) -> Iter<'_, K, V> {
        self.range(..)
    }

    /// The keys in order, as [`range`](Self::range) gives them.
    pub fn keys(&self) -> Keys<'_, K, V> {
        internal::keys(self.iter())
    }

    /// The values in key order, as [`range`](Self::range) gives them.
    pub fn values(&self) -> Values<'_, K, V> {
        internal::values(self.iter())
    }

    /// The entries whose keys lie in `range`, from either end. Each step is lock-free.
    ///
    /// Each key that is present throughout comes exactly once, in order, and others at most once. A step
    /// forwards takes constant time, unless the last entry has been removed. That step takes logarithmic time,
    /// as does about one step in 16 backwards. Between steps, each end keeps its last entry from being dropped,
    /// and the back also keeps one of the entries that it has yet to reach.
    /// A long walk steps over new keys, so a loop that inserts still ends. A range that ends before it
    /// starts is empty.
    ///
    /// ```
    /// use std::ops::Bound::{Excluded, Unbounded};
    ///
    /// let map = hazptr_skip_list::SkipMap::from([("a", 1), ("b", 2), ("c", 3)].map(|(k, v)| (k.to_owned(), v)));
    /// assert!(map.range("b"..).map(|entry| *entry).eq([2, 3]));
    /// assert!(map.range((Unbounded, Excluded("c"))).rev().map(|entry| *entry).eq([2, 1]));
    /// assert_eq!(map.range(..).count(), 3);
    /// ```
    pub fn range<R: KeyRange<K>>(&self, range: R) -> Range<'_, K, V, R> {
        Range::new(self, range)
    }
}

impl<K: Ord + Send + 'static, V: Send + 'static> SkipMap<K, V> {
    /// Sets the entry for `key`, key and all, and returns the one that it replaced. Lock-free.
    ///
    /// ```
    /// let map = hazptr_skip_list::SkipMap::new();
    /// assert!(map.insert(1, 'a').is_none());
    /// assert_eq!(*map.insert(1, 'b').unwrap(), 'a');
    /// ```
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<Ref<'_, K, V>> {
        Place::new(self).insert((key, value), compare)
    }

    /// Adds the entry unless `key` is present, and returns it. Lock-free.
    ///
    /// # Errors
    ///
    /// Gives the key and the value back, with the entry that is present.
    #[inline]
    pub fn try_insert(&self, key: K, value: V) -> Result<Ref<'_, K, V>, OccupiedError<'_, K, V>> {
        Place::new(self).try_insert((key, value), compare)
    }

    /// The entry for `key`, which has `value` if there was none. Lock-free.
    #[inline]
    pub fn get_or_insert(&self, key: K, value: V) -> Ref<'_, K, V> {
        self.get_or_insert_with(key, || value)
    }

    /// As [`get_or_insert`](Self::get_or_insert), and `make` runs only if `key` is absent. Racing calls may
    /// each run theirs, and one value wins. Lock-free.
    #[inline]
    pub fn get_or_insert_with(&self, key: K, make: impl FnOnce() -> V) -> Ref<'_, K, V> {
        Place::new(self).get_or_insert_with(key, make, compare)
    }

    /// Replaces the value for `key` with one made from it, in one step, and returns the new entry.
    ///
    /// Lock-free. `update` runs again if the entry is overwritten meanwhile.
    #[inline]
    pub fn update<Q>(&self, key: &Q, update: impl FnMut(&V) -> V) -> Option<Ref<'_, K, V>>
    where
        Q: ?Sized + Comparable<K>,
        K: Clone,
    {
        Place::new(self).update(update, against(key, compare))
    }

    /// As [`update`](Self::update), but it adds `value` if `key` is absent. Lock-free.
    ///
    /// ```
    /// let counts = hazptr_skip_list::SkipMap::new();
    /// assert_eq!(*counts.update_or_insert("a", |n| n + 1, 1), 1);
    /// assert_eq!(*counts.update_or_insert("a", |n| n + 1, 1), 2);
    /// ```
    #[inline]
    pub fn update_or_insert(&self, key: K, update: impl FnMut(&V) -> V, value: V) -> Ref<'_, K, V> {
        self.update_or_insert_with(key, update, || value)
    }

    /// As [`update`](Self::update), but it adds what `make` gives if `key` is absent. Lock-free. Under a
    /// race one call may run both closures, and `make` at most once.
    #[inline]
    pub fn update_or_insert_with(
        &self,
        key: K,
        update: impl FnMut(&V) -> V,
        make: impl FnOnce() -> V,
    ) -> Ref<'_, K, V> {
        Place::new(self).update_or_insert_with(key, update, make, compare)
    }

    /// Does what `decide` says on seeing the value for `key`, in one step.
    ///
    /// Lock-free. `decide` runs again if another write to the key comes first.
    ///
    /// ```
    /// use hazptr_skip_list::{Operation, SkipMap};
    ///
    /// let seats = SkipMap::from([("monday", 1)]);
    /// seats.compute("monday", |left| match left {
    ///     Some(1) => Operation::Remove,
    ///     Some(left) => Operation::Insert(left - 1),
    ///     None => Operation::Abort,
    /// });
    /// assert!(seats.is_empty());
    /// ```
    #[inline]
    pub fn compute(
        &self,
        key: K,
        decide: impl FnMut(Option<&V>) -> Operation<V>,
    ) -> Computed<'_, K, V> {
        Place::new(self).compute(key, decide, compare)
    }

    /// Removes the entry for `key`, and returns it. Lock-free.
    #[inline]
    pub fn remove<Q: ?Sized + Comparable<K>>(&self, key: &Q) -> Option<Ref<'_, K, V>> {
        self.remove_if(key, |_, _| true)
    }

    /// As [`remove`](Self::remove), if `condition` accepts the entry, in one step.
    ///
    /// Lock-free. `condition` runs again if the entry is overwritten meanwhile.
    #[inline]
    pub fn remove_if<Q: ?Sized + Comparable<K>>(
        &self,
        key: &Q,
        condition: impl FnMut(&K, &V) -> bool,
    ) -> Option<Ref<'_, K, V>> {
        Place::new(self).remove_if(condition, against(key, compare))
    }

    /// Removes the entry for `key`, and returns its key and value by value unless another thread's
    /// operation, an iterator or a guard has it in hand. Lock-free: it does not wait for those.
    ///
    /// A search for another key has the entries that it passes in hand, so beside other threads be ready
    /// for [`Taken::Shared`]. It reads every hazard pointer, which can take microseconds: prefer
    /// [`remove`](Self::remove) unless you need to own the value.
    ///
    /// ```
    /// use hazptr_skip_list::{SkipMap, Taken};
    ///
    /// let map = SkipMap::from([(1, String::from("a")), (2, String::from("b"))]);
    /// assert_eq!(map.take(&1).unwrap().owned(), Some((1, String::from("a"))));
    ///
    /// let _reader = map.get(&2);
    /// assert!(matches!(map.take(&2), Some(Taken::Shared(_))));
    /// ```
    #[must_use = "`remove` is cheaper if you do not need the entry"]
    pub fn take<Q: ?Sized + Comparable<K>>(&self, key: &Q) -> Option<Taken<(K, V), Ref<'_, K, V>>> {
        while let mut place = Place::new(self)
            && place.find(against(key, compare))
        {
            if let Some(taken) = place.take() {
                return Some(taken);
            }
        }
        None
    }

    /// Removes the entry with the least key, and returns it. Lock-free.
    ///
    /// Its key was the least at some moment, and a smaller one may arrive before it is removed.
    pub fn pop_front(&self) -> Option<Ref<'_, K, V>> {
        self.pop_front_if(|_, _| true)
    }

    /// As [`pop_front`](Self::pop_front), if `condition` accepts that entry. What it removes is the very
    /// entry that was accepted, which a look at [`front`](Self::front) before a pop cannot promise.
    ///
    /// Lock-free. `condition` runs again, on what is first then, if the entry is overwritten or removed
    /// meanwhile.
    ///
    /// ```
    /// let timers = hazptr_skip_list::SkipMap::from([(40, "ping"), (250, "retry")]);
    /// assert_eq!(*timers.pop_front_if(|&due, _| due <= 100).unwrap(), "ping");
    /// assert!(timers.pop_front_if(|&due, _| due <= 100).is_none());
    /// ```
    pub fn pop_front_if(&self, condition: impl FnMut(&K, &V) -> bool) -> Option<Ref<'_, K, V>> {
        Place::new(self).remove_if(condition, |_| Equal)
    }

    /// As [`pop_front`](Self::pop_front), for the greatest key. Lock-free.
    pub fn pop_back(&self) -> Option<Ref<'_, K, V>> {
        self.pop_back_if(|_, _| true)
    }

    /// As [`pop_front_if`](Self::pop_front_if), for the greatest key. Lock-free.
    ///
    /// ```
    /// let bids = hazptr_skip_list::SkipMap::from([(99, "bob"), (105, "eve")]);
    /// assert_eq!(*bids.pop_back_if(|&price, _| price >= 100).unwrap(), "eve");
    /// assert!(bids.pop_back_if(|&price, _| price >= 100).is_none());
    /// ```
    pub fn pop_back_if(&self, mut condition: impl FnMut(&K, &V) -> bool) -> Option<Ref<'_, K, V>> {
        loop {
            let last = Some(self.split_at(|_| true).0).filter(|last| !last.node.is_null())?;
            if !condition(last.key(), &last.entry().1) {
                return None;
            }
            if let Ok(removed) = self.remove_held(last) {
                return Some(internal::removed(to_ref(removed)?, &self.list.cohort));
            }
        }
    }

    /// [`pop_front`](Self::pop_front), by the name that `ListMap` has for it.
    pub fn pop_first(&self) -> Option<Ref<'_, K, V>> {
        self.pop_front()
    }

    /// [`pop_back`](Self::pop_back), by the name that `BTreeMap` has for it. Lock-free.
    pub fn pop_last(&self) -> Option<Ref<'_, K, V>> {
        self.pop_back()
    }

    /// Removes this very node, unless another thread has removed or replaced it.
    fn remove_held<'a>(
        &'a self,
        mut held: Held<'a, K, V>,
    ) -> Result<Held<'a, K, V>, Held<'a, K, V>> {
        let mut place = Place::new(self);
        mem::swap(&mut place.cursor.cur, &mut held);
        drop(held);
        if place.remove() {
            Ok(place.cursor.cur)
        } else {
            Err(place.cursor.cur)
        }
    }

    /// Removes the entries that `keep` rejects. Lock-free, and atomic for each entry but not as a whole.
    /// `keep` runs again for an entry that is overwritten after it was rejected. It sees each key that is
    /// present throughout, and none whose insertion begins after the pass has, so refills cannot keep it going.
    ///
    /// What it removes is dropped before it returns, unless the call comes from a destructor, or a
    /// guard, an iterator or another thread's operation has that entry in hand. `reclaim` drops those.
    ///
    /// A `keep` that itself overwrites each entry that it rejects is asked about that key again and again, and never ends.
    pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) {
        let _reclaim = self.list.cohort.bulk_removal();
        self.remove_rejected(self.tally.clock.begin(), keep);
    }

    /// Removes the entries whose keys lie in `range`, and returns how many it has removed. Lock-free, and atomic
    /// for each entry. It steps over later keys, and drops what it removes, as [`retain`](Self::retain) does.
    ///
    /// ```
    /// let map = hazptr_skip_list::SkipMap::from([b"a", b"b", b"c"].map(|key| (key.to_vec(), ())));
    /// assert_eq!(map.remove_range(b"a"..b"c"), 2);
    /// assert_eq!(map.front().unwrap().key(), b"c");
    /// ```
    pub fn remove_range<R: KeyRange<K>>(&self, range: R) -> usize {
        let _reclaim = self.list.cohort.bulk_removal();
        let pass = self.tally.clock.begin();
        let mut entries = self.range(range);
        let mut removed = 0;
        while let Some(held) = entries.advance() {
            if self.remove_chosen(held, pass, |_, _| true).is_some() {
                removed += 1;
            }
        }
        removed
    }

    /// Removes the entries that `pass` covers and `keep` rejects.
    fn remove_rejected(&self, pass: Pass, mut keep: impl FnMut(&K, &V) -> bool) {
        let mut entries = self.iter();
        while let Some(held) = entries.advance() {
            self.remove_chosen(held, pass, |key, value| !keep(key, value));
        }
    }

    /// Removes a node, or the one that has replaced it, if `pass` covers it and `choose` accepts it.
    fn remove_chosen<'a>(
        &'a self,
        mut held: Held<'a, K, V>,
        pass: Pass,
        mut choose: impl FnMut(&K, &V) -> bool,
    ) -> Option<Held<'a, K, V>> {
        while pass.covers(held.birth()) && choose(held.key(), &held.entry().1) {
            match self.remove_held(held) {
                Ok(removed) => return Some(removed),
                Err(gone) => held = self.list.node_for(gone.key())?,
            }
        }
        None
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
    /// let hits = hazptr_skip_list::SkipMap::from([("home", 10), ("help", 1), ("shop", 5)]);
    /// let busy = hits.extract_if(|_, count| *count > 1);
    /// assert_eq!(busy.map(|count| *count).sum::<u64>(), 15);
    /// assert_eq!(hits.len(), 1);
    /// ```
    pub fn extract_if(
        &self,
        mut choose: impl FnMut(&K, &V) -> bool,
    ) -> impl Iterator<Item = Ref<'_, K, V>> {
        let pass = self.tally.clock.begin();
        let mut entries = self.iter();
        let mut is_ahead = false;
        core::iter::from_fn(move || {
            let mut next = if is_ahead { entries.again() } else { None };
            is_ahead = false;
            loop {
                let held = next.take().or_else(|| entries.advance())?;
                if let Some(removed) = self.remove_chosen(held, pass, &mut choose) {
                    // A walk that stayed on the removed node would keep its guard from dropping it.
                    is_ahead = entries.advance().is_some();
                    return Some(internal::removed(to_ref(removed)?, &self.list.cohort));
                }
            }
        })
    }

    /// Removes the entries, in one pass: a key that is inserted meanwhile may stay. Lock-free. It drops them
    /// as [`retain`](Self::retain) does.
    pub fn clear(&self) {
        let _reclaim = self.list.cohort.bulk_removal();
        let pass = self.tally.clock.begin();
        // Taking the first entry needs no search by key, and will do until a new one is in the way.
        while let mut place = Place::new(self)
            && place.find(|_| Equal)
        {
            if !pass.covers(place.cursor.cur.birth()) {
                drop(place);
                self.remove_rejected(pass, |_, _| false);
                break;
            }
            place.remove();
        }
    }
}
