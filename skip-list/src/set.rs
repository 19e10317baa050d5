//! [`SkipSet`] and its iterators.

use core::iter::FusedIterator;
use core::ops::Bound;

use hazptr_core::sync::const_fn;
use hazptr_entry::internal;

use crate::{Comparable, Guard, KeyRange, Ref, SkipMap, Taken, map};

/// A lock-free ordered set: a [`SkipMap`] without values, and with its guarantees.
///
/// ```
/// let primes = hazptr_skip_list::SkipSet::from([7, 2, 5, 3]);
/// assert!(!primes.insert(5));
/// assert!(primes.range(3..7).map(|prime| *prime).eq([3, 5]));
/// ```
pub struct SkipSet<T>(SkipMap<T, ()>);

/// The iterator of [`SkipSet::iter`].
pub type Iter<'a, T> = map::Keys<'a, T, ()>;
/// The iterator of [`SkipSet::range`].
pub type Range<'a, T, R> = hazptr_entry::Keys<map::Range<'a, T, (), R>>;

impl<T> SkipSet<T> {
    const_fn! {
        /// An empty set. It allocates nothing.
        #[must_use]
        pub const fn new() -> Self {
            Self(SkipMap::new())
        }
    }

    /// The number of elements. It is exact unless a write is under way, and always counts
    /// one that is present throughout the call. Wait-free.
    #[must_use]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether the set has no element. Lock-free.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The element that equals `value`. Lock-free.
    #[must_use]
    pub fn get<Q: ?Sized + Comparable<T>>(&self, value: &Q) -> Option<Guard<'_, T>> {
        self.0.get(value).map(Ref::into_key)
    }

    /// Whether an element equals `value`. Lock-free.
    #[must_use]
    pub fn contains<Q: ?Sized + Comparable<T>>(&self, value: &Q) -> bool {
        self.0.contains_key(value)
    }

    /// The least element. Lock-free.
    #[must_use]
    pub fn front(&self) -> Option<Guard<'_, T>> {
        self.0.front().map(Ref::into_key)
    }

    /// The greatest element. Lock-free.
    #[must_use]
    pub fn back(&self) -> Option<Guard<'_, T>> {
        self.0.back().map(Ref::into_key)
    }

    /// [`front`](Self::front), by the name that `ListSet` has for it.
    #[must_use]
    pub fn first(&self) -> Option<Guard<'_, T>> {
        self.front()
    }

    /// [`back`](Self::back), by the name that `BTreeSet` has for it. Lock-free.
    #[must_use]
    pub fn last(&self) -> Option<Guard<'_, T>> {
        self.back()
    }

    /// As [`SkipMap::lower_bound`]. Lock-free.
    #[must_use]
    pub fn lower_bound<Q: ?Sized + Comparable<T>>(&self, bound: Bound<&Q>) -> Option<Guard<'_, T>> {
        self.0.lower_bound(bound).map(Ref::into_key)
    }

    /// As [`SkipMap::upper_bound`]. Lock-free.
    #[must_use]
    pub fn upper_bound<Q: ?Sized + Comparable<T>>(&self, bound: Bound<&Q>) -> Option<Guard<'_, T>> {
        self.0.upper_bound(bound).map(Ref::into_key)
    }

    /// As [`SkipMap::reclaim`]. It may wait.
    pub fn reclaim(&self) {
        self.0.reclaim();
    }
}

impl<T: Ord> SkipSet<T> {
    /// The elements in order, as [`SkipMap::range`] gives them.
    pub fn iter(&self) -> Iter<'_, T> {
        self.0.keys()
    }

    /// The elements in `range`, as [`SkipMap::range`] gives them.
    pub fn range<R: KeyRange<T>>(&self, range: R) -> Range<'_, T, R> {
        internal::keys(self.0.range(range))
    }
}

impl<T: Ord + Send + 'static> SkipSet<T> {
    /// Adds `value` unless an equal element is present, and tells whether it did. Lock-free.
    pub fn insert(&self, value: T) -> bool {
        self.0.try_insert(value, ()).is_ok()
    }

    /// The element that equals `value`, which is `value` itself if there was none. Lock-free.
    pub fn get_or_insert(&self, value: T) -> Guard<'_, T> {
        self.0.get_or_insert(value, ()).into_key()
    }

    /// Removes the element that equals `value`, and tells whether there was one. Lock-free.
    pub fn remove<Q: ?Sized + Comparable<T>>(&self, value: &Q) -> bool {
        self.0.remove(value).is_some()
    }

    /// Removes and returns the element that equals `value`, if `condition` accepts it, in one step.
    ///
    /// Lock-free. `condition` runs again if the element is removed and inserted again meanwhile.
    ///
    /// ```
    /// let set = hazptr_skip_list::SkipSet::from([1, 2]);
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

    /// Removes and returns the element that equals `value`, as [`SkipMap::take`] does. Lock-free.
    ///
    /// ```
    /// let set = hazptr_skip_list::SkipSet::from([String::from("a")]);
    /// assert_eq!(set.take("a").unwrap().owned().unwrap(), "a");
    /// ```
    #[must_use = "`remove` is cheaper if you do not need the element"]
    pub fn take<Q: ?Sized + Comparable<T>>(&self, value: &Q) -> Option<Taken<T, Guard<'_, T>>> {
        self.0.take(value).map(internal::element)
    }

    /// As [`SkipMap::pop_front`]. Lock-free.
    pub fn pop_front(&self) -> Option<Guard<'_, T>> {
        self.0.pop_front().map(Ref::into_key)
    }

    /// As [`SkipMap::pop_back`]. Lock-free.
    pub fn pop_back(&self) -> Option<Guard<'_, T>> {
        self.0.pop_back().map(Ref::into_key)
    }

    /// [`pop_front`](Self::pop_front), by the name that `ListSet` has for it.
    pub fn pop_first(&self) -> Option<Guard<'_, T>> {
        self.pop_front()
    }

    /// [`pop_back`](Self::pop_back), by the name that `BTreeSet` has for it. Lock-free.
    pub fn pop_last(&self) -> Option<Guard<'_, T>> {
        self.pop_back()
    }

    /// As [`SkipMap::pop_front_if`]. Lock-free.
    pub fn pop_front_if(&self, mut condition: impl FnMut(&T) -> bool) -> Option<Guard<'_, T>> {
        self.0
            .pop_front_if(|element, ()| condition(element))
            .map(Ref::into_key)
    }

    /// As [`SkipMap::pop_back_if`]. Lock-free.
    pub fn pop_back_if(&self, mut condition: impl FnMut(&T) -> bool) -> Option<Guard<'_, T>> {
        self.0
            .pop_back_if(|element, ()| condition(element))
            .map(Ref::into_key)
    }

    /// As [`SkipMap::retain`]. Lock-free.
    pub fn retain(&self, mut keep: impl FnMut(&T) -> bool) {
        self.0.retain(|element, ()| keep(element));
    }

    /// Removes the elements that `choose` accepts, and yields each as it removes it, with the guarantees
    /// of [`SkipMap::extract_if`]. Lock-free.
    ///
    /// ```
    /// let set = hazptr_skip_list::SkipSet::from([1, 2, 3]);
    /// assert!(set.extract_if(|n| n % 2 == 0).map(|n| *n).eq([2]));
    /// assert_eq!(set.len(), 2);
    /// ```
    pub fn extract_if(
        &self,
        mut choose: impl FnMut(&T) -> bool,
    ) -> impl Iterator<Item = Guard<'_, T>> {
        internal::keys(self.0.extract_if(move |element, ()| choose(element)))
    }

    /// As [`SkipMap::clear`]. Lock-free.
    pub fn clear(&self) {
        self.0.clear();
    }
}

internal::ordered_set_traits!(SkipSet, Iter);

impl<T: Ord + Send + 'static> FromIterator<T> for SkipSet<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut set = Self::new();
        set.extend(values);
        set
    }
}

impl<T> IntoIterator for SkipSet<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self.0.into_iter())
    }
}

/// The owned elements of a [`SkipSet`], in order.
#[must_use = "iterators are lazy"]
pub struct IntoIter<T>(map::IntoIter<T, ()>);

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.next().map(|(element, ())| element)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<T> DoubleEndedIterator for IntoIter<T> {
    fn next_back(&mut self) -> Option<T> {
        self.0.next_back().map(|(element, ())| element)
    }
}

impl<T> ExactSizeIterator for IntoIter<T> {}
impl<T> FusedIterator for IntoIter<T> {}

internal::debug_by_name!(IntoIter<T>);
