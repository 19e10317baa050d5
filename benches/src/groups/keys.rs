//! The keys of the map workloads, and how they are drawn. A key is known by its index, which is
//! also its value in the map.

use std::borrow::Borrow;
use std::hash::Hash;

pub(crate) type Hasher = foldhash::fast::RandomState;

/// A set of distinct keys.
pub(crate) trait Keys: Send + Sync + 'static {
    type Key: Borrow<Self::Query> + Hash + Ord + Clone + Send + Sync + 'static;
    type Query: ToOwned<Owned = Self::Key> + Hash + Ord + ?Sized;

    fn new(count: u64) -> Self;
    fn query(&self, index: u64) -> impl Borrow<Self::Query>;
}

/// Integers with no pattern that a hasher could be lucky or unlucky with.
pub(crate) struct Integers;

impl Keys for Integers {
    type Key = u64;
    type Query = u64;

    fn new(_count: u64) -> Self {
        Self
    }

    #[inline(always)]
    fn query(&self, index: u64) -> impl Borrow<u64> {
        scramble(index)
    }
}

/// A one-to-one mix.
#[inline(always)]
pub(crate) fn scramble(index: u64) -> u64 {
    let product = index.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ (product >> 32)
}

/// Strings of twelve bytes. They lie end to end, so that fetching one touches little memory.
pub(crate) struct Strings(String);

impl Keys for Strings {
    type Key = String;
    type Query = str;

    fn new(count: u64) -> Self {
        Self((0..count).map(|i| format!("user{i:08}")).collect())
    }

    #[inline(always)]
    fn query(&self, index: u64) -> impl Borrow<str> {
        let start = 12 * index as usize;
        &self.0[start..start + 12]
    }
}

/// An index below `count`, from the upper half of `random`.
#[inline(always)]
pub(crate) fn uniform(random: u64, count: u64) -> u64 {
    ((random >> 32) * count) >> 32
}

/// A million indices below `count`, drawn by Zipf's law with YCSB's exponent, 0.99.
pub(crate) fn zipf(count: u64) -> Vec<u32> {
    let mut total = 0.0;
    let cumulative: Vec<f64> = (1..=count)
        .map(|rank| {
            total += (rank as f64).powf(-0.99);
            total
        })
        .collect();
    let draw = |turn| {
        let point = total * (scramble(scramble(turn)) as f64 / u64::MAX as f64);
        cumulative.partition_point(|&below| below < point) as u32
    };
    (0..1 << 20).map(draw).collect()
}
