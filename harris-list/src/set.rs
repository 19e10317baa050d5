//! [`ListSet`] and its iterators.

use core::iter::FusedIterator;
use core::ops::{Bound, RangeBounds};

use equivalent::Comparable;
use hazptr_core::sync::const_fn;
use hazptr_entry::internal::{self, debug_by_name};

use crate::{Guard, ListMap, Ref, map};

/// A lock-free set that keeps its elements in a sorted linked list.
///
/// It is a [`ListMap`] without values, and has the same costs and guarantees.
///
/// ```
/// use hazptr_harris_list::ListSet;
///
/// let online = ListSet::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| online.insert("grace"));
///     scope.spawn(|| online.insert("ada"));
/// });
/// assert!(online.into_iter().eq(["ada", "grace"]));
/// ```
pub struct ListSet<T>(ListMap<T, ()>);

impl<T> ListSet<T> {
    const_fn! {
        /// An empty set. It allocates nothing.
        ///
        /// ```
        /// # use hazptr_harris_list::ListSet;
        /// static SEEN: ListSet<u32> = ListSet::new();
        /// assert!(SEEN.is_empty());
        /// ```
        #[must_use]
        pub const fn new() -> Self {
            Self(ListMap::new())
        }
    }

    /// The number of elements. It is exact unless a write is under way, and always counts
    /// one that is present throughout the call.
    ///
    /// Wait-free, in constant time.
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// assert_eq!(ListSet::from([1, 2, 1]).len(), 2);
    /// ```
    #[must_use]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether the set has no element.
    ///
    /// Lock-free and linearizable.
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// assert!(!ListSet::from([1]).is_empty());
    /// ```
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The least element.
    ///
    /// Lock-free. It runs no destructor.
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// assert_eq!(*ListSet::from([2, 1]).first().unwrap(), 1);
    /// ```
    #[must_use]
    pub fn first(&self) -> Option<Guard<'_, T>> {
        self.0.first().map(Ref::into_key)
    }

    /// The element that equals `value`.
    ///
    /// Lock-free. It runs no destructor.
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// let set = ListSet::from([String::from("a")]);
    /// assert_eq!(*set.get("a").unwrap(), "a");
    /// ```
    #[must_use]
    pub fn get<Q: ?Sized + Comparable<T>>(&self, value: &Q) -> Option<Guard<'_, T>> {
        self.0.get(value).map(Ref::into_key)
    }

    /// The least element at or above an included `bound`, or above an excluded one.
    ///
    /// Lock-free and linearizable. It runs no destructor.
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// let set = ListSet::from([10, 20]);
    /// assert_eq!(*set.lower_bound(std::ops::Bound::Excluded(&10)).unwrap(), 20);
    /// ```
    #[must_use]
    pub fn lower_bound<Q: ?Sized + Comparable<T>>(&self, bound: Bound<&Q>) -> Option<Guard<'_, T>> {
        self.0.lower_bound(bound).map(Ref::into_key)
    }

    /// Drops this set's removed values that no guard holds.
    ///
    /// It may wait for one that another thread is dropping.
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// let file = std::sync::Arc::new(());
    /// let set = ListSet::from([file.clone()]);
    /// set.remove(&file);
    /// set.reclaim();
    /// assert_eq!(std::sync::Arc::strong_count(&file), 1);
    /// ```
    pub fn reclaim(&self) {
        self.0.reclaim();
    }

    /// Whether an element equals `value`.
    ///
    /// Lock-free. It runs no destructor.
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// assert!(ListSet::from([1]).contains(&1));
    /// ```
    #[must_use]
    pub fn contains<Q: ?Sized + Comparable<T>>(&self, value: &Q) -> bool {
        self.0.contains_key(value)
    }
}

impl<T: Ord> ListSet<T> {
    /// The elements, in ascending order, with the guarantees of [`ListMap::iter`].
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// let set = ListSet::from([2, 1]);
    /// assert!(set.iter().map(|n| *n).eq([1, 2]));
    /// ```
    pub fn iter(&self) -> Iter<'_, T> {
        Iter(self.0.keys())
    }

    /// The elements in `range`, with the guarantees of [`ListMap::range`].
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// let set = ListSet::from([1, 2, 3]);
    /// assert!(set.range(..3).map(|n| *n).eq([1, 2]));
    /// ```
    pub fn range<Q, R>(&self, range: R) -> Range<'_, T, Q, R>
    where
        Q: ?Sized + Comparable<T>,
        R: RangeBounds<Q>,
    {
        Range(self.0.range(range))
    }
}

impl<T: Ord + Send + 'static> ListSet<T> {
    /// Adds `value`, and tells whether it is new. An equal element stays as it is.
    ///
    /// Lock-free.
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// let set = ListSet::new();
    /// assert!(set.insert(1));
    /// assert!(!set.insert(1));
    /// ```
    pub fn insert(&self, value: T) -> bool {
        self.0.try_insert(value, ()).is_ok()
    }

    /// Returns the element that equals `value`, which is `value` itself if there was none.
    ///
    /// Lock-free.
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// let names = ListSet::new();
    /// let first = names.get_or_insert(String::from("ada"));
    /// assert!(std::ptr::eq(&*first, &*names.get_or_insert(String::from("ada"))));
    /// ```
    pub fn get_or_insert(&self, value: T) -> Guard<'_, T> {
        self.0.get_or_insert(value, ()).into_key()
    }

    /// Removes the element that equals `value`, and tells whether there was one.
    ///
    /// Lock-free.
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// let set = ListSet::from([2, 1]);
    /// assert!(set.remove(&1));
    /// assert!(!set.remove(&1));
    /// ```
    pub fn remove<Q: ?Sized + Comparable<T>>(&self, value: &Q) -> bool {
        self.0.remove(value).is_some()
    }

    /// Removes and returns the element that equals `value`, if `condition` accepts it, in one step.
    ///
    /// Lock-free. `condition` runs again if the element is removed and inserted again meanwhile.
    ///
    /// ```
    /// let set = hazptr_harris_list::ListSet::from([1, 2]);
    /// assert!(set.remove_if(&1, |n| n % 2 == 0).is_none());
    /// assert_eq!(set.remove_if(&2, |n| n % 2 == 0).as_deref(), Some(&2));
    /// assert_eq!(set.len(), 1);
    /// ```
    pub fn remove_if<Q: ?Sized + Comparable<T>>(
        &self,
        value: &Q,
        mut condition: impl FnMut(&T) -> bool,
    ) -> Option<Guard<'_, T>> {
        self.0
            .remove_if(value, |element, ()| condition(element))
            .map(Ref::into_key)
    }

    /// Removes the least element and returns it, with the guarantees of [`ListMap::pop_first`].
    ///
    /// Lock-free.
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// let set = ListSet::from([2, 1]);
    /// assert_eq!(*set.pop_first().unwrap(), 1);
    /// ```
    pub fn pop_first(&self) -> Option<Guard<'_, T>> {
        self.0.pop_first().map(Ref::into_key)
    }

    /// Removes the elements for which `keep` returns `false`, in one ascending pass.
    ///
    /// Lock-free, and atomic for each element but not as a whole. `keep` sees each element that is
    /// present throughout, and none whose insertion begins after the pass has.
    ///
    /// What it removes is dropped before it returns, unless the call comes from a destructor, or a
    /// guard, an iterator or another thread's operation has that entry in hand. `reclaim` drops those.
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// let set = ListSet::from([2, 1]);
    /// set.retain(|n| n % 2 == 0);
    /// assert_eq!(set, ListSet::from([2]));
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&T) -> bool) {
        self.0.retain(|value, ()| keep(value));
    }

    /// Removes the elements that `choose` accepts, and yields each as it removes it, with the guarantees
    /// of [`ListMap::extract_if`]. Lock-free.
    ///
    /// ```
    /// let set = hazptr_harris_list::ListSet::from([1, 2, 3]);
    /// assert!(set.extract_if(|n| n % 2 == 0).map(|n| *n).eq([2]));
    /// assert_eq!(set.len(), 2);
    /// ```
    pub fn extract_if(
        &self,
        mut choose: impl FnMut(&T) -> bool,
    ) -> impl Iterator<Item = Guard<'_, T>> {
        internal::keys(self.0.extract_if(move |element, ()| choose(element)))
    }

    /// Removes the elements, in one pass.
    ///
    /// Lock-free, and atomic for each element but not as a whole: one that is inserted meanwhile may stay.
    ///
    /// What it removes is dropped before it returns, unless the call comes from a destructor, or a
    /// guard, an iterator or another thread's operation has that entry in hand. `reclaim` drops those.
    ///
    /// ```
    /// # use hazptr_harris_list::ListSet;
    /// let set = ListSet::from([2, 1]);
    /// set.clear();
    /// assert!(set.is_empty());
    /// ```
    pub fn clear(&self) {
        self.0.clear();
    }
}

internal::ordered_set_traits!(ListSet, Iter);

/// Takes O(n log n) time, whatever the order. Of equal elements the last is kept, as in `BTreeSet`.
impl<T: Ord + Send + 'static> FromIterator<T> for ListSet<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self(values.into_iter().map(|value| (value, ())).collect())
    }
}

impl<T> IntoIterator for ListSet<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self.0.into_iter())
    }
}

/// The elements of a [`ListSet`], from [`ListSet::iter`].
#[must_use = "iterators are lazy"]
pub struct Iter<'a, T>(map::Keys<'a, T, ()>);

impl<'a, T: Ord> Iterator for Iter<'a, T> {
    type Item = Guard<'a, T>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}

impl<T: Ord> FusedIterator for Iter<'_, T> {}

/// The elements of a [`ListSet`] within bounds, from [`ListSet::range`].
#[must_use = "iterators are lazy"]
pub struct Range<'a, T, Q: ?Sized, R>(map::Range<'a, T, (), Q, R>);

impl<'a, T: Ord, Q: ?Sized + Comparable<T>, R: RangeBounds<Q>> Iterator for Range<'a, T, Q, R> {
    type Item = Guard<'a, T>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(Ref::into_key)
    }
}

impl<T: Ord, Q: ?Sized + Comparable<T>, R: RangeBounds<Q>> FusedIterator for Range<'_, T, Q, R> {}

/// The owned elements of a [`ListSet`], in ascending order.
#[must_use = "iterators are lazy"]
pub struct IntoIter<T>(map::IntoIter<T, ()>);

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.next().map(|(value, ())| value)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<T> ExactSizeIterator for IntoIter<T> {}

impl<T> FusedIterator for IntoIter<T> {}

debug_by_name!(Iter<'_, T>, Range<'_, T, Q: ?Sized, R>, IntoIter<T>);
