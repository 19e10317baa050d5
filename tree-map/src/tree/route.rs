//! How a descent chooses its way, and how a key is found in a node.

use core::mem::needs_drop;

/// The number of leading separators that `is_low` accepts. It is at most their number, whatever `is_low` says.
#[inline]
fn count_low_separators<K>(separators: &[K], is_low: impl Fn(&K) -> bool) -> usize {
    search::<K, K>(separators, is_low)
}

/// As `count_low_separators`, for the keys of a leaf.
#[inline]
pub(crate) fn count_low<K, V>(entries: &[(K, V)], is_low: impl Fn(&K) -> bool) -> usize {
    search::<K, _>(entries, |(key, _)| is_low(key))
}

/// Whether a comparison of two `K`s may have to follow a pointer. A reference or a box leaves `Option` a value
/// to spare, and an integer does not. A wrong guess costs only time.
const fn may_hold_pointer<K>() -> bool {
    size_of::<Option<K>>() == size_of::<K>()
}

#[inline]
fn search<K, T>(items: &[T], is_low: impl Fn(&T) -> bool) -> usize {
    if !may_hold_pointer::<K>() {
        // Rising keys, such as times and serial numbers, keep landing at the end.
        if items.last().is_none_or(&is_low) {
            return items.len();
        }
        // A binary search has no branch to mispredict.
        return items.partition_point(is_low);
    }
    // Linear steps let the processor run ahead into the next comparison, so that their cache misses overlap.
    let stride = if needs_drop::<T>() { 4 } else { 8 };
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
        count_low_separators(separators, &*self)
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
        let index = count_low_separators(separators, &self.is_low);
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
