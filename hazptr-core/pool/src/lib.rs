//! A bounded pool of nodes, faster than the allocator for what containers allocate and retire.
//!
//! Users reach it as `hazptr_core::pool`, which documents it.
//!
//! ```text
//! free --> the thread's open batch --> its spare batch --> the depot --> the allocator
//! alloc <-- the same places, in the same order
//! ```
//!
//! Every node is a block of the global allocator, so any thread can give any node back to it.

#![no_std]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

core::cfg_select! {
    all(feature = "std", not(any(hazptr_sanitized, hazptr_loom, miri))) => {
        mod cache;
        mod class;
        mod depot;
    }
    _ => {
        #[path = "off.rs"]
        mod cache;
    }
}

use core::alloc::Layout;

#[doc(hidden)]
pub use cache::{register, trim};

/// Moves `value` to the heap. Every node has an address of its own, even if `T` is zero-sized.
#[inline]
#[must_use]
pub fn alloc<T>(value: T) -> *mut T {
    let node = alloc_uninit::<T>();
    // SAFETY: the memory is new and fits a `T`.
    unsafe { node.write(value) };
    node
}

/// As [`alloc()`], but leaves the memory for the caller to fill.
#[inline]
#[must_use]
pub fn alloc_uninit<T>() -> *mut T {
    cache::take().unwrap_or_else(|| from_allocator(const { own_layout::<T>() }).cast())
}

/// Frees a node without dropping its contents.
///
/// # Safety
///
/// `node` came from [`alloc()`] or [`alloc_uninit`] for this `T`, and is not used again.
#[inline]
pub unsafe fn free<T>(node: *mut T) {
    // SAFETY: the caller gives the node up. If its type is not pooled, it has its own layout.
    unsafe {
        if !cache::give(node) {
            hazptr_sync::dealloc(node.cast(), const { own_layout::<T>() });
        }
    }
}

/// Drops a node's contents and frees it, even if the destructor panics.
///
/// # Safety
///
/// As for [`free`], and the node holds a valid `T`.
#[inline]
pub unsafe fn destroy<T>(node: *mut T) {
    struct FreeOnDrop<T>(*mut T);

    impl<T> Drop for FreeOnDrop<T> {
        #[inline]
        fn drop(&mut self) {
            // SAFETY: the contract of `destroy`.
            unsafe { free(self.0) }
        }
    }

    let node = FreeOnDrop(node);
    // SAFETY: the caller gives up a valid `T`.
    unsafe { node.0.drop_in_place() };
}

/// The layout of a `T` that is not pooled. Even a zero-sized one gets an address of its own.
const fn own_layout<T>() -> Layout {
    if size_of::<T>() > 0 {
        return Layout::new::<T>();
    }
    match Layout::from_size_align(1, align_of::<T>()) {
        Ok(layout) => layout,
        Err(_) => unreachable!(),
    }
}

#[inline]
fn from_allocator(layout: Layout) -> *mut u8 {
    // SAFETY: no layout here has size zero.
    let node = unsafe { alloc::alloc::alloc(layout) };
    if node.is_null() {
        alloc::alloc::handle_alloc_error(layout);
    }
    node
}
