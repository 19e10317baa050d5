//! The standard traits that the ordered maps and sets implement alike.

/// For a map with `new`, `insert` and `FromIterator`, whose writes may ask one more bound of keys and values.
#[doc(hidden)]
#[macro_export]
macro_rules! __ordered_map_writes {
    ($map:ident $(, $bound:ident)?) => {
        impl<K, V> Default for $map<K, V> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<K: Ord $(+ $bound)? + Send + 'static, V: $($bound +)? Send + 'static, const N: usize> From<[(K, V); N]>
            for $map<K, V>
        {
            fn from(entries: [(K, V); N]) -> Self {
                Self::from_iter(entries)
            }
        }

        impl<K: Ord $(+ $bound)? + Send + 'static, V: $($bound +)? Send + 'static> Extend<(K, V)> for &$map<K, V> {
            fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
                for (key, value) in entries {
                    self.insert(key, value);
                }
            }
        }

        impl<K: Ord $(+ $bound)? + Send + 'static, V: $($bound +)? Send + 'static> Extend<(K, V)> for $map<K, V> {
            fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
                (&*self).extend(entries);
            }
        }

        $crate::internal::extend_by_copy!(map $map<K, V>);
    };
}

/// For such a map whose `iter` yields `Ref`s.
#[doc(hidden)]
#[macro_export]
macro_rules! __ordered_map_traits {
    ($map:ident, $iter:ident) => {
        $crate::internal::ordered_map_writes!($map);

        impl<K: Ord + ::core::fmt::Debug, V: ::core::fmt::Debug> ::core::fmt::Debug for $map<K, V> {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                let mut map = f.debug_map();
                for entry in self {
                    map.entry(entry.key(), entry.value());
                }
                map.finish()
            }
        }

        /// Copies what [`iter`](Self::iter) yields, which is no snapshot if other threads write meanwhile.
        impl<K: Ord + Clone + Send + 'static, V: Clone + Send + 'static> Clone for $map<K, V> {
            fn clone(&self) -> Self {
                self.iter()
                    .map(|entry| (entry.key().clone(), entry.value().clone()))
                    .collect()
            }
        }

        /// Compares what [`iter`](Self::iter) yields, which is no snapshot if other threads write meanwhile.
        impl<K: Ord, V: PartialEq> PartialEq for $map<K, V> {
            fn eq(&self, other: &Self) -> bool {
                let mut others = other.iter();
                self.iter().all(|ours| {
                    others
                        .next()
                        .is_some_and(|theirs| ours.pair() == theirs.pair())
                }) && others.next().is_none()
            }
        }

        impl<K: Ord, V: Eq> Eq for $map<K, V> {}

        impl<'a, K: Ord, V> IntoIterator for &'a $map<K, V> {
            type Item = $crate::Ref<'a, K, V>;
            type IntoIter = $iter<'a, K, V>;

            fn into_iter(self) -> $iter<'a, K, V> {
                self.iter()
            }
        }
    };
}

/// For a set that wraps such a map.
#[doc(hidden)]
#[macro_export]
macro_rules! __ordered_set_traits {
    ($set:ident, $iter:ident $(, $bound:ident)?) => {
        impl<T> Default for $set<T> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T: Ord $(+ $bound)? + ::core::fmt::Debug> ::core::fmt::Debug for $set<T> {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                f.debug_set().entries(self).finish()
            }
        }

        impl<T: Ord + Clone + Send + 'static> Clone for $set<T> {
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }

        impl<T: Ord $(+ $bound)?> PartialEq for $set<T> {
            fn eq(&self, other: &Self) -> bool {
                self.0 == other.0
            }
        }

        impl<T: Ord $(+ $bound)?> Eq for $set<T> {}

        impl<T: Ord $(+ $bound)? + Send + 'static, const N: usize> From<[T; N]> for $set<T> {
            fn from(values: [T; N]) -> Self {
                Self::from_iter(values)
            }
        }

        impl<T: Ord $(+ $bound)? + Send + 'static> Extend<T> for &$set<T> {
            fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
                for value in values {
                    self.insert(value);
                }
            }
        }

        impl<T: Ord $(+ $bound)? + Send + 'static> Extend<T> for $set<T> {
            fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
                (&*self).extend(values);
            }
        }

        $crate::internal::extend_by_copy!(set $set<T>);

        impl<'a, T: Ord $(+ $bound)?> IntoIterator for &'a $set<T> {
            type Item = <$iter<'a, T> as Iterator>::Item;
            type IntoIter = $iter<'a, T>;

            fn into_iter(self) -> $iter<'a, T> {
                self.iter()
            }
        }
    };
}

/// Serialisation, in the form of `BTreeMap` and `BTreeSet`.
#[cfg(feature = "serde")]
#[doc(hidden)]
#[macro_export]
macro_rules! __ordered_serde {
    ($map:ident, $set:ident) => {
        impl<K: Ord + ::serde::Serialize, V: ::serde::Serialize> ::serde::Serialize for $map<K, V> {
            fn serialize<S: ::serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                $crate::serde::serialize_map(self.iter(), serializer)
            }
        }

        impl<T: Ord + ::serde::Serialize> ::serde::Serialize for $set<T> {
            fn serialize<S: ::serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                $crate::serde::serialize_set(self.iter(), serializer)
            }
        }

        impl<'de, K, V> ::serde::Deserialize<'de> for $map<K, V>
        where
            K: ::serde::Deserialize<'de> + Ord + Send + 'static,
            V: ::serde::Deserialize<'de> + Send + 'static,
        {
            fn deserialize<D: ::serde::Deserializer<'de>>(
                deserializer: D,
            ) -> Result<Self, D::Error> {
                $crate::serde::deserialize_map::<K, V, _, _>(deserializer)
            }
        }

        impl<'de, T: ::serde::Deserialize<'de> + Ord + Send + 'static> ::serde::Deserialize<'de>
            for $set<T>
        {
            fn deserialize<D: ::serde::Deserializer<'de>>(
                deserializer: D,
            ) -> Result<Self, D::Error> {
                $crate::serde::deserialize_set::<T, _, _>(deserializer)
            }
        }
    };
}
