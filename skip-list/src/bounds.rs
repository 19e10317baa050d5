//! The ranges that a map takes. Unlike `RangeBounds`, they leave no type to be inferred.

use alloc::borrow::Cow;
use alloc::boxed::Box;
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::cmp::Ordering;
use core::ops::{self, Bound, RangeBounds};

use crate::Comparable;

/// One end of a range over keys of type `K`: a key, a reference to one, or the slice that one owns.
///
/// Wrap any other borrowed form in [`Borrowed`], or implement it for a type of your own.
pub trait RangeKey<K> {
    /// Orders `self` against `key`.
    fn cmp_key(&self, key: &K) -> Ordering;
}

/// Makes a bound of anything that a lookup takes.
///
/// ```
/// use hazptr_skip_list::{Borrowed, SkipMap};
///
/// #[derive(PartialEq, Eq, PartialOrd, Ord)]
/// struct Bytes(Vec<u8>);
/// impl std::borrow::Borrow<[u8]> for Bytes {
///     fn borrow(&self) -> &[u8] {
///         &self.0
///     }
/// }
///
/// let map = SkipMap::from([(Bytes(vec![1]), 'a'), (Bytes(vec![2]), 'b')]);
/// let from: &[u8] = &[1, 0];
/// assert!(map.range(Borrowed(from)..).map(|entry| *entry).eq(['b']));
/// ```
#[derive(Debug)]
pub struct Borrowed<'a, Q: ?Sized>(pub &'a Q);

impl<K, Q: ?Sized + Comparable<K>> RangeKey<K> for Borrowed<'_, Q> {
    #[inline]
    fn cmp_key(&self, key: &K) -> Ordering {
        self.0.compare(key)
    }
}

macro_rules! range_keys {
    ($([$($generics:tt)*] $bound:ty, $key:ty: |$this:ident, $other:ident| $order:expr;)*) => {$(
        impl<$($generics)*> RangeKey<$key> for $bound {
            #[inline]
            fn cmp_key(&self, $other: &$key) -> Ordering {
                let $this = self;
                $order
            }
        }
    )*};
}

range_keys! {
    [K: Ord] K, K: |this, key| K::cmp(this, key);
    [K: Ord] &K, K: |this, key| K::cmp(this, key);
    [] &str, String: |this, key| str::cmp(this, key);
    [T: Ord] &[T], Vec<T>: |this, key| <[T]>::cmp(this, key);
    [T: Ord, const N: usize] &[T; N], Vec<T>: |this, key| <[T]>::cmp(*this, key);
    [] &str, Cow<'_, str>: |this, key| str::cmp(this, key);
    [T: Ord + ?Sized] &T, Box<T>: |this, key| T::cmp(this, key);
    [T: Ord + ?Sized] &T, Arc<T>: |this, key| T::cmp(this, key);
}

#[cfg(feature = "std")]
range_keys! {
    [] &std::path::Path, std::path::PathBuf: |this, key| std::path::Path::cmp(this, key);
    [] &std::ffi::OsStr, std::ffi::OsString: |this, key| std::ffi::OsStr::cmp(this, key);
}

/// A range over keys of type `K`: `..`, any other range of [`RangeKey`]s, or a pair of their `Bound`s.
///
/// For some other `R: RangeBounds<K>`, pass `(range.start_bound(), range.end_bound())`.
pub trait KeyRange<K>: Ends<K> {}

impl<K, R: Ends<K>> KeyRange<K> for R {}

/// It cannot be named outside the crate, which seals [`KeyRange`].
pub trait Ends<K> {
    /// Whether `key` comes before the range's start.
    fn is_before(&self, key: &K) -> bool;
    /// Whether `key` comes after the range's end.
    fn is_after(&self, key: &K) -> bool;
}

/// Whether a key lies outside `bound`, given the order of the bound against it that means so.
#[inline]
pub(crate) fn is_outside<B>(
    bound: Bound<B>,
    outside: Ordering,
    compare: impl FnOnce(B) -> Ordering,
) -> bool {
    match bound {
        Bound::Included(end) => compare(end) == outside,
        Bound::Excluded(end) => compare(end) != outside.reverse(),
        Bound::Unbounded => false,
    }
}

macro_rules! key_ranges {
    ($($range:ty),*) => {$(
        impl<K, B: RangeKey<K>> Ends<K> for $range {
            #[inline]
            fn is_before(&self, key: &K) -> bool {
                is_outside(RangeBounds::<B>::start_bound(self), Ordering::Greater, |start| start.cmp_key(key))
            }

            #[inline]
            fn is_after(&self, key: &K) -> bool {
                is_outside(RangeBounds::<B>::end_bound(self), Ordering::Less, |end| end.cmp_key(key))
            }
        }
    )*};
}

key_ranges!(
    ops::Range<B>,
    ops::RangeInclusive<B>,
    ops::RangeFrom<B>,
    ops::RangeTo<B>,
    ops::RangeToInclusive<B>,
    (Bound<B>, Bound<B>)
);

impl<K> Ends<K> for ops::RangeFull {
    #[inline]
    fn is_before(&self, _: &K) -> bool {
        false
    }

    #[inline]
    fn is_after(&self, _: &K) -> bool {
        false
    }
}
