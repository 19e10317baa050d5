//! Walks over a table, bucket by bucket in a scattered order.
//!
//! A bucket is an interval of split-order keys. An iterator keeps the intervals that it started with,
//! so growth, which only subdivides them, changes nothing for it.

use std::iter::FusedIterator;

use hazptr_entry::internal::{Horizon, debug_by_name};
use hazptr_table::order::Order;

use super::table::{Table, next_key};
use crate::Ref;

/// The entries of a [`SplitOrderedMap`](super::SplitOrderedMap), from its `iter`.
///
/// Between steps it protects nothing, unless the hashes of some keys collide in all but one bit of
/// a `usize`. Those have no order to resume by, so it protects all of them at once and yields them one by one.
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V> {
    /// `None` once the walk is over.
    table: Option<&'a Table<K, V>>,
    /// Which entries it yields.
    horizon: Horizon,
    /// The buckets that are still to be begun, by their position in the list.
    pub(super) buckets: Order,
    /// The first and the last split-order key that are still to be visited in the current bucket.
    rest: Option<(usize, usize)>,
    /// The split-order key of the entry that was yielded last.
    pub(super) key: usize,
    /// Other entries with that key, which are still to be yielded, the last first.
    collided: Vec<Ref<'a, K, V>>,
}

impl<K, V> Table<K, V> {
    fn order(&self) -> Order {
        Order::new(self.size().ilog2(), self.count.removals())
    }

    /// The first and the last split-order key of the next of `buckets` that may have an entry.
    fn next_bucket(&self, buckets: &mut Order) -> Option<(usize, usize)> {
        self.regions.skip(buckets);
        let first = buckets.next()?.unbounded_shl(usize::BITS - buckets.bits());
        Some((first, first | usize::MAX >> buckets.bits()))
    }
}

impl<'a, K, V> Iter<'a, K, V> {
    pub(super) fn new(table: Option<&'a Table<K, V>>, horizon: Horizon) -> Self {
        Self {
            table,
            horizon,
            buckets: table.map_or(Order::DONE, Table::order),
            rest: None,
            key: 0,
            collided: Vec::new(),
        }
    }
}

impl<'a, K: Eq, V> Iterator for Iter<'a, K, V> {
    type Item = Ref<'a, K, V>;

    fn next(&mut self) -> Option<Self::Item> {
        let pass = self.horizon.step(&self.table?.clock);
        let mut first = self.collided.pop();
        while first.is_none() {
            // The walk is over meanwhile, and stays so if a comparison panics.
            let table = self.table.take()?;
            let (from, to) = self
                .rest
                .take()
                .or_else(|| table.next_bucket(&mut self.buckets))?;
            if let Some((key, mut place)) = table.first_in(from, to, pass) {
                self.key = key;
                loop {
                    // If the entry has just been removed, the search below meets what took its place.
                    if let Some(entry) = place.share() {
                        place.pass();
                        // A key comes up again if the walk starts over, or if it is inserted anew.
                        let mut seen = first.iter().chain(&self.collided);
                        if !seen.any(|other| other.key() == entry.key()) {
                            match first {
                                None => first = Some(entry),
                                Some(_) => self.collided.insert(0, entry),
                            }
                        }
                    }
                    if !place.find_covered(pass) {
                        break;
                    }
                }
                self.rest = next_key(&place)
                    .filter(|&next| next <= to)
                    .map(|next| (next, to));
            }
            self.table = Some(table);
        }
        first
    }
}

/// The keys of a [`SplitOrderedMap`](super::SplitOrderedMap), from its `keys`.
pub type Keys<'a, K, V> = hazptr_entry::Keys<Iter<'a, K, V>>;

/// The values of a [`SplitOrderedMap`](super::SplitOrderedMap), from its `values`.
pub type Values<'a, K, V> = hazptr_entry::Values<Iter<'a, K, V>>;

/// The owned entries of a [`SplitOrderedMap`](super::SplitOrderedMap), in the order of its `iter`.
#[must_use = "iterators are lazy"]
pub struct IntoIter<K, V> {
    table: Option<Box<Table<K, V>>>,
    buckets: Order,
    /// The split-order keys of the current bucket.
    bucket: Option<(usize, usize)>,
    len: usize,
}

impl<K, V> IntoIter<K, V> {
    pub(super) fn new(table: Option<Box<Table<K, V>>>) -> Self {
        Self {
            len: table.as_deref().map_or(0, |table| table.count.len()),
            buckets: table.as_deref().map_or(Order::DONE, Table::order),
            bucket: None,
            table,
        }
    }
}

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        let table = self.table.as_mut().filter(|_| self.len > 0)?;
        loop {
            if let Some(node) = self.bucket.and_then(|(from, to)| table.pop_in(from, to)) {
                self.len -= 1;
                return Some(node.into_entry());
            }
            self.bucket = Some(table.next_bucket(&mut self.buckets)?);
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl<K, V> ExactSizeIterator for IntoIter<K, V> {}

impl<K: Eq, V> FusedIterator for Iter<'_, K, V> {}
impl<K, V> FusedIterator for IntoIter<K, V> {}

debug_by_name!(Iter<'_, K, V>, IntoIter<K, V>);
