//! dashmap 6's API with one lock per entry, on a lock-free table.
//!
//! ```
//! use hazptr_lock_map::LockMap;
//!
//! let visitors: LockMap<&str, Vec<&str>> = LockMap::new();
//! std::thread::scope(|scope| {
//!     scope.spawn(|| visitors.entry("home").or_default().push("ada"));
//!     scope.spawn(|| visitors.entry("home").or_default().push("grace"));
//! });
//! let (_, names) = visitors.remove("home").unwrap();
//! assert_eq!(names.len(), 2);
//! ```
//!
//! [`DashMap`] and [`DashSet`] are second names, and every module has the path that it has in
//! dashmap. Only its `raw-api` and `typesize` features have no counterpart.
//!
//! # What waits
//!
//! This is the one hazptr container that is **not lock-free**. An operation on a key waits only for a
//! guard on that entry: a read for a writer's guard, and a write for any. Each method says
//! which it is. A thread may take a second read guard while a writer waits, so a steady overlap of
//! readers can starve that entry's writers.
//!
//! As with any lock, a thread that writes to an entry on which it holds a guard waits for ever, and
//! two threads must not take guards on two entries in opposite orders.
//!
//! # Walks that yield guards
//!
//! An iterator's caller may keep the guards that it yields, beside other threads that do the same. For
//! that, guards from `iter_mut` are live on one thread's walks at a time: a step of `iter_mut` waits until
//! the guards from other threads' iterators are dropped, and a step of `iter` until those from another
//! thread's `iter_mut` are. Such walks take turns, of a whole walk unless it pauses. A new `iter` waits
//! behind an `iter_mut` that is waiting, and so for the walks ahead of that one. A walk belongs to the thread that took its first step.
//!
//! An iterator without a live guard holds up nobody, and walks by `iter` nest. A thread that keeps guards
//! from an iterator must drop them before it steps another, if either one is an `iter_mut`.
//!
//! `retain`, `alter_all`, `clear`, `Clone`, `Debug` and serialising hold one entry at a time, and wait for
//! that entry alone. So several threads can change all values side by side with `retain` or `alter_all`.
//!
//! The parts of a parallel iterator take their locks side by side. To keep its guards beside another
//! walk, call `collect` on the iterator itself, which takes them on one thread, and adapt the result.
//!
//! # Order
//!
//! The iterators, `retain`, `alter_all` and the read-only view all go through an unchanged map in one
//! order. A removal or a resize may change it for the walks that begin afterwards.
//!
//! # What odd uses cost
//!
//! | Use | Cost |
//! |---|---|
//! | keys with the same 64-bit hash, as under a constant hasher | they share a lock, and are searched one by one |
//! | a panic in a closure, or in `Hash`, `Eq` or `Drop` | none: the lock is released, and there is no poisoning. A panic in [`alter`](LockMap::alter) removes that entry, as its value is gone |
//! | serialising a large map | memory for a copy of the entries in serde's terms, from which the format gets an exact length. No lock is held while the format writes |
//! | `mem::forget` of a guard | that entry stays locked, and one hazard pointer stays taken. One from an iterator also holds up other walks for good. The map still drops everything |
//! | `mem::forget` of the map | its entries leak. No destructor runs later |
//! | calls from a global allocator's hook | the map allocates, so the hook has to ignore its own allocations, as with dashmap. A thread's first use allocates too. Waiting for a lock does not |
//!
//! Keys and values need no `'static` and no `Clone`. They are dropped by the call that removes them,
//! and no call runs another container's destructor.

mod futex;
mod gate;
pub mod iter;
pub mod iter_set;
mod lock;
mod map;
pub mod mapref;
mod node;
mod pairs;
#[cfg(feature = "rayon")]
pub mod rayon;
mod read_only;
#[cfg(feature = "serde")]
mod serde;
mod set;
pub mod setref;
mod traits;
pub mod try_result;

pub use hazptr_table::TryReserveError;
pub use map::LockMap;
#[doc(no_inline)]
pub use map::LockMap as DashMap;
pub use mapref::entry::{Entry, OccupiedEntry, VacantEntry};
pub use read_only::ReadOnlyView;
pub use set::LockSet;
#[doc(no_inline)]
pub use set::LockSet as DashSet;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
