//! Test support and the suites that every container joins.
//!
//! A suite is written once against the traits of [`adapters`], and stamped out for each container
//! by [`for_each_sequence!`], [`for_each_map!`], [`for_each_table!`] or [`for_each_set!`]. One
//! that needs no types of its own drives every container through [`calls`].
//!
//! | Variable | Meaning |
//! |---|---|
//! | `HAZPTR_SEED` | seeds every random choice; a failing test prints its seed |
//! | `HAZPTR_DEPTH` | multiplies the cases, histories and trials of each test; the default is 1 |
//! | `HAZPTR_NO_SKIPS` | fails a test that this machine cannot run |

pub mod adapters;
#[cfg(not(hazptr_loom))]
pub mod calls;
#[cfg(doctest)]
mod compile_fail;
#[cfg(unix)]
pub mod freeze;
pub mod hashers;
pub mod heap;
mod process;
mod readers;
mod schedule;
#[cfg(target_os = "linux")]
pub mod seccomp;
mod settings;
#[cfg(target_os = "linux")]
mod skips;
pub mod steps;
mod tracked;
mod watchdog;
#[cfg(not(hazptr_loom))]
pub mod workload;

pub use process::{alone, run_alone};
pub use readers::{busy_reader, keep_busy};
pub use schedule::Schedule;
pub use settings::{Seed, depth};
#[cfg(target_os = "linux")]
pub use skips::has_membarrier_or_skips;
pub use tracked::{Ledger, Tracked};
pub use watchdog::Watchdog;
