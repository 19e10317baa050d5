//! The iterators of [`SkipMap`].
//!
//! Each end of a range protects the node that it yielded last. The front steps along that node's link,
//! or searches for its key if it has been removed. Links lead one way, so the back always searches.
//! It does so from its **finger**, a tall node a few entries before it, and from the head once it has passed that.

use core::cmp::Ordering::{self, Equal, Less};
use core::iter::FusedIterator;
use core::ops::RangeFull;
use core::{mem, ptr};

use hazptr_core::sync::LOOM;
use hazptr_entry::internal::{Clock, Horizon, debug_by_name, drop_all};

use super::SkipMap;
use super::place::to_ref;
use crate::list::{Cursor, Held, List, Marked};
use crate::{KeyRange, Ref};

/// The level of the back's finger. In a higher one it lasts for more steps, and each of them is longer.
const FINGER_LEVEL: usize = if LOOM { 1 } else { 2 };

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
    /// It has been linked in `FINGER_LEVEL`.
    finger: Option<Held<'a, K, V>>,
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
            finger: None,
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
            if cursor.prev.share_from(&cursor.cur) {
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
        self.front = None;
        self.back = None;
        self.finger = None;
        None
    }

    /// The order of a search for the last node that the back has not passed.
    #[inline]
    fn against_back(&self, key: &K) -> Ordering {
        // The node that came last is never passed, so even a lying `Ord` cannot yield it again at once.
        let came_last = self
            .back
            .as_ref()
            .is_some_and(|back| ptr::eq(key, back.key()));
        if came_last || self.is_behind_back(key) {
            Equal
        } else {
            Less
        }
    }

    /// Puts `cursor` on the finger, and tells whether that is still the last node of its level before the back.
    fn go_to_finger(&self, cursor: &mut Cursor<'a, K, V>) -> bool {
        let Some(finger) = &self.finger else {
            return false;
        };
        let is_before_back =
            |held: &Held<'_, K, V>| !held.node.is_null() && self.against_back(held.key()) == Less;
        is_before_back(finger)
            && cursor.prev.share_from(finger)
            && cursor.walk(FINGER_LEVEL, &mut |_| Equal).is_ok()
            && !is_before_back(&cursor.cur)
    }

    /// Leaves `cursor.prev` on the last node that the back has not passed.
    fn search_back(
        &mut self,
        list: &'a List<K, V>,
        cursor: &mut Cursor<'a, K, V>,
    ) -> Result<(), Marked> {
        if !self.go_to_finger(cursor) {
            self.finger = None;
            cursor.find(FINGER_LEVEL, |key| self.against_back(key));
            // A finger outside the range would keep an entry that is none of this walk's business.
            if !cursor.prev.node.is_null() && !self.is_behind_front(cursor.prev.key()) {
                self.finger = list.share(&cursor.prev);
            }
        }
        for level in (0..FINGER_LEVEL).rev() {
            cursor.walk(level, &mut |key| self.against_back(key))?;
        }
        Ok(())
    }

    /// The next node from the back.
    fn retreat(&mut self) -> Option<Held<'a, K, V>> {
        let list = self.list.take()?;
        let mut cursor = list.cursor();
        loop {
            if self.search_back(list, &mut cursor).is_err() {
                continue;
            }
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
