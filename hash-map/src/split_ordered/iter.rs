//! Walks over a table in order of rank, which growth does not change.

use std::cmp::Ordering::Equal;
use std::fmt;
use std::iter::FusedIterator;

use super::table::{Table, next_rank};
use crate::{Guard, Ref};

/// The entries of a [`SplitOrderedMap`](super::SplitOrderedMap), from its `iter`.
///
/// Between steps it protects nothing, unless the hashes of some keys collide in a whole `usize`.
/// Those have no order to resume by, so it protects all of them at once and yields them one by one.
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V> {
    /// The table, and the least rank that is still to be visited.
    rest: Option<(&'a Table<K, V>, usize)>,
    /// Entries of the last rank visited that are still to be yielded.
    collided: Vec<Ref<'a, K, V>>,
}

impl<'a, K, V> Iter<'a, K, V> {
    pub(super) fn new(table: Option<&'a Table<K, V>>) -> Self {
        Self {
            rest: table.map(|table| (table, 0)),
            collided: Vec::new(),
        }
    }
}

impl<'a, K: Eq, V> Iterator for Iter<'a, K, V> {
    type Item = Ref<'a, K, V>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut first = self.collided.pop();
        while first.is_none() {
            let (table, from) = self.rest.take()?;
            let (_, mut cursor) = table.first_from(from)?;
            loop {
                // If the entry has just been removed, the seek below finds what took its place.
                if let Some(entry) = cursor.share() {
                    cursor.pass();
                    // A key comes up again if the walk starts over, or if it is inserted anew.
                    let mut seen = first.iter().chain(&self.collided);
                    if !seen.any(|other| other.key() == entry.key()) {
                        self.collided.extend(first.replace(entry));
                    }
                }
                if !cursor.seek(|_| Equal) {
                    break;
                }
            }
            self.rest = next_rank(&cursor).map(|rank| (table, rank));
        }
        first
    }
}

/// The keys of a [`SplitOrderedMap`](super::SplitOrderedMap), from its `keys`.
#[must_use = "iterators are lazy"]
pub struct Keys<'a, K, V>(pub(super) Iter<'a, K, V>);

impl<'a, K: Eq, V> Iterator for Keys<'a, K, V> {
    type Item = Guard<'a, K>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(Ref::into_key)
    }
}

/// The values of a [`SplitOrderedMap`](super::SplitOrderedMap), from its `values`.
#[must_use = "iterators are lazy"]
pub struct Values<'a, K, V>(pub(super) Iter<'a, K, V>);

impl<'a, K: Eq, V> Iterator for Values<'a, K, V> {
    type Item = Guard<'a, V>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(Ref::into_value)
    }
}

/// The owned entries of a [`SplitOrderedMap`](super::SplitOrderedMap), in no particular order.
#[must_use = "iterators are lazy"]
pub struct IntoIter<K, V> {
    table: Option<Box<Table<K, V>>>,
    /// The first bucket that may hold an entry.
    label: usize,
    len: usize,
}

impl<K, V> IntoIter<K, V> {
    pub(super) fn new(table: Option<Box<Table<K, V>>>) -> Self {
        Self {
            len: table.as_deref().map_or(0, Table::len),
            table,
            label: 0,
        }
    }
}

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        // SAFETY: `label` starts at zero, and only `pop` changes it.
        let node = unsafe { self.table.as_mut()?.pop(&mut self.label) }?;
        self.len -= 1;
        Some(node.into_entry())
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl<K, V> ExactSizeIterator for IntoIter<K, V> {}

impl<K: Eq, V> FusedIterator for Iter<'_, K, V> {}
impl<K: Eq, V> FusedIterator for Keys<'_, K, V> {}
impl<K: Eq, V> FusedIterator for Values<'_, K, V> {}
impl<K, V> FusedIterator for IntoIter<K, V> {}

impl<K, V> fmt::Debug for Iter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

impl<K, V> fmt::Debug for Keys<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keys").finish_non_exhaustive()
    }
}

impl<K, V> fmt::Debug for Values<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Values").finish_non_exhaustive()
    }
}

impl<K, V> fmt::Debug for IntoIter<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IntoIter").finish_non_exhaustive()
    }
}
