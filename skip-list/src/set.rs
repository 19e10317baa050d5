//! [`SkipSet`] and its iterators.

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

internal::ordered_set_calls!(SkipSet, SkipMap, [Sized], [Ord + Send + 'static]);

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

    /// As [`SkipMap::remove_range`]. Lock-free.
    pub fn remove_range<R: KeyRange<T>>(&self, range: R) -> usize {
        self.0.remove_range(range)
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
