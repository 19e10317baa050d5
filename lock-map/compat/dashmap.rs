//! `hazptr-lock-map` under dashmap's name, so that `[patch.crates-io]` reaches a dependency's dashmap.

pub use hazptr_lock_map::*;
