//! The rows, on the last release.

use released_core::Domain;
use released_hash_map::{HashMap, InlineMap};
use released_lock_map::LockMap;
use released_ms_queue::{BoundedQueue, Queue};
use released_skip_list::SkipMap;
use released_treiber_stack::Stack;
use released_wrrm_map::WrrmCell;

#[path = "rows.rs"]
#[allow(clippy::duplicate_mod, reason = "the same rows on other crates")]
mod rows;

pub(crate) use rows::ROWS;
