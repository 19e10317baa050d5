//! Allocators for tests.

mod counting;
#[cfg(unix)]
mod lock_free;

pub use counting::Counting;
#[cfg(unix)]
pub use lock_free::LockFree;
