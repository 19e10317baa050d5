//! [`TreeSet`] and its iterators.

use core::borrow::Borrow;
use core::ops::{ControlFlow, RangeBounds, RangeFull};

use hazptr_entry::internal;

use crate::{Comparable, Guard, Ref, TreeMap, map};

/// A lock-free ordered set of `Clone` elements: a [`TreeMap`] without values, and with its guarantees.
///
/// ```
/// let primes = hazptr_tree_map::TreeSet::from([7, 2, 5, 3]);
/// assert!(!primes.insert(5));
/// assert!(primes.range(3..7).eq([3, 5]));
/// ```
pub struct TreeSet<T>(TreeMap<T, ()>);

/// The iterator of [`TreeSet::iter`].
pub type Iter<'a, T> = Range<'a, T, T, RangeFull>;
/// The iterator of [`TreeSet::range`].
pub type Range<'a, T, Q, R> = map::Keys<'a, T, (), Q, R>;

internal::ordered_set_calls!(
    TreeSet,
    TreeMap,
    [Ord + Clone],
    [Ord + Clone + Send + 'static]
);
internal::ordered_set_traits!(TreeSet, Iter, Clone);

impl<T: Ord + Clone> TreeSet<T> {
    /// Clones of the elements in order, as [`TreeMap::range`] gives them.
    pub fn iter(&self) -> Iter<'_, T> {
        self.0.keys()
    }

    /// Clones of the elements in `range`, as [`TreeMap::range`] gives them.
    pub fn range<Q, R>(&self, range: R) -> Range<'_, T, Q, R>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.0.keys_in(range)
    }

    /// As [`TreeMap::scan`]. Lock-free.
    pub fn scan<Q, R, B>(
        &self,
        range: R,
        mut visit: impl FnMut(&T) -> ControlFlow<B>,
    ) -> ControlFlow<B>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.0.scan(range, |element, ()| visit(element))
    }
}

impl<T: Ord + Clone + Send + 'static> TreeSet<T> {
    /// As [`TreeMap::remove_range`]. Lock-free.
    pub fn remove_range<Q, R>(&self, range: R) -> usize
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.0.remove_range(range)
    }
}

/// It sorts the elements, and builds full leaves. Of equal elements, the last is kept.
impl<T: Ord + Clone> FromIterator<T> for TreeSet<T> {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        Self(elements.into_iter().map(|element| (element, ())).collect())
    }
}
