//! The zeroed memory of a table.
//!
//! It comes from the global allocator, where a profiler and a leak checker see it. With glibc a large block
//! is fresh from the kernel, and its pages take no memory until they are written. Huge pages undo that.

use std::alloc::{self, Layout};

use crate::sizing::TryReserveError;

/// Whether a table's first access to a bucket had better be a write. A read would map the kernel's page
/// of zeroes, and replacing that interrupts every other thread.
#[inline]
pub fn may_be_fresh(bytes: usize) -> bool {
    bytes >= 128 << 10
}

/// A block of zeroes, whose size is not zero. With a large alignment, the system's allocator would
/// write every page of it, so tables align themselves by hand.
pub fn zeroed(layout: Layout) -> Result<*mut u8, TryReserveError> {
    assert!(layout.size() > 0);
    // SAFETY: the size is not zero.
    let block = Some(unsafe { alloc::alloc_zeroed(layout) }).filter(|block| !block.is_null());
    block.ok_or(TryReserveError(Some(layout)))
}
