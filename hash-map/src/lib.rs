//! Lock-free hash maps and a hash set on hazard pointers.

// The textbook map.
pub mod split_ordered;
pub use split_ordered::SplitOrderedMap;

// The tuned map and its set.

mod count;

pub use equivalent::Equivalent;
pub use hazptr_harris_list::{Guard, OccupiedError, Ref};
