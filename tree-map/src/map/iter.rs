//! The iterators of [`TreeMap`](super::TreeMap), which yield clones.

use alloc::vec;
use core::borrow::Borrow;
use core::fmt;
use core::iter::FusedIterator;
use core::ops::{RangeBounds, RangeFull};

use super::walk::{Run, Walk};
use crate::tree::{Direction, Tree};

/// A walk, and what is left of the leaf at each of its ends.
pub(super) struct Cursor<'a, K, V, Q: ?Sized, R> {
    walk: Walk<'a, K, V, Q, R>,
    front: Option<Run<'a, K, V>>,
    back: Option<Run<'a, K, V>>,
}

impl<'a, K, V, Q, R> Cursor<'a, K, V, Q, R>
where
    K: Ord + Clone + Borrow<Q>,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
{
    pub(super) fn new(tree: &'a Tree<K, V>, range: R) -> Self {
        Self {
            walk: Walk::new(tree, range),
            front: None,
            back: None,
        }
    }

    #[inline]
    fn next(&mut self, direction: Direction) -> Option<&(K, V)> {
        let (near, far) = match direction {
            Direction::Up => (&mut self.front, &mut self.back),
            Direction::Down => (&mut self.back, &mut self.front),
        };
        if near.as_ref().is_none_or(|run| run.indices.is_empty()) {
            *near = None;
            // Once the walk is over, all that is left is in the other end's leaf.
            *near = self.walk.next(direction).or_else(|| far.take());
        }
        let run = near.as_mut()?;
        let index = match direction {
            Direction::Up => run.indices.next()?,
            Direction::Down => run.indices.next_back()?,
        };
        Some(&run.held.entries()[index])
    }

    /// Takes all that is left a leaf at a time, which makes a tighter loop than `next` does.
    #[inline]
    fn fold<A>(
        mut self,
        direction: Direction,
        mut total: A,
        mut add: impl FnMut(A, &(K, V)) -> A,
    ) -> A {
        let (mut near, mut far) = match direction {
            Direction::Up => (self.front.take(), self.back.take()),
            Direction::Down => (self.back.take(), self.front.take()),
        };
        while let Some(run) = near
            .take()
            .or_else(|| self.walk.next(direction))
            .or_else(|| far.take())
        {
            total = match direction {
                Direction::Up => run.entries().iter().fold(total, &mut add),
                Direction::Down => run.entries().iter().rfold(total, &mut add),
            };
        }
        total
    }
}

macro_rules! iterators {
    ($($(#[$doc:meta])* $name:ident: $item:ty $(where V: $bound:ident)?, $clone:expr;)*) => {$(
        $(#[$doc])*
        #[must_use = "iterators are lazy"]
        pub struct $name<'a, K, V, Q: ?Sized = K, R = RangeFull>(pub(super) Cursor<'a, K, V, Q, R>);

        impl<K, V $(: $bound)?, Q, R> Iterator for $name<'_, K, V, Q, R>
        where
            K: Ord + Clone + Borrow<Q>,
            Q: Ord + ?Sized,
            R: RangeBounds<Q>,
        {
            type Item = $item;

            #[inline]
            fn next(&mut self) -> Option<$item> {
                self.0.next(Direction::Up).map($clone)
            }

            #[inline]
            fn fold<A, F: FnMut(A, $item) -> A>(self, first: A, mut add: F) -> A {
                let clone: fn(&(K, V)) -> $item = $clone;
                self.0.fold(Direction::Up, first, |total, entry| add(total, clone(entry)))
            }

            fn last(mut self) -> Option<$item> {
                let last = self.next_back();
                // By name, as a panic at the end of the function would leak the item.
                drop(self);
                last
            }
        }

        impl<K, V $(: $bound)?, Q, R> DoubleEndedIterator for $name<'_, K, V, Q, R>
        where
            K: Ord + Clone + Borrow<Q>,
            Q: Ord + ?Sized,
            R: RangeBounds<Q>,
        {
            #[inline]
            fn next_back(&mut self) -> Option<$item> {
                self.0.next(Direction::Down).map($clone)
            }

            #[inline]
            fn rfold<A, F: FnMut(A, $item) -> A>(self, first: A, mut add: F) -> A {
                let clone: fn(&(K, V)) -> $item = $clone;
                self.0.fold(Direction::Down, first, |total, entry| add(total, clone(entry)))
            }
        }

        impl<K, V, Q: ?Sized, R> FusedIterator for $name<'_, K, V, Q, R> where Self: Iterator {}

        impl<K, V, Q: ?Sized, R> fmt::Debug for $name<'_, K, V, Q, R> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

iterators! {
    /// The iterator of [`TreeMap::range`](super::TreeMap::range).
    Range: (K, V) where V: Clone, |entry| entry.clone();
    /// The iterator of [`TreeMap::keys`](super::TreeMap::keys).
    Keys: K, |(key, _)| key.clone();
    /// The iterator of [`TreeMap::values`](super::TreeMap::values).
    Values: V where V: Clone, |(_, value)| value.clone();
}

/// The iterator of [`TreeMap::iter`](super::TreeMap::iter).
pub type Iter<'a, K, V> = Range<'a, K, V>;

/// The owned entries of a [`TreeMap`](super::TreeMap), in order.
#[must_use = "iterators are lazy"]
pub struct IntoIter<K, V>(pub(super) vec::IntoIter<(K, V)>);

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K, V> DoubleEndedIterator for IntoIter<K, V> {
    fn next_back(&mut self) -> Option<(K, V)> {
        self.0.next_back()
    }
}

impl<K, V> ExactSizeIterator for IntoIter<K, V> {}
impl<K, V> FusedIterator for IntoIter<K, V> {}

hazptr_entry::internal::debug_by_name!(IntoIter<K, V>);
