//! A walk over a range of keys, a leaf at a time and from either end.
//!
//! Between leaves it keeps only a key for each end: the fence of the last leaf there. So it finds the next leaf from
//! the root, whatever splits and merges have happened, and no key comes twice.
//!
//! New keys that land ahead of a walk could keep it going. So once it has met as many entries as the map holds, it
//! **notes** the keys that are left, and visits those alone.

use alloc::collections::VecDeque;
use core::borrow::Borrow;
use core::marker::PhantomData;
use core::mem;
use core::ops::{Bound, Range, RangeBounds, RangeFull};

use hazptr_core::sync::TINY;

use crate::tree::{Direction, Fenced, Held, Tree, count_low, is_low_beyond};

/// The entries that a walk meets before it asks for the map's length. With fewer, more short walks read the cache
/// lines in which writers count.
const FREE_ENTRIES: usize = if TINY { 16 } else { 256 };

/// A range over the keys `K`, whose bounds are a borrowed form `Q`.
pub(super) struct Ends<Q: ?Sized, R> {
    range: R,
    bounds: PhantomData<fn(&Q)>,
}

impl<Q: Ord + ?Sized, R: RangeBounds<Q>> Ends<Q, R> {
    #[inline]
    pub(super) fn is_before<K: Borrow<Q>>(&self, key: &K) -> bool {
        match self.range.start_bound() {
            Bound::Included(start) => key.borrow() < start,
            Bound::Excluded(start) => key.borrow() <= start,
            Bound::Unbounded => false,
        }
    }

    #[inline]
    pub(super) fn is_after<K: Borrow<Q>>(&self, key: &K) -> bool {
        match self.range.end_bound() {
            Bound::Included(end) => key.borrow() > end,
            Bound::Excluded(end) => key.borrow() >= end,
            Bound::Unbounded => false,
        }
    }
}

/// Some entries that lie side by side in a leaf.
pub(super) struct Run<'a, K, V> {
    pub(super) held: Held<'a, K, V>,
    pub(super) indices: Range<usize>,
}

impl<K, V> Run<'_, K, V> {
    #[inline]
    pub(super) fn entries(&self) -> &[(K, V)] {
        &self.held.entries()[self.indices.clone()]
    }
}

enum Stage<K> {
    /// It may meet this many more entries before it asks for the map's length.
    Free(usize),
    /// It may meet this many more before it notes the rest.
    Counted(usize),
    Noted(VecDeque<K>),
    Over,
}

pub(super) struct Walk<'a, K, V, Q: ?Sized = K, R = RangeFull> {
    tree: &'a Tree<K, V>,
    pub(super) ends: Ends<Q, R>,
    /// The keys below this have been passed.
    front: Option<K>,
    /// The keys from this on have been passed.
    back: Option<K>,
    stage: Stage<K>,
}

impl<'a, K, V, Q: ?Sized, R> Walk<'a, K, V, Q, R> {
    pub(super) fn new(tree: &'a Tree<K, V>, range: R) -> Self {
        Self {
            tree,
            ends: Ends {
                range,
                bounds: PhantomData,
            },
            front: None,
            back: None,
            stage: Stage::Free(FREE_ENTRIES),
        }
    }
}

impl<'a, K, V, Q, R> Walk<'a, K, V, Q, R>
where
    K: Ord + Clone + Borrow<Q>,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
{
    /// The next entries in this direction, of which there is at least one.
    pub(super) fn next(&mut self, direction: Direction) -> Option<Run<'a, K, V>> {
        loop {
            // The walk is over meanwhile, and stays so if a comparison or a clone panics.
            let stage = match mem::replace(&mut self.stage, Stage::Over) {
                Stage::Over => return None,
                Stage::Noted(keys) => return self.next_noted(keys, direction),
                Stage::Free(0) => Stage::Counted(self.tree.count.len()),
                Stage::Counted(0) => Stage::Noted(self.note_the_rest()),
                Stage::Free(left) => match self.step(direction, left, Stage::Free)? {
                    run if run.indices.is_empty() => continue,
                    run => return Some(run),
                },
                Stage::Counted(left) => match self.step(direction, left, Stage::Counted)? {
                    run if run.indices.is_empty() => continue,
                    run => return Some(run),
                },
            };
            self.stage = stage;
        }
    }

    /// Enters the next leaf, and counts its entries against those that are `left` in the current `stage`.
    #[inline]
    fn step(
        &mut self,
        direction: Direction,
        left: usize,
        stage: fn(usize) -> Stage<K>,
    ) -> Option<Run<'a, K, V>> {
        let (run, is_last) = self.next_leaf(direction)?;
        if !is_last {
            self.stage = stage(left.saturating_sub(run.indices.len()));
        }
        Some(run)
    }

    #[inline]
    fn is_behind_front(&self, key: &K) -> bool {
        match &self.front {
            Some(front) => key < front,
            None => self.ends.is_before(key),
        }
    }

    #[inline]
    fn is_behind_back(&self, key: &K) -> bool {
        match &self.back {
            Some(back) => key >= back,
            None => self.ends.is_after(key),
        }
    }

    /// What the next leaf in this direction has for the walk, and whether it is the last.
    fn next_leaf(&mut self, direction: Direction) -> Option<(Run<'a, K, V>, bool)> {
        let last_fence = match direction {
            Direction::Up => &self.front,
            Direction::Down => &self.back,
        };
        let mut route = Fenced::new(direction, |separator: &K| match (last_fence, direction) {
            (Some(fence), _) => is_low_beyond(direction, fence, separator),
            (None, Direction::Up) => self.ends.is_before(separator),
            (None, Direction::Down) => !self.ends.is_after(separator),
        });
        let held = self.tree.find(&mut route)?;

        let entries = held.entries();
        let mut start = 0;
        if entries
            .first()
            .is_some_and(|(key, _)| self.is_behind_front(key))
        {
            start = count_low(entries, |key| self.is_behind_front(key));
        }
        let mut end = entries.len();
        if entries
            .last()
            .is_some_and(|(key, _)| self.is_behind_back(key))
        {
            end = start + count_low(&entries[start..], |key| !self.is_behind_back(key));
        }

        let fence = route.fence.filter(|fence| {
            let is_reached = match direction {
                Direction::Up => self.is_behind_back(fence),
                Direction::Down => self.is_behind_front(fence),
            };
            !is_reached
                && last_fence
                    .as_ref()
                    .is_none_or(|last| direction.leads(last, fence))
        });
        let is_last = fence.is_none();
        match direction {
            Direction::Up => self.front = fence,
            Direction::Down => self.back = fence,
        }
        Some((
            Run {
                held,
                indices: start..end,
            },
            is_last,
        ))
    }

    #[cold]
    fn note_the_rest(&mut self) -> VecDeque<K> {
        let mut keys = VecDeque::new();
        while let Some((run, is_last)) = self.next_leaf(Direction::Up) {
            keys.extend(run.entries().iter().map(|(key, _)| key.clone()));
            if is_last {
                break;
            }
        }
        keys
    }

    /// The entry of the next noted key that is still present.
    #[cold]
    fn next_noted(&mut self, mut keys: VecDeque<K>, direction: Direction) -> Option<Run<'a, K, V>> {
        loop {
            let key = match direction {
                Direction::Up => keys.pop_front()?,
                Direction::Down => keys.pop_back()?,
            };
            let found = self.tree.find_entry(|other| other.cmp(&key));
            drop(key);
            if let Some((held, index)) = found {
                self.stage = Stage::Noted(keys);
                return Some(Run {
                    held,
                    indices: index..index + 1,
                });
            }
        }
    }
}
