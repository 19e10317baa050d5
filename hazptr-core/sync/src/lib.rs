//! One shim over `core` and loom, so that algorithms carry no `cfg`s.
//!
//! It is not API: it serves the hazptr crates alone, and may change in any release.
//!
//! | Build | Atomics |
//! |---|---|
//! | default | `core`'s |
//! | `--cfg hazptr_loom`, with the feature `loom` | loom's |
//! | `--cfg hazptr_hooks` | `core`'s, reporting each step to a test |

#![no_std]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

mod contention;
pub mod fork;
#[cfg(hazptr_hooks)]
pub mod hooks;
#[cfg(feature = "std")]
pub mod lifetime;
#[cfg(hazptr_loom)]
pub mod model;
#[cfg(not(hazptr_loom))]
mod native;
mod prefetch;

#[cfg(hazptr_loom)]
pub use model::{
    Backoff, UnsafeCell, dealloc, handshake, housekeeping, is_housekeeping_on, seq_cst_edge,
};
#[cfg(not(hazptr_loom))]
pub use native::{
    Backoff, UnsafeCell, dealloc, handshake, housekeeping, is_housekeeping_on, seq_cst_edge,
};

#[cfg(not(hazptr_loom))]
pub use core::sync::atomic::compiler_fence;
#[cfg(hazptr_loom)]
pub use model::kernel::compiler_fence;

#[cfg(not(any(hazptr_loom, hazptr_hooks)))]
use core::sync::atomic;
#[cfg(hazptr_hooks)]
use hooks as atomic;
#[cfg(hazptr_loom)]
use model::atomic;

pub use atomic::{
    AtomicBool, AtomicIsize, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize, fence,
};
pub use contention::Contention;
pub use core::sync::atomic::Ordering;
pub use crossbeam_utils::CachePadded;
pub use prefetch::{prefetch, prefetch_to_write};

#[cfg(feature = "std")]
pub use crate::__per_thread as per_thread;
pub use crate::{
    __array as array, __const_fn as const_fn, __global as global, __padded_static as padded_static,
};

/// Atomics that order nothing: statistics, hints, settings and fields with a single user. Loom
/// does not model them, which keeps its state space small.
pub mod unordered {
    #[cfg(not(hazptr_hooks))]
    use core::sync::atomic;

    #[cfg(hazptr_hooks)]
    use crate::hooks::watched as atomic;

    pub use atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize};
}

/// Atomics that loom models, but that are too frequent to count as steps for a test's hook.
pub mod unhooked {
    #[cfg(hazptr_loom)]
    pub use crate::AtomicU64;
    #[cfg(not(hazptr_loom))]
    pub use crate::unordered::AtomicU64;
}

/// What a thread is about to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// An atomic access or a fence.
    Step,
    /// Take a hazard pointer.
    Acquire,
    /// Drop a hazard pointer.
    Release,
    /// Use a thread-local of the core.
    ThreadLocal,
}

/// Tells a test's hook of `event`. Without hooks it does nothing.
#[inline]
pub fn report(event: Event) {
    #[cfg(hazptr_hooks)]
    hooks::report(event);
    let _ = event;
}

/// Whether this is a loom build.
pub const LOOM: bool = cfg!(hazptr_loom);

/// Whether thresholds shrink, so that a checker meets scans and resizes within a few operations.
pub const TINY: bool = cfg!(any(hazptr_loom, hazptr_tiny, miri));
