//! The order in which the hashed maps visit their buckets.
//!
//! Programs remove what an iterator gives them first: a cache evicts it, or `retain` keeps only it.
//! In the order of the hashes, that would leave the rest crowded in a few buckets, and the next
//! iterator with a long way to the first of them. So any run of this order is spread evenly over the
//! table, and each removal chooses the order anew. An unchanged map keeps its order.

use hazptr_core::sync::LOOM;

use crate::sizing::Span;

/// The bits of a bucket's index that choose its set in a first-level cache.
pub(crate) const SET_BITS: u32 = 6;

/// Visits each number below a power of two once.
#[derive(Clone, Copy, Debug)]
pub struct Order {
    bits: u32,
    /// A counter with an odd stride runs through all values of its low bits in turn. Reversed, those
    /// choose the half of the table, the quarter, and so on.
    counter: u64,
    stride: u64,
    left: usize,
}

impl Order {
    pub const DONE: Self = Self {
        bits: 1,
        counter: 0,
        stride: 1,
        left: 0,
    };

    /// The order of `1 << bits` buckets in a map that has seen this many removals.
    pub fn new(bits: u32, removals: u64) -> Self {
        // A model has to know the order.
        let mixed = if LOOM {
            0
        } else {
            removals.wrapping_mul(0x9e37_79b9_7f4a_7c15)
        };
        let mixed = (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = mixed ^ mixed >> 32;
        Self {
            bits,
            counter: mixed,
            stride: mixed.rotate_left(32) | 1,
            left: 1 << bits,
        }
    }

    /// The `bits` that it was made with.
    pub fn bits(&self) -> u32 {
        self.bits
    }

    /// The next bucket's mixed hashes.
    #[inline]
    pub fn next_span(&mut self) -> Option<Span> {
        let first = (self.next()? as u64) << (u64::BITS - self.bits);
        let last = first | u64::MAX >> self.bits;
        Some(Span { first, last })
    }

    /// What it will yield after `steps` others, if it goes that far.
    #[inline]
    pub fn peek(&self, steps: usize) -> Option<usize> {
        if steps >= self.left {
            return None;
        }
        let counter = self
            .counter
            .wrapping_add(self.stride.wrapping_mul(steps as u64));
        let index = counter.reverse_bits().unbounded_shr(u64::BITS - self.bits) as usize;
        // Successive indices differ only in their top bits, so their buckets would share one set of the
        // cache and evict what has been prefetched. Folding those bits down keeps the spread.
        Some(index ^ index >> (self.bits.max(2 * SET_BITS) - SET_BITS))
    }

    /// Passes over buckets until `is_wanted` accepts the counter. Reversed, its low bits are the top
    /// ones of the bucket's index, down to the last `SET_BITS`.
    #[inline]
    pub(crate) fn skip_until(&mut self, is_wanted: impl Fn(u64) -> bool) {
        let (mut counter, mut left) = (self.counter, self.left);
        while left > 0 && !is_wanted(counter) {
            (counter, left) = (counter.wrapping_add(self.stride), left - 1);
        }
        (self.counter, self.left) = (counter, left);
    }

    /// Splits off the second half, unless only one bucket is left. The work per entry may be slow.
    pub fn split(&mut self) -> Option<Self> {
        if self.left < 2 {
            return None;
        }
        let mut second = *self;
        self.left /= 2;
        second.left -= self.left;
        second.counter = self
            .counter
            .wrapping_add(self.stride.wrapping_mul(self.left as u64));
        Some(second)
    }
}

impl Iterator for Order {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let index = self.peek(0)?;
        (self.counter, self.left) = (self.counter.wrapping_add(self.stride), self.left - 1);
        Some(index)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Order {}

#[cfg(test)]
mod tests {
    use super::Order;

    #[test]
    fn any_run_visits_each_part_of_the_table_once() {
        let (sizes, orders, large) = if cfg!(miri) { (5, 2, 6) } else { (10, 20, 14) };
        let small = (0..sizes).flat_map(|bits| (0..orders).map(move |removals| (bits, removals)));
        for (bits, removals) in small.chain([(large, 1)]) {
            let order = Vec::from_iter(Order::new(bits, removals));
            assert_eq!(order.len(), 1 << bits);
            let step = if bits < 10 { 7 } else { 263 };
            for coarse in 0..=bits {
                for run in order.windows(1 << coarse).step_by(step) {
                    let mut parts =
                        Vec::from_iter(run.iter().map(|index| index >> (bits - coarse)));
                    parts.sort_unstable();
                    assert!(parts.into_iter().eq(0..1 << coarse));
                }
            }
        }
    }
}
