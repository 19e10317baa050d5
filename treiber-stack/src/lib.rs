//! A lock-free Treiber stack on hazard pointers.
//!
//! ```
//! use hazptr_treiber_stack::Stack;
//!
//! static FINISHED: Stack<u32> = Stack::new();
//!
//! std::thread::scope(|scope| {
//!     for job in 1..=4 {
//!         scope.spawn(move || FINISHED.push(job));
//!     }
//! });
//! assert_eq!(FINISHED.take_all().sum::<u32>(), 10);
//! ```
//!
//! # Features
//!
//! - `std` (default): per-thread hazard pointers and a node pool, which make operations several
//!   times faster. Without it the crate needs `alloc` and 64-bit atomics.

#![no_std]

mod iter;
mod stack;
mod traits;

pub use iter::{Drain, IntoIter};
pub use stack::Stack;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
