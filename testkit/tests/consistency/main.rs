//! Every container against a sequential model: on one thread, and on several.

#![cfg(not(hazptr_loom))]

mod broken;
mod linearizability;
mod properties;
mod support;
