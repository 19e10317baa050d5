//! Hazard pointers with fence-free reads and bounded garbage.
//!
//! Maged Michael, "Hazard Pointers: Safe Memory Reclamation for Lock-Free Objects", 2004.
//!
//! A reader **protects** an object by writing its address to a **slot** and checking that the
//! object is still linked. A writer that unlinks an object **retires** it. Now and then a writer
//! **scans** the slots, and **reclaims** each retired object that no slot names.
//!
//! ```
//! use hazptr_core::{Domain, HazardPointer};
//! use std::sync::atomic::{AtomicPtr, Ordering::AcqRel};
//!
//! let shared = AtomicPtr::new(Box::into_raw(Box::new(7)));
//!
//! let mut hazard = HazardPointer::new();
//! let seen = hazard.protect(&shared);
//!
//! let old = shared.swap(std::ptr::null_mut(), AcqRel);
//! // SAFETY: `old` is a box that the swap has just unlinked.
//! unsafe { Domain::global().retire(old) };
//! Domain::global().reclaim();
//!
//! // SAFETY: `hazard` protects it still.
//! assert_eq!(unsafe { *seen }, 7);
//! ```
//!
//! | To | Use |
//! |---|---|
//! | read shared objects | [`HazardPointer`], [`Guard`] |
//! | free them | [`Domain::retire`], [`Retired`], [`pool`] |
//! | do both without `unsafe` | [`Atomic`] |
//! | build a container whose values drop on time | [`Home`], [`Cohort`] |
//! | watch and tune a process | [`Stats`], [`Policy`], [`use_fences`], `Reclaimer` |
//! | work in a signal handler | [`Domain::reserve`] |
//!
//! # A thread's first use
//!
//! It registers the thread, which is not lock-free: it allocates, and installs an exit hook in the C
//! library. The first threads also read the environment, and one registers the process with the
//! kernel's barrier, which can take milliseconds. A thread that must never wait can take and drop a
//! [`HazardPointer`] when it starts.
//!
//! # Plugins
//!
//! A shared library that links this crate has a **copy** of its own, in which [`Domain::global`] is another
//! domain. So a structure of your own that two copies share needs a [`Home`] or a private domain. The manual's
//! page on rare cases has the rules for programs.
//!
//! # Features
//!
//! - `std` (default): thread-local slots and lists, the node pool, the asymmetric barrier, the age limit
//!   and the reclaimer thread. Without it the crate needs `alloc` and 64-bit atomics. It then cannot tell a
//!   destructor's call from another thread's, so [`Domain::reclaim`] and a [`Cohort`]'s drop never
//!   wait, and scans that destructors start are nested without a limit.
//! - `background`: `Reclaimer`, a thread that takes scans off the writers.

#![no_std]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

#[cfg(not(target_has_atomic = "64"))]
compile_error!("hazptr needs 64-bit atomics, so that its stamps never wrap");

// `hazptr_sync` gives `core`'s atomics, or a checker's. Its other names matter only to checkers, so read past them:
//
// - `handshake(f)` and `housekeeping(f)` just call `f`. Loom may run it as one step, to keep its models small.
// - `unordered` atomics order nothing, so loom leaves them out. `unhooked` ones are no steps for a test's hook.
// - `seq_cst_edge()` does nothing. It gives loom the order that `SeqCst` accesses have on real machines.
// - `LOOM` and `TINY` are false, except under checkers, which want small thresholds.

// The layers, from the bottom up. Each imports only from those before it.
mod platform;

mod plugins;
mod protect;

mod retire;

mod state;

mod reclaim;
mod stats;
mod trap;

mod domain;

mod handles;

mod container;

/// A bounded pool of nodes, faster than the allocator for what containers allocate and retire.
///
/// Each thread keeps at most 48 KiB of freed nodes. Further ones go to a shared depot of at most
/// 1 MiB per size, where a thread that only allocates finds what another only frees, and beyond
/// that back to the allocator. The pool is off without `std`, and under sanitizers, Miri and
/// valgrind's memcheck, from which it would hide every use-after-free.
///
/// ```
/// use hazptr_core::pool;
///
/// let node = pool::alloc(String::from("value"));
/// // SAFETY: it came from `alloc`, and was never shared.
/// unsafe { pool::destroy(node) };
/// ```
pub mod pool {
    #[doc(inline)]
    pub use hazptr_pool::{alloc, alloc_uninit, destroy, free};
}

/// The shim that lets loom model the containers' atomics. It may change in any release.
#[doc(hidden)]
pub use hazptr_sync as sync;

pub use container::cohort::Cohort;
pub use container::guard::Guard;
pub use container::home::Home;
pub use domain::{Domain, Exhausted, use_fences};
pub use handles::atomic::Atomic;
#[cfg(feature = "background")]
pub use handles::background::{Reclaimer, ReclaimerBuilder};
pub use handles::hazard::HazardPointer;
pub use protect::barrier::BarrierMode;
pub use retire::object::Retired;
pub use retire::policy::{Policy, PolicyError};
pub use stats::Stats;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
