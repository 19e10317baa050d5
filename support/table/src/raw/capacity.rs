//! When this table resizes, and what the driver needs of it.
//!
//! Adding up the length reads other threads' cache lines, so writes do it only when an insert has
//! needed an overflow group, and after a small share of removals.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use hazptr_core::sync::{LOOM, TINY};
use hazptr_core::{Cohort, HazardPointer};

use super::Store;
use super::group::WIDTH;
use super::storage::Table;
use super::word::Stamp;
use crate::resize::{Buckets, Driver, Handle, Head, Root};
use crate::sizing::{Sizing, TryReserveError, raise};

/// 4.5 entries in 7 slots, at which about 3% of them overflow. A higher load saves memory and lengthens
/// searches.
pub(super) const SIZING: Sizing = Sizing { load: 9 * WIDTH };

/// A table of up to this size grows rather than rebuild itself often. That costs at most 72 KiB.
const CHEAP_BUCKETS: usize = 1024;
/// Whether any insert finds such a table worn, so that a checker meets every step of a migration.
const RESTLESS: bool = TINY && !LOOM;

// SAFETY: the root and the cohort are fields, and a `Table` begins with its head and owns no item.
unsafe impl Buckets for Store {
    fn root(&self) -> &Root {
        &self.root
    }

    fn cohort(&self) -> &Cohort {
        &self.cohort
    }

    fn sizing(&self) -> Sizing {
        SIZING
    }

    fn load(&self) -> usize {
        self.len().saturating_add(self.vacant.len())
    }

    fn grows_by_doubling(&self) -> bool {
        // A frozen slot has one bit for where its entry goes.
        true
    }

    fn allocate(&self, len: usize) -> Result<*mut Head, TryReserveError> {
        Ok(Table::allocate(len)?.cast())
    }

    fn deleter(&self) -> unsafe fn(*mut Head) {
        Table::free
    }

    fn bytes(&self, len: usize) -> usize {
        Table::bytes(len)
    }

    unsafe fn prepare(&self, table: Handle<'_>, previous: Handle<'_>, buckets: Range<usize>) {
        // SAFETY: the caller's contract.
        unsafe { Table::of(table).prepare(Table::of(previous), buckets) };
    }

    unsafe fn migrate(&self, table: Handle<'_>, previous: Handle<'_>, buckets: Range<usize>) {
        // SAFETY: the caller's contract.
        let (table, previous) = unsafe { (Table::of(table), Table::of(previous)) };
        let mut hazard = HazardPointer::new();
        if buckets.len() == 1 {
            table.touch(buckets.start);
        }
        for index in buckets {
            table.migrate(previous, index, &mut hazard);
        }
    }
}

impl Store {
    pub(super) fn driver(&self) -> Driver<'_> {
        Driver::new(self)
    }

    #[inline]
    pub(super) fn after_insert(&self, table: &Table, has_extended: bool) {
        if has_extended || RESTLESS {
            self.driver()
                .consider(table.handle(), &|load| next_size(table, load));
        }
    }

    #[inline]
    pub(super) fn after_remove(&self, table: &Table, stamp: Stamp) {
        // A model has to be repeatable.
        if LOOM || stamp.one_in(table.removals_per_look) {
            self.driver().consider_shrinking(table.handle());
        }
    }

    /// The entries that the table is sized for.
    pub fn capacity(&self) -> usize {
        self.driver().capacity()
    }

    /// Finishes any migration.
    pub fn settle(&self) {
        self.driver().settle();
    }

    /// Makes room for more entries, and keeps it.
    ///
    /// # Errors
    ///
    /// If the capacity overflows or the allocator refuses.
    pub fn try_reserve(&self, additional: usize) -> Result<(), TryReserveError> {
        self.driver()
            .try_reserve(self.len().saturating_add(additional))
    }

    /// As `try_reserve`, but it fails as std's collections do.
    pub fn reserve(&self, additional: usize) {
        self.try_reserve(additional).unwrap_or_else(raise);
    }

    /// Ends a bulk removal, whose steps leave the table alone.
    pub fn shrink_if_sparse(&self) {
        self.driver().shrink_if_sparse();
    }

    /// Forgets any reservation and shrinks. An empty map gives up its table.
    pub fn shrink_to_fit(&self) {
        self.forget_reservation();
        self.driver().shrink();
        if self.len() == 0 {
            self.close();
        }
    }

    /// Lets the table shrink below what has been reserved.
    pub fn forget_reservation(&self) {
        self.root.forget_reservation();
    }
}

/// The size of the table that should follow `table`, if it is too full or worn.
fn next_size(table: &Table, load: usize) -> Option<usize> {
    let buckets = table.len();
    let capacity = SIZING.capacity_of(buckets);
    // Churn leaves overflow groups and filter bits behind, which only a migration clears.
    let is_cheap = buckets <= CHEAP_BUCKETS;
    let extensions = table.extensions.load(Relaxed) as usize;
    let is_worn = RESTLESS && is_cheap || extensions > buckets / 4 + 1;
    // A table that would soon be worn again grows instead.
    let limit = match is_worn {
        false => capacity,
        true if is_cheap && !RESTLESS => capacity / 3,
        true => capacity / 3 * 2,
    };
    if load > limit {
        Some(2 * buckets)
    } else {
        is_worn.then_some(buckets)
    }
}
