//! The iterators of [`InlineMap`].
//!
//! As `HashMap`'s does, an iterator divides the mixed hashes into blocks, one for each bucket of the
//! table that it starts on. It copies one bucket at a time, so between steps it protects nothing.

use std::hash::{BuildHasher, Hash, RandomState};
use std::iter::FusedIterator;
use std::vec;

use bytemuck::NoUninit;
use hazptr_table::order::Order;

use super::InlineMap;
use super::spill::Item;

/// How many blocks ahead an iterator starts to load a bucket.
const AHEAD: usize = 16;

/// The iterator of [`InlineMap::iter`].
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V, S = RandomState> {
    map: &'a InlineMap<K, V, S>,
    blocks: Order,
    /// The mixed hashes of the current block that are still to be copied, both ends included.
    rest: Option<(u64, u64)>,
    items: Vec<Item<K, V>>,
}

impl<'a, K: NoUninit + Hash, V: NoUninit, S: BuildHasher> Iter<'a, K, V, S> {
    pub(super) fn new(map: &'a InlineMap<K, V, S>) -> Self {
        let order = |(table, _): (&super::Table<K, V>, _)| {
            Order::new(table.shape.bits(), map.count.removals())
        };
        let blocks = map.root(&mut map.hazard()).map_or(Order::DONE, order);
        Self {
            map,
            blocks,
            rest: None,
            items: Vec::new(),
        }
    }

    /// Copies buckets until one has an entry for us.
    fn refill(&mut self) -> Option<()> {
        let (map, mut hazard) = (self.map, self.map.hazard());
        while self.items.is_empty() {
            let (table, _) = map.root(&mut hazard)?;
            if self.rest.is_none()
                && !table.regions.skip(&mut self.blocks)
                && table.shape.is_large()
                && self.blocks.bits() == table.shape.bits()
                && let Some(later) = self.blocks.peek(AHEAD)
            {
                table.bucket(later).prefetch();
            }
            let (first, last) = match self.rest {
                Some(rest) => rest,
                None => *self.rest.insert(self.blocks.next_span()?),
            };
            let index = table.shape.index(first);
            if table.is_migrating() {
                map.help(table, index);
            }
            let (bucket, span) = (table.bucket(index), table.shape.span(index));
            let header = bucket.header();
            if header.is_frozen() || bucket.gather(header, &mut None, &mut self.items).is_err() {
                continue;
            }
            if span.0 < first || last < span.1 {
                // The table has shrunk. If a hash panics, no entry of another block may be left here.
                let mut items = std::mem::take(&mut self.items);
                items.retain(|item| {
                    (first..=last).contains(&table.shape.mix(map.hasher.hash_one(item.entry.0)))
                });
                self.items = items;
            }
            self.rest = (span.1 < last).then(|| (span.1 + 1, last));
        }
        Some(())
    }
}

impl<K: NoUninit + Hash, V: NoUninit, S: BuildHasher> Iterator for Iter<'_, K, V, S> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        if self.items.is_empty() {
            self.refill()?;
        }
        self.items.pop().map(|item| item.entry)
    }
}

/// The iterator of [`InlineMap::keys`].
#[must_use = "iterators are lazy"]
pub struct Keys<'a, K, V, S = RandomState>(pub(super) Iter<'a, K, V, S>);

impl<K: NoUninit + Hash, V: NoUninit, S: BuildHasher> Iterator for Keys<'_, K, V, S> {
    type Item = K;

    #[inline]
    fn next(&mut self) -> Option<K> {
        self.0.next().map(|entry| entry.0)
    }
}

/// The iterator of [`InlineMap::values`].
#[must_use = "iterators are lazy"]
pub struct Values<'a, K, V, S = RandomState>(pub(super) Iter<'a, K, V, S>);

impl<K: NoUninit + Hash, V: NoUninit, S: BuildHasher> Iterator for Values<'_, K, V, S> {
    type Item = V;

    #[inline]
    fn next(&mut self) -> Option<V> {
        self.0.next().map(|entry| entry.1)
    }
}

/// The owning iterator of an [`InlineMap`].
#[must_use = "iterators are lazy"]
pub struct IntoIter<K, V>(vec::IntoIter<(K, V)>);

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K: NoUninit + Hash, V: NoUninit, S: BuildHasher> FusedIterator for Iter<'_, K, V, S> {}
impl<K: NoUninit + Hash, V: NoUninit, S: BuildHasher> FusedIterator for Keys<'_, K, V, S> {}
impl<K: NoUninit + Hash, V: NoUninit, S: BuildHasher> FusedIterator for Values<'_, K, V, S> {}
impl<K, V> FusedIterator for IntoIter<K, V> {}
impl<K, V> ExactSizeIterator for IntoIter<K, V> {}

hazptr_entry::internal::debug_by_name!(Iter<'_, K, V, S>, Keys<'_, K, V, S>, Values<'_, K, V, S>, IntoIter<K, V>);

impl<'a, K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> IntoIterator
    for &'a InlineMap<K, V, S>
{
    type Item = (K, V);
    type IntoIter = Iter<'a, K, V, S>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> IntoIterator for InlineMap<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> IntoIter<K, V> {
        let mut entries = Vec::with_capacity(self.len());
        entries.extend(&self);
        IntoIter(entries.into_iter())
    }
}
