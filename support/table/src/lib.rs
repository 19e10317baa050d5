//! What the hashed hazptr maps share. It has no API, and may change in any release.
//!
//! | Module | Holds |
//! |---|---|
//! | `raw` | the lock-free table under `HashMap` and `LockMap` |
//! | `resize`, `shares` | the one resize driver, and how threads divide its work |
//! | `sizing` | a table's size, and where a hash lands |
//! | `block` | a table's memory |
//! | `order`, `route` | the order in which to visit buckets, and a walk's way beside writers |
//! | `regions` | the parts of a reserved table that a walk can pass over |
//! | `batch` | many lookups or insertions at once |
//!
//! `raw` builds on the others, as do `InlineMap` and `SplitOrderedMap`, whose buckets are their own.

#![allow(
    clippy::len_without_is_empty,
    clippy::new_without_default,
    reason = "it has only what the maps use"
)]

#[doc(hidden)]
pub mod batch;
#[doc(hidden)]
pub mod block;
#[doc(hidden)]
pub mod order;
#[doc(hidden)]
pub mod raw;
#[doc(hidden)]
pub mod regions;
#[doc(hidden)]
pub mod resize;
#[doc(hidden)]
pub mod route;
#[doc(hidden)]
pub mod shares;
#[doc(hidden)]
pub mod sizing;

pub use sizing::TryReserveError;
