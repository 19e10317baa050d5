//! [`TreeMap`] and its iterators.

// The algorithm is in `tree`. This file gives it the order of `K`.

mod bulk;
mod iter;
mod place;
mod traits;
mod walk;

use core::borrow::Borrow;
use core::cmp::Ordering;
use core::ops::{Bound, ControlFlow, RangeBounds};

use hazptr_core::sync::const_fn;
use hazptr_entry::internal::{Steps, against};

use crate::tree::{Direction, Reclaim, Tree};
use crate::{Comparable, Computed, OccupiedError, Operation, Ref};
use iter::Cursor;
pub use iter::{IntoIter, Iter, Keys, Range, Values};
use place::Place;
use walk::Walk;

/// A lock-free ordered map for `Clone` keys and values, in which an operation takes logarithmic time.
///
/// Every operation on one key is linearizable, and an overwrite is one step. Lookups return [`Ref`]s, which block
/// nobody, and iterators yield clones. A read drops no value of the map's.
///
/// ```
/// use hazptr_tree_map::TreeMap;
///
/// let stock = TreeMap::from([("pears", 4), ("apples", 7)]);
///
/// let before = stock.get("apples").unwrap();
/// stock.update("apples", |count| count - 1);
///
/// assert_eq!(*before, 7);
/// assert_eq!(stock.front().unwrap().pair(), (&"apples", &6));
/// ```
///
/// # A write clones its leaf
///
/// Entries lie side by side in leaves, and a leaf never changes. A write makes a new leaf with clones of the other
/// entries: up to 63 small plain ones, about 8 that need a drop, and at most 3 large ones. So:
///
/// - **Put large values in an `Arc`.** Otherwise each write clones its neighbours' buffers.
/// - **Put a value with interior mutability in an `Arc` too.** A change through a `Ref` reaches only that leaf's
///   clone, and is lost if a neighbour has been written since. Likewise a destructor runs for each clone.
/// - **A `Ref` keeps its whole leaf,** and with it clones of the neighbours. A removed value's last clone drops no
///   sooner than the last guard on any leaf that it was in.
/// - **A clone of a key may outlast its entry,** as a separator between leaves.
///
/// Old leaves may be dropped on another thread, which is why writing needs `Send + 'static`.
///
/// If `Clone` or `Ord` panics, nothing leaks and the map stays usable. If `Ord` is inconsistent, the map may give
/// wrong answers, but stays memory-safe.
pub struct TreeMap<K, V> {
    tree: Tree<K, V>,
}

/// Orders a key in the map against the key that is sought.
#[inline]
fn compare<K, Q: ?Sized + Comparable<K>>(key: &K, sought: &Q) -> Ordering {
    sought.compare(key).reverse()
}

impl<K, V> TreeMap<K, V> {
    const_fn! {
        /// An empty map. It allocates nothing.
        #[must_use]
        pub const fn new() -> Self {
            Self { tree: Tree::new() }
        }
    }

    /// The number of entries. It is exact unless a write is under way, and always counts a key that is present
    /// throughout the call. Wait-free.
    #[must_use]
    pub fn len(&self) -> usize {
        self.tree.count.len()
    }

    /// The entry for `key`. Lock-free.
    #[inline]
    #[must_use]
    pub fn get<Q: ?Sized + Comparable<K>>(&self, key: &Q) -> Option<Ref<'_, K, V>> {
        let (held, index) = self.tree.find_entry(against(key, compare))?;
        Some(held.into_ref(index))
    }

    /// Whether there is an entry for `key`. Lock-free.
    #[inline]
    #[must_use]
    pub fn contains_key<Q: ?Sized + Comparable<K>>(&self, key: &Q) -> bool {
        self.get(key).is_some()
    }

    /// Drops this map's old leaves that no guard holds. It may wait for one that another thread is dropping.
    pub fn reclaim(&self) {
        self.tree.cohort.reclaim();
    }
}

impl<K: Ord + Clone, V> TreeMap<K, V> {
    /// Whether the map has no entry. Lock-free and linearizable.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.front().is_none()
    }

    /// The entry with the least key. Lock-free and linearizable.
    #[must_use]
    pub fn front(&self) -> Option<Ref<'_, K, V>> {
        self.tree.nearest(Direction::Up, |_| false)
    }

    /// The entry with the greatest key. Lock-free and linearizable.
    #[must_use]
    pub fn back(&self) -> Option<Ref<'_, K, V>> {
        self.tree.nearest(Direction::Down, |_| true)
    }

    /// [`front`](Self::front), by another name.
    #[must_use]
    pub fn first(&self) -> Option<Ref<'_, K, V>> {
        self.front()
    }

    /// [`back`](Self::back), by another name.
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
    /// let map = hazptr_tree_map::TreeMap::from([(10, 'a'), (20, 'b')]);
    /// assert_eq!(*map.lower_bound(Excluded(&10)).unwrap(), 'b');
    /// assert_eq!(*map.upper_bound(Included(&19)).unwrap(), 'a');
    /// ```
    #[must_use]
    pub fn lower_bound<Q: ?Sized + Comparable<K>>(
        &self,
        bound: Bound<&Q>,
    ) -> Option<Ref<'_, K, V>> {
        self.tree.nearest(Direction::Up, |key| match bound {
            Bound::Included(bound) => compare(key, bound).is_lt(),
            Bound::Excluded(bound) => compare(key, bound).is_le(),
            Bound::Unbounded => false,
        })
    }

    /// The entry with the greatest key at or below an included `bound`, or below an excluded one.
    /// Lock-free and linearizable.
    #[must_use]
    pub fn upper_bound<Q: ?Sized + Comparable<K>>(
        &self,
        bound: Bound<&Q>,
    ) -> Option<Ref<'_, K, V>> {
        self.tree.nearest(Direction::Down, |key| match bound {
            Bound::Included(bound) => compare(key, bound).is_le(),
            Bound::Excluded(bound) => compare(key, bound).is_lt(),
            Bound::Unbounded => true,
        })
    }

    /// Clones of the entries in key order, as [`range`](Self::range) gives them.
    pub fn iter(&self) -> Iter<'_, K, V> {
        self.range(..)
    }

    /// Clones of the keys in order, as [`range`](Self::range) gives them.
    pub fn keys(&self) -> Keys<'_, K, V> {
        self.keys_in(..)
    }

    /// Clones of the values in key order, as [`range`](Self::range) gives them.
    pub fn values(&self) -> Values<'_, K, V> {
        Values(Cursor::new(&self.tree, ..))
    }

    pub(crate) fn keys_in<Q, R>(&self, range: R) -> Keys<'_, K, V, Q, R>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        Keys(Cursor::new(&self.tree, range))
    }

    /// Clones of the entries whose keys lie in `range`, from either end. Each step is lock-free.
    ///
    /// It takes the ranges that `BTreeMap::range` takes, and one that ends before it starts is empty. Each key that
    /// is present throughout comes exactly once, in order, with a value that it had meanwhile. Others come at most
    /// once, and a loop that inserts still ends. Between steps, each end keeps one leaf.
    ///
    /// ```
    /// use std::ops::Bound::{Excluded, Unbounded};
    ///
    /// let map = hazptr_tree_map::TreeMap::from([("a", 1), ("b", 2), ("c", 3)].map(|(k, v)| (k.to_owned(), v)));
    /// assert!(map.range("b".to_owned()..).map(|(_, value)| value).eq([2, 3]));
    /// assert!(map.range::<str, _>((Unbounded, Excluded("c"))).rev().map(|(_, value)| value).eq([2, 1]));
    /// ```
    pub fn range<Q, R>(&self, range: R) -> Range<'_, K, V, Q, R>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        Range(Cursor::new(&self.tree, range))
    }

    /// Lends `visit` each entry that [`range`](Self::range) would clone, in ascending order, until it breaks.
    /// Lock-free.
    ///
    /// ```
    /// use std::ops::ControlFlow::{Break, Continue};
    ///
    /// let pages = hazptr_tree_map::TreeMap::from([(1, "to be".to_owned()), (2, "or not".to_owned())]);
    /// let found = pages.scan(.., |&number, text| if text.contains("not") { Break(number) } else { Continue(()) });
    /// assert_eq!(found, Break(2));
    /// ```
    #[inline]
    pub fn scan<Q, R, B>(
        &self,
        range: R,
        mut visit: impl FnMut(&K, &V) -> ControlFlow<B>,
    ) -> ControlFlow<B>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        let mut walk = Walk::new(&self.tree, range);
        while let Some(run) = walk.next(Direction::Up) {
            for (key, value) in run.entries() {
                visit(key, value)?;
            }
        }
        ControlFlow::Continue(())
    }
}

impl<K: Ord + Clone + Send + 'static, V: Clone + Send + 'static> TreeMap<K, V> {
    #[inline]
    fn place(&self) -> Place<'_, K, V> {
        Place::new(&self.tree, Reclaim::AtOnce)
    }

    /// Sets the entry for `key`, key and all, and returns the one that it replaced. Lock-free.
    ///
    /// ```
    /// let map = hazptr_tree_map::TreeMap::new();
    /// assert!(map.insert(1, 'a').is_none());
    /// assert_eq!(*map.insert(1, 'b').unwrap(), 'a');
    /// ```
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<Ref<'_, K, V>> {
        self.place().insert((key, value), compare)
    }

    /// Adds the entry unless `key` is present, and returns it. Lock-free.
    ///
    /// # Errors
    ///
    /// Gives the key and the value back, with the entry that is present.
    #[inline]
    pub fn try_insert(&self, key: K, value: V) -> Result<Ref<'_, K, V>, OccupiedError<'_, K, V>> {
        self.place().try_insert((key, value), compare)
    }

    /// The entry for `key`, which has `value` if there was none. Lock-free.
    #[inline]
    pub fn get_or_insert(&self, key: K, value: V) -> Ref<'_, K, V> {
        self.place().get_or_insert((key, value), compare)
    }

    /// As [`get_or_insert`](Self::get_or_insert), and `make` runs only if `key` is absent. Racing calls may
    /// each run theirs, and one value wins. Lock-free.
    #[inline]
    pub fn get_or_insert_with(&self, key: K, make: impl FnOnce() -> V) -> Ref<'_, K, V> {
        self.place().get_or_insert_with(key, make, compare)
    }

    /// Replaces the value for `key` with one made from it, in one step, and returns the new entry.
    ///
    /// Lock-free. `update` runs again if the entry is overwritten meanwhile, and not for a write to a neighbour.
    #[inline]
    pub fn update<Q: ?Sized + Comparable<K>>(
        &self,
        key: &Q,
        update: impl FnMut(&V) -> V,
    ) -> Option<Ref<'_, K, V>> {
        self.place().update(update, against(key, compare))
    }

    /// As [`update`](Self::update), but it adds `value` if `key` is absent. Lock-free.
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
        self.place()
            .update_or_insert_with(key, update, make, compare)
    }

    /// Does what `decide` says on seeing the value for `key`, in one step.
    ///
    /// Lock-free. `decide` runs again if another write to the key comes first.
    ///
    /// ```
    /// use hazptr_tree_map::{Operation, TreeMap};
    ///
    /// let seats = TreeMap::from([("monday", 1)]);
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
        self.place().compute(key, decide, compare)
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
        self.place().remove_if(condition, against(key, compare))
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
    /// let timers = hazptr_tree_map::TreeMap::from([(40, "ping"), (250, "retry")]);
    /// assert_eq!(*timers.pop_front_if(|&due, _| due <= 100).unwrap(), "ping");
    /// assert!(timers.pop_front_if(|&due, _| due <= 100).is_none());
    /// ```
    pub fn pop_front_if(&self, condition: impl FnMut(&K, &V) -> bool) -> Option<Ref<'_, K, V>> {
        self.pop_if(Direction::Up, condition)
    }

    /// As [`pop_front`](Self::pop_front), for the greatest key. Lock-free.
    pub fn pop_back(&self) -> Option<Ref<'_, K, V>> {
        self.pop_back_if(|_, _| true)
    }

    /// As [`pop_front_if`](Self::pop_front_if), for the greatest key. Lock-free.
    pub fn pop_back_if(&self, condition: impl FnMut(&K, &V) -> bool) -> Option<Ref<'_, K, V>> {
        self.pop_if(Direction::Down, condition)
    }

    /// [`pop_front`](Self::pop_front), by the name that `BTreeMap` has for it.
    pub fn pop_first(&self) -> Option<Ref<'_, K, V>> {
        self.pop_front()
    }

    /// [`pop_back`](Self::pop_back), by the name that `BTreeMap` has for it.
    pub fn pop_last(&self) -> Option<Ref<'_, K, V>> {
        self.pop_back()
    }

    #[inline]
    fn pop_if(
        &self,
        direction: Direction,
        mut condition: impl FnMut(&K, &V) -> bool,
    ) -> Option<Ref<'_, K, V>> {
        let mut place = self.place();
        while place.find_first(direction) {
            let (key, value) = place.entry();
            if !condition(key, value) {
                break;
            }
            if place.remove() {
                // By name, as a panic at the end of the function would leak the guard.
                let removed = place.into_removed();
                drop(condition);
                return Some(removed);
            }
        }
        None
    }
}
