//! Walks over a list in order of key.

use core::cmp::Ordering::{Equal, Less};
use core::iter::FusedIterator;
use core::marker::PhantomData;
use core::ops::{Bound, RangeBounds};

use equivalent::Comparable;
use hazptr_entry::internal::{Horizon, Pass, Steps, debug_by_name};

use super::ListMap;
use crate::Ref;
use crate::raw::Place;

/// A cursor that only moves to greater keys.
///
/// A removed node's link leads nowhere safe. So when the walk finds its own node removed, it keeps
/// that node protected, and seeks its place again by the node's key.
pub(super) struct Walk<'a, K, V>(Place<'a, K, V, &'a ListMap<K, V>>);

impl<'a, K: Ord, V> Walk<'a, K, V> {
    /// Starts at the first key that is `wanted`.
    pub(super) fn start(map: &'a ListMap<K, V>, wanted: impl Fn(&K) -> bool) -> Self {
        let mut walk = Self(map.place());
        walk.seek(wanted);
        walk
    }

    fn seek(&mut self, wanted: impl Fn(&K) -> bool) {
        self.0.find(|key| if wanted(key) { Equal } else { Less });
    }

    /// The current entry, unless the walk is over.
    fn entry(&self) -> Option<&(K, V)> {
        (!self.0.current().is_null()).then(|| self.0.entry())
    }

    /// Advances to an entry that `pass` covers, unless it is on one.
    fn covered(&mut self, pass: Pass) -> Option<&(K, V)> {
        while self.entry().is_some() && !pass.covers(self.0.birth()) {
            self.advance();
        }
        self.entry()
    }

    fn advance(&mut self) {
        if !self.0.step() {
            let last = self.0.take_ref();
            self.seek(|key| key > last.key());
        }
    }

    /// Moves from a removed entry to the one that replaced it, or else to the next.
    fn catch_up(&mut self) {
        let removed = self.0.take_ref();
        self.seek(|key| key >= removed.key());
    }

    /// A guard on the current entry, unless the walk is over.
    pub(super) fn share(&mut self) -> Option<Ref<'a, K, V>> {
        loop {
            self.entry()?;
            match self.0.share() {
                Some(entry) => return Some(entry),
                None => self.catch_up(),
            }
        }
    }

    /// Removes the next entry that `pass` covers and `choose` accepts, and moves past it.
    pub(super) fn remove_next(
        &mut self,
        pass: Pass,
        mut choose: impl FnMut(&K, &V) -> bool,
    ) -> Option<Ref<'a, K, V>>
    where
        K: Send + 'static,
        V: Send + 'static,
    {
        loop {
            let (key, value) = self.covered(pass)?;
            if !choose(key, value) {
                self.advance();
            } else if self.0.remove() {
                let removed = self.0.take_ref();
                self.seek(|key| key > removed.key());
                return Some(removed);
            } else {
                self.catch_up();
            }
        }
    }
}

/// The entries of a [`ListMap`], from [`ListMap::iter`].
///
/// Between steps it protects two entries: the last that it yielded, and the one before.
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V> {
    map: &'a ListMap<K, V>,
    horizon: Horizon,
    state: State<'a, K, V>,
}

enum State<'a, K, V> {
    Unstarted,
    Walking(Walk<'a, K, V>),
    Finished,
}

impl<'a, K: Ord, V> Iter<'a, K, V> {
    pub(super) fn new(map: &'a ListMap<K, V>) -> Self {
        Self {
            map,
            horizon: Horizon::OPEN,
            state: State::Unstarted,
        }
    }

    /// The next entry of those from the first key that has `started` to the first that has `ended`.
    fn next_within(
        &mut self,
        started: impl Fn(&K) -> bool,
        ended: impl Fn(&K) -> bool,
    ) -> Option<Ref<'a, K, V>> {
        // The state is `Finished` meanwhile, and stays so if a comparison panics.
        let mut walk = match core::mem::replace(&mut self.state, State::Finished) {
            State::Unstarted => Walk::start(self.map, started),
            State::Walking(mut walk) => {
                walk.advance();
                walk
            }
            State::Finished => return None,
        };
        let pass = self.horizon.step(&self.map.clock);
        let entry = loop {
            let entry = walk.share().filter(|entry| !ended(entry.key()))?;
            if pass.covers(walk.0.birth()) {
                break entry;
            }
            drop(entry);
            walk.advance();
        };
        self.state = State::Walking(walk);
        Some(entry)
    }
}

impl<'a, K: Ord, V> Iterator for Iter<'a, K, V> {
    type Item = Ref<'a, K, V>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_within(|_| true, |_| false)
    }
}

/// The entries of a [`ListMap`] within bounds, from [`ListMap::range`].
#[must_use = "iterators are lazy"]
pub struct Range<'a, K, V, Q: ?Sized, R> {
    entries: Iter<'a, K, V>,
    range: R,
    bound: PhantomData<fn(&Q)>,
}

impl<'a, K: Ord, V, Q: ?Sized, R> Range<'a, K, V, Q, R> {
    pub(super) fn new(map: &'a ListMap<K, V>, range: R) -> Self {
        Self {
            entries: map.iter(),
            range,
            bound: PhantomData,
        }
    }
}

impl<'a, K: Ord, V, Q: ?Sized + Comparable<K>, R: RangeBounds<Q>> Iterator
    for Range<'a, K, V, Q, R>
{
    type Item = Ref<'a, K, V>;

    fn next(&mut self) -> Option<Self::Item> {
        self.entries.next_within(
            |key| is_from(self.range.start_bound(), key),
            |key| match self.range.end_bound() {
                Bound::Included(end) => end.compare(key).is_lt(),
                Bound::Excluded(end) => end.compare(key).is_le(),
                Bound::Unbounded => false,
            },
        )
    }
}

/// Whether `key` lies in a range that begins at `start`.
pub(super) fn is_from<K, Q: ?Sized + Comparable<K>>(start: Bound<&Q>, key: &K) -> bool {
    match start {
        Bound::Included(start) => start.compare(key).is_le(),
        Bound::Excluded(start) => start.compare(key).is_lt(),
        Bound::Unbounded => true,
    }
}

/// The keys of a [`ListMap`], from [`ListMap::keys`].
pub type Keys<'a, K, V> = hazptr_entry::Keys<Iter<'a, K, V>>;

/// The values of a [`ListMap`], from [`ListMap::values`].
pub type Values<'a, K, V> = hazptr_entry::Values<Iter<'a, K, V>>;

/// The owned entries of a [`ListMap`], in ascending order of key.
#[must_use = "iterators are lazy"]
pub struct IntoIter<K, V>(pub(super) ListMap<K, V>);

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        Some(self.0.pop_exclusive()?.into_entry())
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.0.len(), Some(self.0.len()))
    }
}

impl<K, V> ExactSizeIterator for IntoIter<K, V> {}

impl<K: Ord, V> FusedIterator for Iter<'_, K, V> {}
impl<K: Ord, V, Q: ?Sized + Comparable<K>, R: RangeBounds<Q>> FusedIterator
    for Range<'_, K, V, Q, R>
{
}
impl<K, V> FusedIterator for IntoIter<K, V> {}

debug_by_name!(Iter<'_, K, V>, Range<'_, K, V, Q: ?Sized, R>, IntoIter<K, V>);
