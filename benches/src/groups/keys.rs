//! The keys of the map workloads, and how they are drawn. A key is known by its index, which is
//! also its value in the map.

use std::borrow::Borrow;
use std::hash::Hash;

pub(crate) type Hasher = foldhash::fast::RandomState;

/// A set of distinct keys.
pub(crate) trait Keys: Send + Sync + 'static {
    type Key: Borrow<Self::Query> + Hash + Ord + Clone + Send + Sync + 'static;
    type Query: ToOwned<Owned = Self::Key> + Hash + Ord + ?Sized;

    fn query(index: u64) -> impl Borrow<Self::Query>;
}

/// Integers with no pattern that a hasher could be lucky or unlucky with.
pub(crate) struct Integers;

impl Keys for Integers {
    type Key = u64;
    type Query = u64;

    #[inline(always)]
    fn query(index: u64) -> impl Borrow<u64> {
        scramble(index)
    }
}

/// A one-to-one mix.
#[inline(always)]
pub(crate) fn scramble(index: u64) -> u64 {
    let product = index.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ (product >> 32)
}

/// Strings of sixteen bytes. They are spelt on the stack, as fetching one would cost a cache miss.
pub(crate) struct Strings;

struct Spelt([[u8; 8]; 2]);

impl Borrow<str> for Spelt {
    fn borrow(&self) -> &str {
        // SAFETY: `query` writes only ASCII.
        unsafe { str::from_utf8_unchecked(self.0.as_flattened()) }
    }
}

impl Keys for Strings {
    type Key = String;
    type Query = str;

    #[inline(always)]
    fn query(index: u64) -> impl Borrow<str> {
        // Each of the low eight hexadecimal digits becomes a letter from `a` to `p`.
        let digits = (index & 0x0f0f_0f0f) | (index & 0xf0f0_f0f0) << 28;
        let letters = digits + u64::from_le_bytes([b'a'; 8]);
        Spelt([*b"account:", letters.to_le_bytes()])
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
