//! How a descent chooses its way, and how a key is found in a node.

use core::mem::needs_drop;

/// The number of leading items that `is_low` accepts. It is at most their number, whatever `is_low` says.
#[inline]
pub(crate) fn count_low<T>(items: &[T], is_low: impl Fn(&T) -> bool) -> usize {
    // Linear steps let the processor run ahead into the next comparison, which a binary search does not.
    let stride = if needs_drop::<T>() { 3 } else { 8 };
    let mut count = 0;
    while items.get(count + stride - 1).is_some_and(&is_low) {
        count += stride;
    }
    while items.get(count).is_some_and(&is_low) {
        count += 1;
    }
    count
}

/// A way through the keys.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Up,
    Down,
}

impl Direction {
    /// Whether `next` lies beyond `last`. It asks twice, so that an `Ord` which always gives one answer cannot
    /// keep a walk going.
    pub(crate) fn leads<K: Ord>(self, last: &K, next: &K) -> bool {
        let (low, high) = match self {
            Self::Up => (last, next),
            Self::Down => (next, last),
        };
        low.cmp(high).is_lt() && high.cmp(low).is_gt()
    }
}

/// Chooses the links from the root to a leaf.
pub(crate) trait Route<K> {
    /// The descent starts, or starts again.
    #[inline]
    fn start(&mut self) {}

    /// The index of the link to follow, in a node with these separators.
    fn choose(&mut self, separators: &[K]) -> usize;
}

/// A closure leads past the separators that it accepts.
impl<K, F: Fn(&K) -> bool> Route<K> for F {
    #[inline]
    fn choose(&mut self, separators: &[K]) -> usize {
        count_low(separators, &*self)
    }
}

/// The route of `is_low`, which notes its leaf's **fence**: the separator between that leaf and the next one.
pub(crate) struct Fenced<K, F> {
    is_low: F,
    direction: Direction,
    /// `None` if the leaf is the last in that direction.
    pub(crate) fence: Option<K>,
}

impl<K, F> Fenced<K, F> {
    pub(crate) fn new(direction: Direction, is_low: F) -> Self {
        Self {
            is_low,
            direction,
            fence: None,
        }
    }
}

impl<K: Clone, F: Fn(&K) -> bool> Route<K> for Fenced<K, F> {
    fn start(&mut self) {
        self.fence = None;
    }

    #[inline]
    fn choose(&mut self, separators: &[K]) -> usize {
        let index = count_low(separators, &self.is_low);
        let nearest = match self.direction {
            Direction::Up => separators.get(index),
            Direction::Down => separators[..index].last(),
        };
        if let Some(nearest) = nearest {
            // A lower node's separator is nearer than those above it.
            self.fence = Some(nearest.clone());
        }
        index
    }
}

/// Whether the route to the leaf beyond `fence` leads past `separator`.
#[inline]
pub(crate) fn is_low_beyond<K: Ord>(direction: Direction, fence: &K, separator: &K) -> bool {
    match direction {
        Direction::Up => separator <= fence,
        Direction::Down => separator < fence,
    }
}
