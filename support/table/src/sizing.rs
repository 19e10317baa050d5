//! A table's size, and where a hash lands in it.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::fmt;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use hazptr_core::sync::{LOOM, TINY, unordered};

/// One bucket would need a shift by 64.
pub const MIN_BUCKETS: usize = 2;
/// The most that one resize shrinks a table by. A write may have to merge this many buckets.
const MAX_SHRINK: usize = 8;
/// Removals leave a table of this size alone, so that a small map is not resized all the time.
const SMALL_BUCKETS: usize = if TINY { MIN_BUCKETS } else { 8 };

/// True for one `number` in `n`, evenly spread over any regular subsequence of them.
#[inline]
pub fn is_one_in(n: u32, number: u32) -> bool {
    // Multiples of the golden ratio spread evenly over the range of a `u32`. The first `n`th of it counts.
    let scattered = u64::from(number.wrapping_mul(0x9e37_79b9));
    let nth = (scattered * u64::from(n)) >> u32::BITS;
    nth == 0
}

/// Chooses the size of a table.
#[derive(Clone, Copy, Debug)]
pub struct Sizing {
    /// The entries that 14 buckets are meant for.
    pub load: usize,
}

impl Sizing {
    #[inline]
    pub fn capacity_of(self, buckets: usize) -> usize {
        (buckets as u64 * self.load as u64 / 14) as usize
    }

    pub(crate) fn buckets_for(self, capacity: usize) -> Result<usize, TryReserveError> {
        let buckets = capacity
            .checked_mul(14)
            .map(|scaled| scaled.div_ceil(self.load));
        let buckets = buckets.and_then(usize::checked_next_power_of_two);
        Ok(buckets.ok_or(OVERFLOW)?.max(MIN_BUCKETS))
    }

    /// Far enough from full that growing and shrinking do not take turns.
    pub(crate) fn is_sparse(self, buckets: usize, len: usize) -> bool {
        len < self.capacity_of(buckets) / 8
    }

    /// The size to shrink to, if removals have left the table sparse. It is at least `floor`.
    pub(crate) fn after_removals(self, buckets: usize, len: usize, floor: usize) -> Option<usize> {
        if !self.is_sparse(buckets, len) {
            return None;
        }
        self.to_fit(buckets, 2 * len, floor.max(SMALL_BUCKETS))
    }

    /// The next step towards the least size for `len` entries, if the table is larger than that.
    pub(crate) fn to_fit(self, buckets: usize, len: usize, floor: usize) -> Option<usize> {
        let fitting = self.buckets_for(len).ok()?.max(floor);
        let smaller = fitting.max(buckets / MAX_SHRINK);
        (smaller < buckets).then_some(smaller)
    }
}

/// Mixed hashes, both ends included.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub first: u64,
    pub last: u64,
}

impl Span {
    #[inline]
    pub fn contains(self, mixed: u64) -> bool {
        (self.first..=self.last).contains(&mixed)
    }

    #[inline]
    pub fn covers(self, other: Self) -> bool {
        self.first <= other.first && other.last <= self.last
    }

    /// What is left of it after `bucket`, which holds its first hash.
    #[inline]
    pub fn after(self, bucket: Self) -> Option<Self> {
        (bucket.last < self.last).then(|| Self {
            first: bucket.last + 1,
            ..self
        })
    }
}

/// Where a hash lands. The top bits of its mix choose the bucket, so a bucket is a run of mixed hashes
/// in a table of any size.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// The same in the tables that replace each other, and different between maps, so that one
    /// map's order of iteration does not crowd another's buckets.
    pub seed: u64,
    shift: u32,
    /// For how many removals the length is looked at once: often enough to notice well before the map
    /// is empty. It is a power of two.
    pub removals_per_look: u32,
}

impl Shape {
    /// For `len` buckets, a power of two, and a seed that is still to be chosen.
    pub fn new(len: usize) -> Self {
        assert!(len >= MIN_BUCKETS && len.is_power_of_two());
        Self {
            seed: 0,
            shift: u64::BITS - len.ilog2(),
            removals_per_look: (len / 8).clamp(1, 256) as u32,
        }
    }

    /// Chooses the seed of a map's first table.
    pub fn seed_afresh(&mut self) {
        self.seed = self.mix(serial_number().wrapping_mul(0x9e37_79b9_7f4a_7c15));
    }

    #[inline]
    pub fn bits(&self) -> u32 {
        u64::BITS - self.shift
    }

    #[inline]
    pub fn len(&self) -> usize {
        1 << self.bits()
    }

    /// Whether the table outgrows the nearest caches, so that a bulk call gains by loading ahead.
    #[inline]
    pub fn is_large(&self) -> bool {
        TINY || self.bits() > 10
    }

    /// Spreads every bit of `hash` over the bucket index and the tag.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn mix(&self, hash: u64) -> u64 {
        if LOOM {
            // A model places its keys itself, the same way in every execution.
            return hash;
        }
        // Both factors vary. With a constant one, evenly spaced hashes would stay so, and may crowd.
        let other = hash.swap_bytes() ^ 0x9e37_79b9_7f4a_7c15;
        let product = u128::from(hash ^ self.seed) * u128::from(other);
        product as u64 ^ (product >> 64) as u64
    }

    /// It is below `len`.
    #[inline]
    pub fn index(&self, mixed: u64) -> usize {
        (mixed >> self.shift) as usize
    }

    /// The mixed hashes of a bucket.
    #[inline]
    pub fn span(&self, index: usize) -> Span {
        let first = (index as u64) << self.shift;
        let last = first | ((1 << self.shift) - 1);
        Span { first, last }
    }

    /// The buckets of `previous` that the one at `index` gets its entries from.
    pub fn sources(&self, previous: &Self, index: usize) -> Range<usize> {
        let Span { first, last } = self.span(index);
        previous.index(first)..previous.index(last) + 1
    }
}

/// A number that no other map has had, to make a seed from.
pub fn serial_number() -> u64 {
    /// A thread takes this many at once, so that new maps share no cache line.
    const BLOCK: u64 = 1 << 16;
    static NEXT_BLOCK: unordered::AtomicU64 = unordered::AtomicU64::new(0);
    std::thread_local! {
        static NEXT: Cell<u64> = const { Cell::new(0) };
    }

    if NEXT.get().is_multiple_of(BLOCK) {
        NEXT.set(NEXT_BLOCK.fetch_add(BLOCK, Relaxed));
    }
    NEXT.replace(NEXT.get() + 1)
}

/// How much of a size hint to make room for, in a map of `len` entries. A hint may be false.
pub fn trusted(hint: usize, len: usize) -> usize {
    hint.min(len.saturating_mul(15).max(if TINY { 64 } else { 1 << 14 }))
}

/// The error of `try_reserve`: the capacity is too large to express, or the allocator refused it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TryReserveError(pub(crate) Option<Layout>);

/// The capacity is too large to express.
pub const OVERFLOW: TryReserveError = TryReserveError(None);

/// Fails as std's collections do. As a method it would be part of the maps' API.
pub fn raise<T>(error: TryReserveError) -> T {
    match error.0 {
        Some(layout) => alloc::handle_alloc_error(layout),
        None => panic!("capacity overflow"),
    }
}

impl fmt::Display for TryReserveError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(layout) => write!(
                f,
                "the allocator refused a table of {} bytes",
                layout.size()
            ),
            None => f.write_str("capacity overflow"),
        }
    }
}

impl std::error::Error for TryReserveError {}

#[cfg(all(test, not(any(miri, hazptr_loom))))]
mod tests {
    use super::Shape;

    #[test]
    fn evenly_spaced_hashes_crowd_little_more_than_random_ones() {
        const BUCKETS: usize = 1 << 13;

        for shift in 0..50 {
            let (mut shape, mut counts) = (Shape::new(BUCKETS), [0_usize; BUCKETS]);
            shape.seed = shape.mix(shift);
            (0..BUCKETS as u64).for_each(|key| counts[shape.index(shape.mix(key << shift))] += 1);
            // A random hash shares its bucket with one other, on average.
            let others: usize = counts.iter().map(|count| count * count - count).sum();
            assert!(others < BUCKETS * 7 / 5, "{others} for a shift of {shift}");
        }
    }
}
