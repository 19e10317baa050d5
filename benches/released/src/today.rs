//! The rows, on today's crates.

use hazptr_core::Domain;
use hazptr_hash_map::{HashMap, InlineMap};
use hazptr_lock_map::LockMap;
use hazptr_ms_queue::{BoundedQueue, Queue};
use hazptr_skip_list::SkipMap;
use hazptr_treiber_stack::Stack;
use hazptr_wrrm_map::WrrmCell;

#[path = "rows.rs"]
#[allow(clippy::duplicate_mod, reason = "the same rows on other crates")]
mod rows;

pub(crate) use rows::ROWS;
