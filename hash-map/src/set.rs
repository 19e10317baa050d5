//! [`HashSet`] and its iterators: a [`HashMap`] whose values are `()`.

use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::iter::FusedIterator;

use hazptr_core::sync::const_fn;
use hazptr_entry::internal;

use crate::{Equivalent, Guard, HashMap, Ref, Taken, TryReserveError, map};

/// A lock-free hash set. All that [`HashMap`] says of consistency, drops and hashing applies.
///
/// ```
/// use hazptr_hash_map::HashSet;
///
/// let seen = HashSet::new();
/// assert!(seen.insert("a"));
/// assert!(!seen.insert("a"));
/// assert!(seen.contains("a"));
/// ```
pub struct HashSet<T, S = RandomState> {
    pub(crate) map: HashMap<T, (), S>,
}

impl<T> HashSet<T> {
    /// An empty set. It allocates nothing.
    #[must_use]
    pub fn new() -> Self {
        Self {
            map: HashMap::new(),
        }
    }

    /// As [`HashMap::with_capacity`].
    #[must_use]
    pub fn with_capacity(capacity: usize) -> Self {
        Self {
            map: HashMap::with_capacity(capacity),
        }
    }
}

impl<T, S> HashSet<T, S> {
    const_fn! {
        /// As [`HashMap::with_hasher`].
        #[must_use]
        pub const fn with_hasher(hasher: S) -> Self {
            Self { map: HashMap::with_hasher(hasher) }
        }
    }

    /// As [`HashMap::with_capacity_and_hasher`].
    #[must_use]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self {
            map: HashMap::with_capacity_and_hasher(capacity, hasher),
        }
    }

    /// The set's hasher.
    #[must_use]
    pub fn hasher(&self) -> &S {
        self.map.hasher()
    }

    /// The number of elements, as [`HashMap::len`] counts them. Wait-free.
    ///
    /// ```
    /// assert_eq!(hazptr_hash_map::HashSet::from([1, 2]).len(), 2);
    /// ```
    #[must_use]
    pub fn len(&self) -> usize {
        self.map.len()
    }

    /// Whether [`len`](Self::len) is zero. Wait-free.
    ///
    /// ```
    /// assert!(hazptr_hash_map::HashSet::<u32>::new().is_empty());
    /// ```
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.map.is_empty()
    }

    /// The number of elements that the table is sized for. Lock-free.
    ///
    /// ```
    /// assert!(hazptr_hash_map::HashSet::<u32>::with_capacity(9).capacity() >= 9);
    /// ```
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.map.capacity()
    }

    /// As [`HashMap::reclaim`]. It may wait for an element that another thread is dropping.
    ///
    /// ```
    /// let name = std::sync::Arc::new("ada");
    /// let set = hazptr_hash_map::HashSet::from([name.clone()]);
    /// set.remove(&name);
    /// set.reclaim();
    /// assert_eq!(std::sync::Arc::strong_count(&name), 1);
    /// ```
    pub fn reclaim(&self) {
        self.map.reclaim();
    }

    /// Takes all elements out, as [`HashMap::drain`] does.
    ///
    /// ```
    /// assert!(hazptr_hash_map::HashSet::from([1]).drain().eq([1]));
    /// ```
    pub fn drain(&mut self) -> IntoIter<T> {
        IntoIter(self.map.drain())
    }
}

impl<T: Hash + Eq, S: BuildHasher> HashSet<T, S> {
    /// Whether the set holds `value`. Lock-free.
    ///
    /// ```
    /// assert!(hazptr_hash_map::HashSet::from([1]).contains(&1));
    /// ```
    #[inline]
    #[must_use]
    pub fn contains<Q: Hash + Equivalent<T> + ?Sized>(&self, value: &Q) -> bool {
        self.map.contains_key(value)
    }

    /// The set's own element that equals `value`. Lock-free.
    ///
    /// ```
    /// let set = hazptr_hash_map::HashSet::from([String::from("a")]);
    /// assert_eq!(*set.get("a").unwrap(), "a");
    /// ```
    #[inline]
    #[must_use]
    pub fn get<Q: Hash + Equivalent<T> + ?Sized>(&self, value: &Q) -> Option<Guard<'_, T>> {
        self.map.get(value).map(Ref::into_key)
    }

    /// Visits the elements, with the guarantees of [`HashMap::iter`]. Lock-free.
    ///
    /// ```
    /// let set = hazptr_hash_map::HashSet::from([1, 2]);
    /// assert_eq!(set.iter().map(|value| *value).sum::<i32>(), 3);
    /// ```
    pub fn iter(&self) -> Iter<'_, T, S> {
        Iter(self.map.keys())
    }

    /// As [`HashMap::reserve`]. Lock-free.
    ///
    /// ```
    /// let set = hazptr_hash_map::HashSet::from([1]);
    /// set.reserve(100);
    /// assert!(set.capacity() >= 101);
    /// ```
    pub fn reserve(&self, additional: usize) {
        self.map.reserve(additional);
    }

    /// As [`HashMap::try_reserve`]. Lock-free.
    ///
    /// # Errors
    ///
    /// If the capacity overflows or the allocator refuses.
    ///
    /// # Examples
    ///
    /// ```
    /// assert!(hazptr_hash_map::HashSet::from([1]).try_reserve(usize::MAX).is_err());
    /// ```
    pub fn try_reserve(&self, additional: usize) -> Result<(), TryReserveError> {
        self.map.try_reserve(additional)
    }

    /// As [`HashMap::shrink_to_fit`]. Lock-free.
    ///
    /// ```
    /// let set = hazptr_hash_map::HashSet::<u32>::with_capacity(1_000);
    /// set.shrink_to_fit();
    /// assert!(set.capacity() < 100);
    /// ```
    pub fn shrink_to_fit(&self) {
        self.map.shrink_to_fit();
    }
}

impl<T: Hash + Eq + Send + 'static, S: BuildHasher> HashSet<T, S> {
    /// Adds `value` unless an equal element is present, and tells whether it did. Lock-free.
    ///
    /// ```
    /// let set = hazptr_hash_map::HashSet::new();
    /// assert_eq!((set.insert(1), set.insert(1)), (true, false));
    /// ```
    pub fn insert(&self, value: T) -> bool {
        self.map.try_insert(value, ()).is_ok()
    }

    /// The set's own element that equals `value`, which is `value` if there was none. Lock-free.
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// let names = hazptr_hash_map::HashSet::<Arc<str>>::new();
    /// let first = names.get_or_insert("ada".into());
    /// assert!(Arc::ptr_eq(&first, &names.get_or_insert("ada".into())));
    /// ```
    pub fn get_or_insert(&self, value: T) -> Guard<'_, T> {
        Ref::into_key(self.map.get_or_insert(value, ()))
    }

    /// Removes the element that equals `value`, and tells whether there was one. Lock-free.
    ///
    /// ```
    /// let set = hazptr_hash_map::HashSet::from([1]);
    /// assert_eq!((set.remove(&1), set.remove(&1)), (true, false));
    /// ```
    pub fn remove<Q: Hash + Equivalent<T> + ?Sized>(&self, value: &Q) -> bool {
        self.map.remove(value).is_some()
    }

    /// Removes and returns the element that equals `value`, if `condition` accepts it. Lock-free, and
    /// `condition` runs again if another thread replaces the element meanwhile.
    ///
    /// ```
    /// let set = hazptr_hash_map::HashSet::from([1, 2]);
    /// assert!(set.remove_if(&1, |number| number % 2 == 0).is_none());
    /// assert_eq!(set.remove_if(&2, |number| number % 2 == 0).as_deref(), Some(&2));
    /// ```
    pub fn remove_if<Q>(
        &self,
        value: &Q,
        mut condition: impl FnMut(&T) -> bool,
    ) -> Option<Guard<'_, T>>
    where
        Q: Hash + Equivalent<T> + ?Sized,
    {
        self.map
            .remove_if(value, |element, ()| condition(element))
            .map(Ref::into_key)
    }

    /// Removes and returns the element that equals `value`, at the cost of [`HashMap::take`].
    /// Lock-free.
    ///
    /// ```
    /// let set = hazptr_hash_map::HashSet::from([String::from("a")]);
    /// assert_eq!(set.take("a").unwrap().owned().unwrap(), "a");
    /// ```
    #[must_use = "`remove` is cheaper if you do not need the element"]
    pub fn take<Q: Hash + Equivalent<T> + ?Sized>(
        &self,
        value: &Q,
    ) -> Option<Taken<T, Guard<'_, T>>> {
        self.map.take(value).map(internal::element)
    }

    /// Removes the elements that `keep` rejects, one at a time. Lock-free. `keep` runs again for an
    /// element that is removed and inserted again meanwhile.
    ///
    /// ```
    /// let set = hazptr_hash_map::HashSet::from([1, 2]);
    /// set.retain(|value| *value > 1);
    /// assert_eq!(set.len(), 1);
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&T) -> bool) {
        self.map.retain(|value, ()| keep(value));
    }

    /// Removes the elements that `choose` accepts, and yields each as it removes it, with the guarantees
    /// of [`HashMap::extract_if`]. Lock-free.
    ///
    /// ```
    /// let set = hazptr_hash_map::HashSet::from([1, 2, 3]);
    /// assert!(set.extract_if(|n| n % 2 == 0).map(|n| *n).eq([2]));
    /// assert_eq!(set.len(), 2);
    /// ```
    pub fn extract_if(
        &self,
        mut choose: impl FnMut(&T) -> bool,
    ) -> impl Iterator<Item = Guard<'_, T>> {
        internal::keys(self.map.extract_if(move |element, ()| choose(element)))
    }

    /// As [`HashMap::clear`]. Lock-free.
    ///
    /// ```
    /// let set = hazptr_hash_map::HashSet::from([1]);
    /// set.clear();
    /// assert!(set.is_empty());
    /// ```
    pub fn clear(&self) {
        self.map.clear();
    }
}

/// The iterator of [`HashSet::iter`].
#[must_use = "iterators are lazy"]
pub struct Iter<'a, T, S = RandomState>(map::Keys<'a, T, (), S>);

impl<'a, T: Hash + Eq, S: BuildHasher> Iterator for Iter<'a, T, S> {
    type Item = Guard<'a, T>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}

/// The owning iterator of a [`HashSet`], and that of [`HashSet::drain`].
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

impl<T: Hash + Eq, S: BuildHasher> FusedIterator for Iter<'_, T, S> {}
impl<T> FusedIterator for IntoIter<T> {}
impl<T> ExactSizeIterator for IntoIter<T> {}

impl<'a, T: Hash + Eq, S: BuildHasher> IntoIterator for &'a HashSet<T, S> {
    type Item = Guard<'a, T>;
    type IntoIter = Iter<'a, T, S>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T, S> IntoIterator for HashSet<T, S> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(mut self) -> IntoIter<T> {
        let rest = self.drain();
        // A retired value may panic in this drop, which would leak a finished return value.
        drop(self);
        rest
    }
}

impl<T, S: Default> Default for HashSet<T, S> {
    fn default() -> Self {
        Self {
            map: HashMap::default(),
        }
    }
}

impl<T: Hash + Eq + fmt::Debug, S: BuildHasher> fmt::Debug for HashSet<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self).finish()
    }
}

impl<T: Hash + Eq + Clone + Send + 'static, S: BuildHasher + Clone> Clone for HashSet<T, S> {
    fn clone(&self) -> Self {
        Self {
            map: self.map.clone(),
        }
    }
}

impl<T: Hash + Eq, S: BuildHasher> PartialEq for HashSet<T, S> {
    fn eq(&self, other: &Self) -> bool {
        self.map == other.map
    }
}

impl<T: Hash + Eq, S: BuildHasher> Eq for HashSet<T, S> {}

impl<T: Hash + Eq + Send + 'static, S: BuildHasher> Extend<T> for &HashSet<T, S> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        for value in values {
            self.insert(value);
        }
    }
}

impl<T: Hash + Eq + Send + 'static, S: BuildHasher> Extend<T> for HashSet<T, S> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        let hashed = |value| (self.map.hasher.hash_one(&value), (value, ()));
        self.map
            .raw
            .extend_mut(values.into_iter().map(hashed), |_, _| false);
    }
}

internal::extend_by_copy!(set HashSet<T, S>);

impl<T: Hash + Eq + Send + 'static, S: BuildHasher + Default> FromIterator<T> for HashSet<T, S> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut set = Self::default();
        set.extend(values);
        set
    }
}

impl<T: Hash + Eq + Send + 'static, const N: usize> From<[T; N]> for HashSet<T> {
    fn from(values: [T; N]) -> Self {
        Self::from_iter(values)
    }
}

impl<T: Hash + Eq + Send + 'static, S: BuildHasher + Clone> From<std::collections::HashSet<T, S>>
    for HashSet<T, S>
{
    fn from(values: std::collections::HashSet<T, S>) -> Self {
        let mut set = Self::with_hasher(values.hasher().clone());
        set.extend(values);
        set
    }
}

internal::debug_by_name!(Iter<'_, T, S>, IntoIter<T>);
