//! When removed values drop, and in whose call.
//!
//! 1. The call that removes a value drops it, when a scan is affordable: `in_the_call`.
//! 2. What is left drops on the reclaimer thread, with no further call: `afterwards`.
//! 3. A call runs only its own container's destructors: `own_destructors`.
//! 4. Garbage stays bounded when that thread is blocked or absent: `without_thread`.
//!
//! Each test runs in a process of its own. They count drops, threads and steps, never time.

// They find the process's threads in `/proc`.
#![cfg(all(target_os = "linux", not(hazptr_loom)))]

#[macro_use]
mod support;

mod afterwards;
#[cfg(target_arch = "x86_64")] // qemu aborts when a forked child starts a thread.
mod fork;
mod idle_readers;
mod in_the_call;
mod lanes;
mod old_tables;
mod own_destructors;
#[cfg(target_env = "gnu")]
mod plugins;
mod programs;
#[cfg(target_arch = "x86_64")] // Emulators refuse seccomp filters.
mod sandbox;
mod thread;
mod users_reclaimer;
mod without_thread;
