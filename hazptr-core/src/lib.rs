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
//! | free them | [`Domain::retire`], [`Retired`], [`Cohort`], [`pool`] |
//! | do both without `unsafe` | [`Atomic`] |
//! | watch and tune a process | [`Stats`], [`Policy`], [`use_fences`], `Reclaimer` |
//! | work in a signal handler | [`Domain::reserve`] |
//!
//! # A thread's first use
//!
//! It registers the thread, which is not lock-free: std installs a thread-local destructor, and
//! glibc takes the dynamic loader's lock to do so. The first thread also registers the process with
//! the kernel's barrier, which can take milliseconds. A thread that must never wait can take and
//! drop a [`HazardPointer`] when it starts.
//!
//! # Features
//!
//! - `std` (default): thread-local slots and lists, the node pool, the asymmetric barrier and the
//!   age limit. Without it the crate needs `alloc` and 64-bit atomics. It then cannot tell a
//!   destructor's call from another thread's, so [`Domain::reclaim`] and a [`Cohort`]'s drop never
//!   wait, and scans that destructors start are nested without a limit.
//! - `background`: `Reclaimer`, a thread that takes scans off the writers.

#![no_std]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

#[cfg(not(target_has_atomic = "64"))]
compile_error!("hazptr needs 64-bit atomics, so that its stamps never wrap");

#[doc(hidden)]
#[macro_use]
pub mod sync;

// Reading.
mod barrier;
mod guard;
mod hazard;
mod slot;
mod trap;

// Reclaiming.
mod cohort;
mod list;
mod nesting;
mod pace;
mod retired;
mod scan;

// The domain and its storage.
mod address_set;
mod arena;
mod domain;
mod os;
mod record;

// Built on the above.
mod atomic;
#[cfg(feature = "background")]
mod background;
mod policy;
pub mod pool;
mod reserve;
mod stats;

pub use atomic::Atomic;
#[cfg(feature = "background")]
pub use background::{Reclaimer, ReclaimerBuilder};
pub use barrier::{BarrierMode, use_fences};
pub use cohort::Cohort;
pub use domain::Domain;
pub use guard::Guard;
pub use hazard::HazardPointer;
pub use policy::{Policy, PolicyError};
pub use reserve::Exhausted;
pub use retired::Retired;
pub use stats::Stats;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
