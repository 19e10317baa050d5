//! The calls that `SkipSet` and `TreeSet` pass on to their maps alike.

/// For a set that wraps a map of `()`, with the bounds that the map's reads and its writes ask of a key. The
/// caller imports `Comparable`, `Guard`, `Ref` and its module `map`.
#[doc(hidden)]
#[macro_export]
macro_rules! __ordered_set_calls {
    ($set:ident, $map:ident, [$($reads:tt)*], [$($writes:tt)*]) => {
        impl<T> $set<T> {
            ::hazptr_core::sync::const_fn! {
                /// An empty set. It allocates nothing.
                #[must_use]
                pub const fn new() -> Self {
                    Self($map::new())
                }
            }
        }

        impl<T: $($reads)*> $set<T> {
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

            /// [`front`](Self::front), by the name that `BTreeSet` has for it.
            #[must_use]
            pub fn first(&self) -> Option<Guard<'_, T>> {
                self.front()
            }

            /// [`back`](Self::back), by the name that `BTreeSet` has for it. Lock-free.
            #[must_use]
            pub fn last(&self) -> Option<Guard<'_, T>> {
                self.back()
            }

            /// As the map's `lower_bound`. Lock-free.
            #[must_use]
            pub fn lower_bound<Q: ?Sized + Comparable<T>>(&self, bound: ::core::ops::Bound<&Q>) -> Option<Guard<'_, T>> {
                self.0.lower_bound(bound).map(Ref::into_key)
            }

            /// As the map's `upper_bound`. Lock-free.
            #[must_use]
            pub fn upper_bound<Q: ?Sized + Comparable<T>>(&self, bound: ::core::ops::Bound<&Q>) -> Option<Guard<'_, T>> {
                self.0.upper_bound(bound).map(Ref::into_key)
            }

            /// As the map's `reclaim`. It may wait.
            pub fn reclaim(&self) {
                self.0.reclaim();
            }
        }

        impl<T: $($writes)*> $set<T> {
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
            pub fn remove_if<Q: ?Sized + Comparable<T>>(
                &self,
                value: &Q,
                mut condition: impl FnMut(&T) -> bool,
            ) -> Option<Guard<'_, T>> {
                self.0
                    .remove_if(value, |element, ()| condition(element))
                    .map(Ref::into_key)
            }

            /// As the map's `pop_front`. Lock-free.
            pub fn pop_front(&self) -> Option<Guard<'_, T>> {
                self.0.pop_front().map(Ref::into_key)
            }

            /// As the map's `pop_back`. Lock-free.
            pub fn pop_back(&self) -> Option<Guard<'_, T>> {
                self.0.pop_back().map(Ref::into_key)
            }

            /// [`pop_front`](Self::pop_front), by the name that `BTreeSet` has for it.
            pub fn pop_first(&self) -> Option<Guard<'_, T>> {
                self.pop_front()
            }

            /// [`pop_back`](Self::pop_back), by the name that `BTreeSet` has for it. Lock-free.
            pub fn pop_last(&self) -> Option<Guard<'_, T>> {
                self.pop_back()
            }

            /// As the map's `pop_front_if`. Lock-free.
            pub fn pop_front_if(&self, mut condition: impl FnMut(&T) -> bool) -> Option<Guard<'_, T>> {
                self.0
                    .pop_front_if(|element, ()| condition(element))
                    .map(Ref::into_key)
            }

            /// As the map's `pop_back_if`. Lock-free.
            pub fn pop_back_if(&self, mut condition: impl FnMut(&T) -> bool) -> Option<Guard<'_, T>> {
                self.0
                    .pop_back_if(|element, ()| condition(element))
                    .map(Ref::into_key)
            }

            /// As the map's `retain`. Lock-free.
            pub fn retain(&self, mut keep: impl FnMut(&T) -> bool) {
                self.0.retain(|element, ()| keep(element));
            }

            /// Removes the elements that `choose` accepts, and yields each as it removes it, with the guarantees
            /// of the map's `extract_if`. Lock-free.
            pub fn extract_if(
                &self,
                mut choose: impl FnMut(&T) -> bool,
            ) -> impl Iterator<Item = Guard<'_, T>> {
                $crate::internal::keys(self.0.extract_if(move |element, ()| choose(element)))
            }

            /// As the map's `clear`. Lock-free.
            pub fn clear(&self) {
                self.0.clear();
            }
        }

        impl<T> IntoIterator for $set<T> {
            type Item = T;
            type IntoIter = IntoIter<T>;

            fn into_iter(self) -> IntoIter<T> {
                IntoIter(self.0.into_iter())
            }
        }

        /// The owned elements of a set, in order.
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
        impl<T> ::core::iter::FusedIterator for IntoIter<T> {}

        $crate::internal::debug_by_name!(IntoIter<T>);
    };
}
