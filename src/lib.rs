//! Lock-free maps, queues, a stack and cells, built on hazard pointers.
//!
//! A thread that is preempted stops no other, except in [`LockMap`], and a reader that sleeps cannot make garbage
//! pile up. Threads need no set-up, and there is no epoch to pin.
//!
//! ```
//! let visits = hazptr::HashMap::new();
//! std::thread::scope(|scope| {
//!     for _ in 0..4 {
//!         scope.spawn(|| visits.update_or_insert("home", |n| n + 1, 1));
//!     }
//! });
//! assert_eq!(*visits.get("home").unwrap(), 4);
//! ```
//!
//! The package is `hazptr-containers`. The crate named `hazptr` on crates.io is somebody else's.
//!
//! # Which container
//!
//! If you want a map and are in doubt, take [`HashMap`].
//!
//! | You want | Take | In place of |
//! |---|---|---|
//! | a map or a set whose readers never wait | [`HashMap`], [`HashSet`] | papaya, scc |
//! | a faster map of numbers and other small, plain types | [`InlineMap`] | leapfrog |
//! | `entry` and `&mut V`, from the one map that **locks** | [`LockMap`], [`LockSet`] | dashmap |
//! | keys in order, and ranges | [`TreeMap`], [`TreeSet`] | a locked `BTreeMap`, scc's `TreeIndex` |
//! | keys in order, with keys or values that are not `Clone` | [`SkipMap`], [`SkipSet`] | crossbeam-skiplist |
//! | config that is read often and written rarely | [`WrrmCell`], [`WrrmMap`] | arc-swap |
//! | such config in several processes, on Linux | `ShmCell` | mmap-sync |
//! | a first-in first-out queue | [`Queue`], [`BoundedQueue`] | crossbeam's `SegQueue` and `ArrayQueue` |
//! | a stack | [`Stack`] | `Mutex<Vec<T>>` |
//! | to study an algorithm | [`textbook`] | |
//! | to write a structure of your own | [`HazardPointer`], [`Domain`] and the rest of [`hazard`] | haphazard |
//!
//! # What to know first
//!
//! - **A read gives a guard,** which is a [`Ref`] or a [`Guard`]. Keep it as long as you like, across `.await`
//!   too. It goes on showing the value as it was. Only a [`LockMap`]'s guards are locks.
//! - **A write replaces the whole entry.** The closure of an `update` makes a new value from the old one, and
//!   runs again if another write to that key comes first.
//! - **A removed value drops in the removing call,** or with the guard that the call returns. If it is still being
//!   read, or the map is written in a tight loop, it drops later: usually within 20 ms of its last guard, and
//!   perhaps on another thread. So keys and values are `Send + 'static`. To own a value again, call
//!   [`take`](HashMap::take).
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | `std` (default) | the hashed maps, the cells, faster calls, and a thread that drops leftover values. The stack, the queues and the ordered maps need only `alloc` |
//! | `shm` (default) | `ShmCell` |
//! | `serde` | `Serialize` and `Deserialize` for the maps, the sets and [`WrrmCell`], in std's formats. Not for the queues or the stack |
//! | `rayon` | parallel iterators for [`HashMap`], [`LockMap`] and their sets |
//! | `background` | `Reclaimer`, a thread that frees removed values, so that writers do less of it |
//! | `rkyv` | typed values in a `ShmCell` |
//! | `arbitrary` | `Arbitrary` for [`LockMap`] |
//! | `crossbeam-names` | `SegQueue` and `ArrayQueue`, as second names of the queues |
//!
//! This crate only re-exports. Each module but [`textbook`] is a whole crate, which you can also depend on by
//! itself. Look there for a container's iterators and other companions.

#![no_std]

#[cfg(feature = "shm")]
#[doc(inline)]
pub use hazptr_shm_cell as shm;
#[doc(inline)]
pub use {
    hazptr_core as hazard, hazptr_ms_queue as queue, hazptr_skip_list as skip_list,
    hazptr_tree_map as tree_map, hazptr_treiber_stack as stack,
};
#[cfg(feature = "std")]
#[doc(inline)]
pub use {hazptr_hash_map as hash_map, hazptr_lock_map as lock_map, hazptr_wrrm_map as wrrm};

// The containers.
#[cfg(feature = "crossbeam-names")]
#[doc(no_inline)]
pub use queue::{ArrayQueue, SegQueue};
#[cfg(all(feature = "shm", target_os = "linux", not(hazptr_loom)))]
#[doc(inline)]
pub use shm::ShmCell;
#[cfg(feature = "std")]
#[doc(inline)]
pub use {
    hash_map::{HashMap, HashSet, InlineMap},
    lock_map::{LockMap, LockSet},
    wrrm::{WrrmCell, WrrmMap},
};
#[doc(inline)]
pub use {
    queue::{BoundedQueue, Queue},
    skip_list::{SkipMap, SkipSet},
    stack::Stack,
    tree_map::{TreeMap, TreeSet},
};

// What their calls take and give.
#[doc(no_inline)]
pub use skip_list::{Comparable, Computed, Guard, OccupiedError, Operation, Ref, Taken};
#[cfg(feature = "std")]
#[doc(no_inline)]
pub use {
    hash_map::{Equivalent, InlineComputed, NoUninit, TryReserveError},
    wrrm::{OwnedReader, Reader, Replaced},
};

// Reclamation.
#[cfg(feature = "background")]
#[doc(no_inline)]
pub use hazard::Reclaimer;
#[doc(no_inline)]
pub use hazard::{Atomic, BarrierMode, Domain, HazardPointer, Policy, Retired, Stats, use_fences};

/// The types that follow their papers step by step, in the order in which to read them.
///
/// | Type | Algorithm | In a program, take |
/// |---|---|---|
/// | [`Stack`] | Treiber | the same |
/// | [`MsQueue`](textbook::MsQueue) | Michael and Scott | [`Queue`] |
/// | [`ListMap`](textbook::ListMap), [`ListSet`](textbook::ListSet) | Harris and Michael | [`TreeMap`], beyond some tens of keys |
/// | [`SplitOrderedMap`](textbook::SplitOrderedMap) | Shalev and Shavit | [`HashMap`] |
/// | [`SkipMap`], [`SkipSet`] | Fraser; Herlihy and Shavit | [`TreeMap`], if its entries are `Clone` |
///
/// They are as sound as the rest, and are tested in the same way.
pub mod textbook {
    #[doc(inline)]
    pub use hazptr_harris_list as list;

    #[cfg(feature = "std")]
    #[doc(inline)]
    pub use crate::hash_map::SplitOrderedMap;
    #[doc(no_inline)]
    pub use crate::{SkipMap, SkipSet, Stack};
    #[doc(inline)]
    pub use {
        crate::queue::MsQueue,
        list::{ListMap, ListSet},
    };
}

/// Runs the Rust code of the README and the manual.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;

    #[doc = include_str!("../docs/architecture.md")]
    struct Architecture;

    #[doc = include_str!("../docs/async.md")]
    struct Async;

    #[doc = include_str!("../docs/custom-structures.md")]
    struct CustomStructures;

    #[doc = include_str!("../docs/guarantees.md")]
    struct Guarantees;

    #[doc = include_str!("../docs/migrating.md")]
    struct Migrating;

    #[cfg(feature = "background")]
    #[doc = include_str!("../docs/production.md")]
    struct Production;
}
