//! A map's current table, and what the [driver](hazptr_table::resize) needs to replace it.
//!
//! **Three hazard pointers** suffice: the table, the one before it, and a spill.

use std::hash::{BuildHasher, Hash};
use std::ops::Range;

use bytemuck::NoUninit;
use hazptr_core::sync::LOOM;
use hazptr_core::{Cohort, HazardPointer};
use hazptr_table::resize::{Buckets, Driver, Handle, Head, Root};
use hazptr_table::sizing::{Sizing, TryReserveError, is_one_in};

use super::InlineMap;
use super::header::CELLS;
use super::storage::Table;

/// Half of the cells, at which one bucket in fifteen has none to spare.
pub(super) const SIZING: Sizing = Sizing { load: 7 * CELLS };

/// A protected table, and the handle by which the driver knows it.
pub(super) type Current<'h, K, V> = (&'h Table<K, V>, Handle<'h>);

impl<K, V, S> InlineMap<K, V, S> {
    #[inline]
    pub(super) fn hazard(&self) -> HazardPointer<'static> {
        self.cohort.home().hazard()
    }

    /// Protects the current table.
    #[inline]
    pub(super) fn current<'h>(
        &'h self,
        hazard: &'h mut HazardPointer<'_>,
    ) -> Option<Current<'h, K, V>> {
        let handle = self.root.protect(hazard)?;
        // SAFETY: it is from our root.
        Some((unsafe { Table::of(handle) }, handle))
    }

    /// Starts to load the buckets of `hashes`.
    #[inline]
    pub(super) fn prefetch(&self, hashes: &[u64]) {
        if let Some((table, _)) = self.current(&mut self.hazard()) {
            for &hash in hashes {
                table.prefetch(hash);
            }
        }
    }
}

// SAFETY: the root and the cohort are fields, and a `Table` begins with its head and drops no entry.
unsafe impl<K: NoUninit + Hash, V: NoUninit, S: BuildHasher> Buckets for InlineMap<K, V, S> {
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
        self.len()
    }

    fn grows_by_doubling(&self) -> bool {
        false
    }

    fn allocate(&self, len: usize) -> Result<*mut Head, TryReserveError> {
        Ok(Box::into_raw(Table::<K, V>::new(len)?).cast())
    }

    fn deleter(&self) -> unsafe fn(*mut Head) {
        Table::<K, V>::free_spent
    }

    fn bytes(&self, len: usize) -> usize {
        Table::<K, V>::bytes(len)
    }

    unsafe fn prepare(&self, table: Handle<'_>, previous: Handle<'_>, buckets: Range<usize>) {
        // SAFETY: the caller's contract.
        unsafe { Table::<K, V>::of(table).prepare(Table::of(previous), buckets) };
    }

    unsafe fn migrate(&self, table: Handle<'_>, previous: Handle<'_>, buckets: Range<usize>) {
        // SAFETY: the caller's contract.
        let (table, previous) = unsafe { (Table::<K, V>::of(table), Table::of(previous)) };
        let hash = |key: &K| self.hasher.hash_one(key);
        let (mut spill, mut items) = (None, Vec::new());
        if buckets.len() == 1 {
            table.touch(buckets.start);
        }
        for index in buckets {
            table.migrate(previous, index, &hash, &mut spill, &mut items);
        }
    }
}

impl<K: NoUninit + Hash, V: NoUninit, S: BuildHasher> InlineMap<K, V, S> {
    #[inline]
    pub(super) fn driver(&self) -> Driver<'_> {
        Driver::new(self)
    }

    /// Adding up the length reads other threads' cache lines. So only an insert into a crowded bucket asks for
    /// it, and in a large table only some of those. In a table at its capacity, about one insert in seven is such.
    #[inline]
    pub(super) fn after_crowding(&self, table: Handle<'_>, insertions: usize) {
        let crowdings_per_look = table.removals_per_look.div_ceil(16);
        if is_one_in(crowdings_per_look, insertions as u32) {
            self.consider_growing(table);
        }
    }

    #[cold]
    pub(super) fn consider_growing(&self, table: Handle<'_>) {
        let capacity = SIZING.capacity_of(table.len());
        let choose = |len| (len > capacity).then_some(2 * table.len());
        self.driver().consider(table, &choose);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn after_remove(&self, table: Handle<'_>) {
        let removals = self.count.removed();
        if LOOM || removals & (table.removals_per_look - 1) == 0 {
            self.driver().consider_shrinking(table);
        }
    }
}
