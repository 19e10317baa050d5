//! A lock-free ordered map and set: a B+-tree on hazard pointers, in which a write copies one leaf.
//!
//! [`TreeMap`] and [`TreeSet`] take logarithmic time, iterate both ways, allocate nothing until the first insert
//! and can be built in a `static`. Keys and values have to be `Clone`: [`TreeMap`] says what follows from that.
//!
//! Sessions that expire, which any thread may add or sweep:
//!
//! ```
//! use hazptr_tree_map::TreeMap;
//! use std::sync::Arc;
//!
//! // By deadline, and then by the session's id.
//! static EXPIRY: TreeMap<(u64, u32), Arc<str>> = TreeMap::new();
//!
//! std::thread::scope(|scope| {
//!     for (deadline, id, user) in [(250, 1, "ada"), (40, 2, "bob"), (90, 3, "eve")] {
//!         scope.spawn(move || drop(EXPIRY.insert((deadline, id), user.into())));
//!     }
//! });
//! let now = 100;
//! assert_eq!(EXPIRY.remove_range(..(now, 0)), 2);
//! assert_eq!(&**EXPIRY.front().unwrap(), "ada");
//! ```
//!
//! # Features
//!
//! - `std` (default): thread-local hazard pointers, the node pool and fence-free reads. Without it
//!   the crate needs only `alloc`, and a map's drop does not wait for a destructor that another
//!   thread is running.
//! - `serde`: `Serialize` and `Deserialize`, in the form of `BTreeMap` and `BTreeSet`.

#![no_std]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

pub mod map;
#[cfg(feature = "serde")]
mod serde;
pub mod set;
mod tree;

pub use equivalent::Comparable;
pub use hazptr_core::Guard;
pub use hazptr_entry::{Computed, OccupiedError, Operation, Ref};
#[doc(inline)]
pub use map::TreeMap;
#[doc(inline)]
pub use set::TreeSet;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
