//! The iterators of [`SkipMap`].
//!
//! Each end of a range protects the node that it yielded last. The front steps along that node's link,
//! or searches for its key if it has been removed. The back always searches, as links lead one way.

use core::cmp::Ordering::{Equal, Less};
use core::iter::FusedIterator;
use core::ops::RangeFull;
use core::{mem, ptr};

use hazptr_entry::internal::{Clock, Horizon, debug_by_name, drop_all};

use super::SkipMap;
use super::place::to_ref;
use crate::list::{Held, List};
use crate::{KeyRange, Ref};

/// The iterator of [`SkipMap::range`].
#[must_use = "iterators are lazy"]
pub struct Range<'a, K, V, R> {
    /// `None` once the walk is over.
    list: Option<&'a List<K, V>>,
    clock: &'a Clock,
    horizon: Horizon,
    range: R,
    front: Option<Held<'a, K, V>>,
    back: Option<Held<'a, K, V>>,
}

// SAFETY: it is a shared borrow of a map, with hazard pointers that may change threads.
unsafe impl<K: Send + Sync, V: Send + Sync, R: Send> Send for Range<'_, K, V, R> {}
// SAFETY: a shared reference gives nothing.
unsafe impl<K: Sync, V: Sync, R: Sync> Sync for Range<'_, K, V, R> {}

/// The iterator of [`SkipMap::iter`].
pub type Iter<'a, K, V> = Range<'a, K, V, RangeFull>;
/// The iterator of [`SkipMap::keys`].
pub type Keys<'a, K, V> = hazptr_entry::Keys<Iter<'a, K, V>>;
/// The iterator of [`SkipMap::values`].
pub type Values<'a, K, V> = hazptr_entry::Values<Iter<'a, K, V>>;

impl<'a, K: Ord, V, R: KeyRange<K>> Range<'a, K, V, R> {
    pub(super) fn new(map: &'a SkipMap<K, V>, range: R) -> Self {
        Self {
            list: Some(&map.list),
            clock: &map.tally.clock,
            horizon: Horizon::OPEN,
            range,
            front: None,
            back: None,
        }
    }

    /// Whether the front has passed `key`.
    fn is_behind_front(&self, key: &K) -> bool {
        self.front
            .as_ref()
            .map_or_else(|| self.range.is_before(key), |front| key <= front.key())
    }

    /// Whether the back has passed `key`.
    #[inline]
    fn is_behind_back(&self, key: &K) -> bool {
        self.back
            .as_ref()
            .map_or_else(|| self.range.is_after(key), |back| key >= back.key())
    }

    /// The next node from the front.
    #[inline]
    pub(super) fn advance(&mut self) -> Option<Held<'a, K, V>> {
        // The walk is over meanwhile, and stays so if a comparison panics.
        let list = self.list.take()?;
        let mut cursor = list.cursor();
        loop {
            let has_stepped = self.front.as_mut().is_some_and(|front| {
                mem::swap(&mut cursor.prev, front);
                let walked = cursor.walk(0, &mut |_| Equal);
                mem::swap(&mut cursor.prev, front);
                walked.is_ok()
            });
            if !has_stepped {
                cursor.search::<false>(0, |key| {
                    if self.is_behind_front(key) {
                        Less
                    } else {
                        Equal
                    }
                });
            }
            if cursor.cur.node.is_null() || self.is_behind_back(cursor.cur.key()) {
                return self.end();
            }
            if cursor.share_cur() {
                (self.list, self.front) = (Some(list), Some(cursor.prev));
                return Some(cursor.cur);
            }
        }
    }

    /// The node that `advance` gave last, or the one that has its key now.
    pub(super) fn again(&self) -> Option<Held<'a, K, V>> {
        let (list, front) = (self.list?, self.front.as_ref()?);
        list.share(front).or_else(|| list.node_for(front.key()))
    }

    fn end(&mut self) -> Option<Held<'a, K, V>> {
        (self.front, self.back) = (None, None);
        None
    }

    /// The next node from the back.
    fn retreat(&mut self) -> Option<Held<'a, K, V>> {
        let list = self.list.take()?;
        let mut cursor = list.cursor();
        loop {
            // The node that came last is never passed, so even a lying `Ord` cannot yield it again at once.
            let last = self
                .back
                .as_ref()
                .map_or(ptr::null(), |back| ptr::from_ref(back.key()));
            cursor.find(0, |key| {
                if ptr::eq(key, last) || self.is_behind_back(key) {
                    Equal
                } else {
                    Less
                }
            });
            if cursor.prev.node.is_null() || self.is_behind_front(cursor.prev.key()) {
                return self.end();
            }
            if let Some(kept) = list.share(&cursor.prev) {
                (self.list, self.back) = (Some(list), Some(kept));
                return Some(cursor.prev);
            }
        }
    }
}

impl<'a, K: Ord, V, R: KeyRange<K>> Iterator for Range<'a, K, V, R> {
    type Item = Ref<'a, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let pass = self.horizon.step(self.clock);
        loop {
            let held = self.advance()?;
            if pass.covers(held.birth()) {
                return to_ref(held);
            }
        }
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl<K: Ord, V, R: KeyRange<K>> DoubleEndedIterator for Range<'_, K, V, R> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let pass = self.horizon.step(self.clock);
        loop {
            let held = self.retreat()?;
            if pass.covers(held.birth()) {
                return to_ref(held);
            }
        }
    }
}

/// The owned entries of a [`SkipMap`], in order.
#[must_use = "iterators are lazy"]
pub struct IntoIter<K, V>(alloc::vec::IntoIter<(K, V)>);

impl<K, V> IntoIter<K, V> {
    pub(super) fn new(mut map: SkipMap<K, V>) -> Self {
        let mut entries = alloc::vec::Vec::with_capacity(map.len());
        let nodes = core::iter::from_fn(|| map.list.pop());
        drop_all(nodes.map(|(node, is_present)| match is_present {
            true => {
                entries.push(node.into_entry());
                None
            }
            false => Some(node),
        }));
        // A retired value may panic in this drop, which would leak a finished return value.
        drop(map);
        Self(entries.into_iter())
    }
}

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
impl<K: Ord, V, R: KeyRange<K>> FusedIterator for Range<'_, K, V, R> {}

debug_by_name!(Range<'_, K, V, R>, IntoIter<K, V>);
