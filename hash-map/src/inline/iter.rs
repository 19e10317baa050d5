//! The iterators of [`InlineMap`].
//!
//! An iterator follows a [`Route`]. It copies one bucket at a time, so between steps it protects nothing.

use std::hash::{BuildHasher, Hash, RandomState};
use std::iter::FusedIterator;
use std::{mem, vec};

use bytemuck::NoUninit;
use hazptr_table::order::Order;
use hazptr_table::route::Route;
use hazptr_table::sizing::Span;

use super::InlineMap;
use super::spill::Item;
use super::storage::Table;

/// How many spans ahead an iterator starts to load a bucket.
const AHEAD: usize = 16;

/// The iterator of [`InlineMap::iter`].
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V, S = RandomState> {
    map: &'a InlineMap<K, V, S>,
    route: Route,
    /// What is still to be copied of the current span.
    rest: Option<Span>,
    /// The entries that come next, from the last to the first.
    items: Vec<Item<K, V>>,
    /// What a hurry has copied so far.
    ahead: Vec<Item<K, V>>,
    /// The entries that it has copied last.
    visits: usize,
}

impl<'a, K: NoUninit + Hash, V: NoUninit, S: BuildHasher> Iter<'a, K, V, S> {
    pub(super) fn new(map: &'a InlineMap<K, V, S>) -> Self {
        let mut hazard = map.hazard();
        let shape = map.current(&mut hazard).map(|(table, _)| &table.shape);
        Self {
            map,
            route: Route::new(shape, &map.count),
            rest: None,
            items: Vec::new(),
            ahead: Vec::new(),
            visits: 0,
        }
    }

    /// Finds more items, unless the walk is over.
    fn refill(&mut self) -> Option<()> {
        let visits = mem::take(&mut self.visits);
        if self.route.should_hurry(visits, &self.map.count) {
            self.hurry();
        }
        if self.ahead.is_empty() {
            return self.copy_a_bucket();
        }
        self.items.extend(self.ahead.drain(..).rev());
        Some(())
    }

    /// Copies buckets until one has an entry for us.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn copy_a_bucket(&mut self) -> Option<()> {
        let map = self.map;
        let mut hazard = map.hazard();
        while self.items.is_empty() {
            let (table, handle) = map.current(&mut hazard)?;
            let rest = match self.rest {
                Some(rest) => rest,
                None => self.route.next_span(|order| look_ahead(table, order))?,
            };
            self.rest = Some(rest);
            let index = table.index(rest.first);
            if table.is_migrating() {
                map.driver().help(handle, index);
            }
            let (bucket, span) = (table.bucket(index), table.span(index));
            let header = bucket.header();
            if header.is_frozen() || bucket.gather(header, &mut None, &mut self.items).is_err() {
                continue;
            }
            if !rest.covers(span) {
                // If a hash panics, no entry of another span may be left here.
                let mut items = mem::take(&mut self.items);
                items.retain(|item| rest.contains(table.mix(map.hasher.hash_one(item.entry.0))));
                self.items = items;
            }
            self.rest = rest.after(span);
        }
        self.visits = self.items.len();
        Some(())
    }

    /// Copies all that is left.
    #[cold]
    fn hurry(&mut self) {
        while self.copy_a_bucket().is_some() {
            self.ahead.extend(self.items.drain(..).rev());
        }
    }
}

/// Advances `order` past buckets that are known to be empty, or else starts to load a later one.
#[inline]
fn look_ahead<K, V>(table: &Table<K, V>, order: &mut Order) {
    if !table.regions.skip(order)
        && table.is_large()
        && order.bits() == table.bits()
        && let Some(later) = order.peek(AHEAD)
    {
        table.bucket(later).prefetch();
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
