//! Faults that have bitten concurrent libraries, each tried on every container that it can touch.
//!
//! Every test has a process to itself, so it may set the policy and count what the heap and the
//! domain hold. Races are forced, not awaited: see [`support::race`]. What must not compile is in
//! the test kit's `compile_fail` module.

#![cfg(not(any(miri, hazptr_loom)))]

#[macro_use]
mod support;

mod auto_traits;
mod bulk;
mod capacity;
mod destructors;
mod drops;
mod filling;
#[cfg(unix)]
mod fork;
mod guards;
mod hashing;
mod inline;
mod iteration;
mod layouts;
mod panics;
mod protection;
mod threads;
mod trees;
