//! The lock-free table under `HashMap` and `LockMap`: cache-line buckets of tagged pointers.
//!
//! Buckets migrate as in Liu, Zhang and Spear, "Dynamic-Sized Nonblocking Hash Tables", 2014. Tags
//! are matched in parallel as in SwissTable. The reuse of slots is our own.
//!
//! ```text
//! root -> table ---previous---> the table that it replaces, while buckets are still moving
//!           |
//!           bucket = group: | 7 tags, filter, READY | 7 slots | -> overflow group -> ...
//!                                                       |
//!                                                       `-> hash and item, never changed
//! ```
//!
//! The top bits of a mixed hash choose the bucket, and its low byte is the tag. A hit reads the
//! group and the entry, and a miss the group alone. The filter has a bit for each seventh of the
//! tags, set once such a tag has overflowed.
//!
//! # A slot's life
//!
//! ```text
//!                  fill             remove
//! VIRGIN, OPEN -----------> FULL -----------> SPENT       overwrite: FULL -> FULL
//!         ^  |                ^----- fill ------| |
//!         |  `---- close ---> CLOSED <- close --' |
//!         |                     | steal           | steal
//!         `----- retag ------ OWNED <-------------'
//!
//! any of them --- freeze ---> the same, FROZEN for good
//! ```
//!
//! A slot is **open for a tag** while it carries the tag and is `VIRGIN`, `OPEN` or `SPENT`. Any
//! insert with that tag may fill it, so a stalled insert holds up no other.
//!
//! # Invariants
//!
//! 1. A slot's tag changes only from none, or while the slot is `OWNED`. So an entry keeps its slot
//!    and its tag for as long as it is in a table.
//! 2. No open word returns to a slot: `OPEN` and `SPENT` carry a fresh stamp.
//! 3. A key is in at most one slot of its bucket. See `insert`.
//! 4. A bucket that is not `READY` is never written by an operation. Its keys are in the previous
//!    table, and it becomes `READY` only when all their slots there are frozen. See `migrate`.
//!    A map's first table has none before it, so there zeroes are an empty bucket that is `READY`.
//! 5. A table is replaced only when all of its buckets are `READY`, so at most two are in use.
//!
//! # Linearization points
//!
//! A write takes effect at its one CAS of a slot to or from `FULL`. A hit takes effect at its
//! validating load. A miss takes effect when the key was absent: by 1, a key that is present
//! throughout the search is found. That holds in a frozen bucket too, because the bucket was still
//! the key's home when the search chose it.
//!
//! # Why three hazard pointers suffice
//!
//! One protects the table, and with it the overflow groups, which live as long as it does. One
//! protects the entry being compared, frozen or returned. The third protects the previous table,
//! or, later in the same operation, a new entry that is returned beside the one it displaced. A
//! write that follows its entry into a newer table freezes and copies in two steps, to need no more.
//!
//! A slot validates its entry only until it is frozen. A search that meets a frozen entry starts again
//! from the root, and migrates its bucket there.
//!
//! # Ordering
//!
//! Accesses to a group are `SeqCst`, which `insert` needs, and which costs nothing extra on x86.
//! Each CAS that stores an entry or a group thereby pairs with each load that finds it. The links
//! between tables, and the load that validates a word just read, need only acquire and release.

mod capacity;
mod cursor;
mod entry;
mod exclusive;
mod group;
mod insert;
mod migrate;
mod search;
mod spot;
mod storage;
#[cfg(all(test, not(hazptr_loom)))]
mod tests;
mod walk;
mod word;

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr;

use hazptr_core::sync::const_fn;
use hazptr_core::{Cohort, HazardPointer, Home};

pub use crate::regions::Intent;
use crate::resize::Root;
pub use crate::route::Route;
pub use cursor::Cursor;
pub use entry::{Draft, Entry, Held, Item, Keyed};
pub use group::{Meta, Tag};
pub use hazptr_entry::count::Count;
pub use spot::{Spot, Trail, Written};
use storage::Table;
pub use walk::{Entries, Walk};

/// A table that grows and shrinks. Its callers supply the hashes.
///
/// All that does not depend on `T` is in its [`Store`], which is compiled once.
pub struct RawMap<T> {
    store: Store,
    owns: PhantomData<*mut T>,
}

/// A map without the type of its entries.
#[derive(Debug)]
pub struct Store {
    root: Root,
    count: Count,
    /// Entries that take up a slot and are not in `count`. The table's user counts them.
    pub vacant: Count,
    pub cohort: Cohort,
}

hazptr_entry::internal::debug_by_name!(RawMap<T>);

// SAFETY: the map owns its entries, and guards borrow the map.
unsafe impl<T: Send> Send for RawMap<T> {}
// SAFETY: threads that share the map share its entries, and take or drop each other's.
unsafe impl<T: Send + Sync> Sync for RawMap<T> {}

impl<T> Deref for RawMap<T> {
    type Target = Store;

    #[inline]
    fn deref(&self) -> &Store {
        &self.store
    }
}

impl Store {
    pub fn len(&self) -> usize {
        self.count.len()
    }

    /// The count behind `len`.
    #[inline]
    pub fn count(&self) -> &Count {
        &self.count
    }

    /// Starts to load what lookups of `hashes` will read.
    pub fn prefetch(&self, hashes: &[u64]) {
        if let Some(table) = self.table(&mut self.home().hazard()) {
            table.prefetch_hashes(hashes);
        }
    }

    #[inline]
    fn home(&self) -> &Home {
        self.cohort.home()
    }

    /// Protects the current table.
    #[inline]
    fn table<'h>(&'h self, hazard: &'h mut HazardPointer<'_>) -> Option<&'h Table> {
        // SAFETY: it is from our root.
        Some(unsafe { Table::of(self.root.protect(hazard)?) })
    }

    /// A walk that takes the entries for `T`s.
    fn walk_as<T>(&mut self) -> Walk<T> {
        self.settle_mut();
        // SAFETY: `&mut self` rules out other users, and no migration is under way.
        unsafe { Walk::new(self.root.get_mut().cast(), self.count.totals()) }
    }

    /// Forgets the table and its entries.
    fn reset(&mut self) {
        self.root.replace(ptr::null_mut());
        self.root.forget_reservation();
        self.count = Count::new();
    }
}

impl<T> RawMap<T> {
    const_fn! {
        /// A map without a table.
        #[must_use]
        pub const fn new() -> Self {
            let store = Store {
                root: Root::new(),
                count: Count::new(),
                vacant: Count::new(),
                cohort: Cohort::new(),
            };
            Self { store, owns: PhantomData }
        }
    }

    /// Visits the entries in place, in the order of a cursor.
    pub fn walk(&mut self) -> Walk<T> {
        self.store.walk_as()
    }

    /// Takes the entries and the table out.
    pub fn drain(&mut self) -> Entries<T> {
        let entries = Entries(self.walk());
        self.store.reset();
        entries
    }
}

impl<T> Default for RawMap<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Drop for RawMap<T> {
    fn drop(&mut self) {
        // The cohort's own drop follows, and reclaims what was retired.
        drop(self.drain());
    }
}
