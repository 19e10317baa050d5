//! Loom models of the real core and the real containers.
//!
//! ```text
//! RUSTFLAGS="--cfg hazptr_loom" cargo test --release -p hazptr-testkit --test loom
//! ```
//!
//! `LOOM_MAX_PREEMPTIONS` deepens every model, and `--nocapture` shows how many executions it had.

#![cfg(hazptr_loom)]

mod harness;
mod heap;
mod orders;
mod value;

mod link;
mod protection;
mod reclamation;
mod self_check;
mod storage;
mod trap;

mod barrier;
mod bounded;
mod entry_lock;
mod hash_table;
mod inline_map;
mod lock_map;
mod maps;
mod on_time;
mod plain;
mod sequences;
mod shares;
mod shm;
mod skip_list;
mod tree;
mod wrrm;
