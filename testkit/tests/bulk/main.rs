//! Bulk calls end, and walks and lengths are right beside writers.

#![cfg(not(hazptr_loom))]
#![allow(
    clippy::duplicate_mod,
    reason = "each copy of the cases has another `Map`"
)]

mod beside_writers;
mod extract;
mod hashed;
mod subject;
mod tree;

#[path = "."]
mod skip_map {
    use hazptr_skip_list::SkipMap as Map;
    mod cases;
}

#[path = "."]
mod list_map {
    use hazptr_harris_list::ListMap as Map;
    mod cases;
}

#[path = "."]
mod split_ordered_map {
    use hazptr_hash_map::SplitOrderedMap as Map;
    mod cases;
}
