//! Lock-free Michael-Scott queues on hazard pointers.
//!
//! All are linearizable, and serve any number of producers and consumers.
//!
//! | Type | Layout | Pick it |
//! |---|---|---|
//! | [`Queue`] | a list of array segments | by default, and in place of crossbeam's `SegQueue` |
//! | [`BoundedQueue`] | the same, with a capacity | to push back on producers, and in place of crossbeam's `ArrayQueue` |
//! | [`MsQueue`] | a node per value | to study the algorithm, or for very many short queues |
//!
//! ```
//! use hazptr_ms_queue::Queue;
//!
//! static EVENTS: Queue<&str> = Queue::new();
//!
//! let producer = std::thread::spawn(|| {
//!     EVENTS.push("opened");
//!     EVENTS.push("closed");
//! });
//! producer.join().unwrap();
//! assert_eq!(Vec::from_iter(EVENTS.drain()), ["opened", "closed"]);
//! ```
//!
//! # Features
//!
//! - `std` (default): per-thread hazard pointers and a node pool, which make operations several
//!   times faster. Without it the crate needs `alloc` and 64-bit atomics.
//! - `crossbeam-names`: `SegQueue` and `ArrayQueue` as second names of [`Queue`] and [`BoundedQueue`],
//!   so that the crate can stand in for crossbeam-queue.
//! - `alloc`: changes nothing. It is there for manifests that ask crossbeam-queue for it.

#![no_std]

mod block;
mod bounded;
mod cell;
mod line;
pub mod ms_queue;
pub mod queue;
mod segment;
mod traits;

#[doc(inline)]
pub use {bounded::BoundedQueue, ms_queue::MsQueue, queue::Queue};

#[cfg(feature = "crossbeam-names")]
#[doc(no_inline)]
pub use {bounded::BoundedQueue as ArrayQueue, queue::Queue as SegQueue};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
