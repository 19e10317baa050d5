//! How real processes live: idle threads, spikes, destructors that write, sandboxes and plugins.
//!
//! Each test runs in a process of its own. They count bytes, values and steps, never time.

#![cfg(not(hazptr_loom))]

#[macro_use]
mod support;

#[cfg(hazptr_hooks)]
mod cost;
mod deferred;
mod destructors;
#[cfg(hazptr_hooks)]
mod drops;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod environment;
mod idle_handles;
#[cfg(unix)]
mod late_threads;
mod leftovers;
mod maps;
mod memory;
#[cfg(hazptr_hooks)]
mod old_tables;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod plugins;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))] // Emulators refuse seccomp filters.
mod sandbox;
#[cfg(hazptr_hooks)]
mod stores;
#[cfg(hazptr_hooks)]
mod thread_locals;
