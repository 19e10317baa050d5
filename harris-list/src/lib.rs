//! A lock-free ordered map and set: the Harris-Michael list on hazard pointers.
//!
//! [`ListMap`] and [`ListSet`] keep their entries sorted in a linked list. They allocate nothing
//! while empty and can be built in a `static`. A lookup takes linear time, so they suit tens of
//! keys; for thousands, use `hazptr-tree-map`.
//!
//! ```
//! use hazptr_harris_list::ListMap;
//!
//! static ROUTES: ListMap<u16, &str> = ListMap::new();
//!
//! std::thread::scope(|scope| {
//!     scope.spawn(|| ROUTES.insert(443, "https"));
//!     scope.spawn(|| ROUTES.insert(80, "http"));
//! });
//!
//! let names: Vec<_> = ROUTES.values().map(|name| *name).collect();
//! assert_eq!(names, ["http", "https"]);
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

pub mod map;
#[doc(hidden)]
pub mod raw;
pub mod set;

pub use equivalent::Comparable;
pub use hazptr_core::Guard;
pub use hazptr_entry::{Computed, OccupiedError, Operation, Ref};
#[doc(inline)]
pub use map::ListMap;
#[doc(inline)]
pub use set::ListSet;

#[cfg(feature = "serde")]
hazptr_entry::internal::ordered_serde!(ListMap, ListSet);

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
