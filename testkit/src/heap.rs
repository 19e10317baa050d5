//! Allocators for tests.

mod counting;

pub use counting::Counting;
