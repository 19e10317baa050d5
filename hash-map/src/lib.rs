//! Lock-free hash maps and a hash set on hazard pointers.
//!
//! | Type | For |
//! |---|---|
//! | [`HashMap`], [`HashSet`] | everyday use: cache-line buckets, and a table that grows and shrinks |
//! | [`InlineMap`] | speed, if keys and values are small and plain: they lie in the table itself |
//! | [`SplitOrderedMap`] | study: Shalev and Shavit's split-ordered list |
//!
//! No thread ever waits for another, resizes included, and a reader that sleeps keeps only its own
//! entry from being freed. There is nothing to pin or register.
//!
//! ```
//! use hazptr_hash_map::HashMap;
//!
//! let ages = HashMap::new();
//! ages.insert("Ada", 36);
//!
//! let ada = ages.get("Ada").unwrap();
//! ages.update("Ada", |age| age + 1); // A guard never blocks a write.
//! assert_eq!((*ada, *ages.get("Ada").unwrap()), (36, 37));
//! ```
//!
//! # Features
//!
//! - `serde`: the maps and the set, in the form of std's `HashMap` and `HashSet`.
//! - `rayon`: parallel iteration, extend and collect for [`HashMap`] and [`HashSet`].

// The textbook map.
pub mod split_ordered;
#[doc(inline)]
pub use split_ordered::SplitOrderedMap;

// The tuned map and its set.
pub mod map;
pub mod set;

// The map of small plain entries.
pub mod inline;
#[doc(inline)]
pub use inline::{InlineComputed, InlineMap};

#[cfg(feature = "rayon")]
pub mod rayon;
#[cfg(feature = "serde")]
mod serde;

pub use bytemuck::NoUninit;
pub use equivalent::Equivalent;
pub use hazptr_core::Guard;
pub use hazptr_entry::{OccupiedError, Ref};
pub use hazptr_table::TryReserveError;
#[doc(inline)]
pub use map::{Computed, HashMap, Operation, Taken};
#[doc(inline)]
pub use set::HashSet;

/// Keys whose hashes collide have no order, so a search passes all but the one that it seeks.
#[inline]
fn compare<K, Q: ?Sized + Equivalent<K>>(listed: &K, sought: &Q) -> std::cmp::Ordering {
    if sought.equivalent(listed) {
        std::cmp::Ordering::Equal
    } else {
        std::cmp::Ordering::Less
    }
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
