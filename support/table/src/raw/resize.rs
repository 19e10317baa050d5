//! Growing, shrinking and rebuilding, a few buckets at a time.
//!
//! A resize publishes an empty table at once. Each of its buckets is then **migrated** by whoever
//! needs it first:
//!
//! 1. **Freeze** every slot of the source buckets, and seal their chains. When the table doubles,
//!    the freezing CAS also records the half that the entry moves to.
//! 2. **Copy** the frozen entries in order, each by a CAS from `VIRGIN`.
//! 3. Set the tags and **`READY`**, by a CAS from zero.
//!
//! Frozen buckets never change, so all helpers copy the same words to the same slots.
//! No slot returns to `VIRGIN`, so a late helper changes nothing and cannot
//! bring a removed entry back. Any thread can thus finish any migration, and none waits.
//!
//! Each operation also migrates a share of the other buckets, so a resize ends even if the writes
//! do, and even if a thread stalls in its share. Whoever finds them all migrated retires the old
//! table. That is bare memory, so it runs no destructor.
//!
//! An empty map gives up its last table by **closing** it: it freezes every slot, and clears the
//! root if none held an entry. Any thread that meets a closing table publishes a successor instead.
//!
//! ```text
//! previous:  old table --> null --> CLOSING
//! ```

use std::ops::Range;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};

use hazptr_core::sync::{LOOM, TINY, is_housekeeping_on};
use hazptr_core::{HazardPointer, Retired};

use super::RawMap;
use super::group::{Chain, Meta, Tag, WIDTH};
use super::storage::{Table, Unpublished};
use super::word::{Slot, Stamp, Word};
use crate::sizing::{SHARE, raise, retire_table};

/// Operations for each that takes a share of a small table that is not shrinking.
/// A checker wants migrations to last.
const OPERATIONS_PER_SHARE: u32 = if TINY && !LOOM { 3 } else { 1 };

const CLOSING: usize = 2;

fn untagged<T>(previous: *mut Table<T>) -> *mut Table<T> {
    previous.map_addr(|address| address & !CLOSING)
}

impl<T> Table<T> {
    /// Whether an operation has to help before it goes on.
    #[inline(always)]
    pub(super) fn is_migrating(&self) -> bool {
        // Acquire: pairs with each change of the link, so after it we see every bucket `READY`.
        !self.previous.load(Acquire).is_null()
    }

    /// Protects the previous table, if buckets are still moving from it.
    pub(super) fn previous<'h>(&'h self, hazard: &'h mut HazardPointer<'_>) -> Option<&'h Self> {
        let previous =
            Some(hazard.protect(&self.previous)).filter(|previous| previous.is_aligned())?;
        // SAFETY: `hazard` names it, and the link still held it afterwards, untagged. That changes
        // before its target is retired or freed, and before this table can be replaced.
        unsafe { previous.as_ref() }
    }

    /// The bucket that the entry in `word` moves to from bucket `source` of `previous`.
    pub(super) fn destination(&self, previous: &Self, source: usize, word: Word<T>) -> usize {
        self.index(previous.span(source).0)
            + usize::from(word.is_upper() && self.len() > previous.len())
    }

    /// Makes a bucket `READY`, and with it the other half of a bucket that splits.
    #[inline(always)]
    fn migrate(&self, previous: &Self, index: usize, hazard: &mut HazardPointer<'_>) {
        if !self.bucket(index).group.meta().is_migrated() {
            previous.freeze(
                self.sources(previous, index),
                hazard,
                self.len() > previous.len(),
            );
            self.fill(previous, index);
        }
    }

    /// Steps 2 and 3, once the bucket's sources are frozen.
    fn fill(&self, previous: &Self, index: usize) {
        let sources = self.sources(previous, index);
        if self.len() > previous.len() {
            for half in [index & !1, index | 1] {
                copy(
                    previous,
                    sources.clone(),
                    Some(half & 1 == 1),
                    self.bucket(half),
                );
            }
        } else {
            copy(previous, sources, None, self.bucket(index));
        }
    }

    /// Tells whether every bucket is now `READY`.
    fn migrate_share(&self, previous: &Self, hazard: &mut HazardPointer<'_>) -> bool {
        // Each CAS would otherwise wait for one cache miss at a time.
        let prepare = |share: Range<usize>| {
            share.clone().last().inspect(|&last| self.touch(last));
            if self.len() > previous.len() {
                (share.start / 2..share.end / 2)
                    .for_each(|source| previous.prefetch_entries(source));
            }
        };
        self.progress.share(self.len(), prepare, |index| {
            self.migrate(previous, index, hazard)
        })
    }

    /// Step 1. Tells whether the buckets hold an entry. If they `may_split`, it records halves.
    fn freeze(
        &self,
        buckets: Range<usize>,
        hazard: &mut HazardPointer<'_>,
        may_split: bool,
    ) -> bool {
        let mut freeze = |slot: &Slot<T>| loop {
            // Protected even if its hash is not read, or the CAS could store a stale pointer
            // over a new entry at the same address.
            let word = slot.protect(hazard);
            if word.is_frozen() {
                return word;
            }
            // SAFETY: `hazard` names the entry, and the slot still held it, unfrozen.
            let is_upper =
                may_split && word.is_full() && self.is_upper(unsafe { (*word.entry()).hash });
            if slot.try_change(word, word.frozen(is_upper)) {
                return word;
            }
        };
        let mut has_entries = false;
        let chains =
            |index| std::iter::successors(Some(self.bucket(index)), |chain| chain.next_or_seal());
        for chain in buckets.flat_map(chains) {
            for slot in &chain.group.slots {
                has_entries |= freeze(slot).is_full();
            }
        }
        has_entries
    }

    /// Whether a hash lies in the second half of its bucket.
    fn is_upper(&self, hash: u64) -> bool {
        self.mix(hash) << self.bits() >> 63 == 1
    }
}

/// Steps 2 and 3, for all entries or those of one half. It never reads an entry.
#[inline(always)]
fn copy<T>(previous: &Table<T>, sources: Range<usize>, upper: Option<bool>, bucket: Chain<'_, T>) {
    let (mut chain, mut filled, mut tags, mut first_meta) = (bucket, 0, 0, Meta::READY);
    // A failure means that another helper was first. Tags never return to zero either.
    let set_meta = |chain: Chain<'_, T>, meta: u64| {
        // Pairs with `Group::meta`, so whoever sees a tag or `READY` sees the slots.
        let _ = chain.group.meta.compare_exchange(0, meta, SeqCst, SeqCst);
    };
    let mut place = |word: Word<T>, tag: Tag| {
        if filled > 0 && filled % WIDTH == 0 {
            if filled > WIDTH {
                set_meta(chain, std::mem::take(&mut tags));
            }
            chain.try_extend();
            chain = chain
                .next()
                .expect("the first helper linked a group here before any seal");
        }
        chain.group.slots[filled % WIDTH].try_change(Word::VIRGIN, Word::full(word.entry()));
        if filled < WIDTH {
            first_meta |= tag.at(filled);
        } else {
            first_meta |= tag.filter_bit();
            tags |= tag.at(filled % WIDTH);
        }
        filled += 1;
    };
    for group in sources.flat_map(|source| previous.bucket(source).groups()) {
        // Read after the freeze, so the tags of its entries are final.
        let meta = group.meta();
        let moves =
            |word: Word<T>| word.is_full() & upper.is_none_or(|upper| word.is_upper() == upper);
        for index in Meta::each_of(group.slots_where(moves)) {
            place(group.slots[index].load(), meta.tag(index));
        }
    }
    if filled > WIDTH {
        set_meta(chain, tags);
    }
    set_meta(bucket, first_meta);
}

impl<T> RawMap<T> {
    /// Migrates the bucket at `index`, and a share of the others. It takes the caller's hazard
    /// pointer by value and gives it back, so that the fast path can keep that in a register.
    #[cold]
    #[inline(never)]
    pub(super) fn help<'h>(
        &self,
        table: &Table<T>,
        index: usize,
        mut hazard: HazardPointer<'h>,
    ) -> HazardPointer<'h> {
        if self.advance(table, Some(index), true, &mut hazard) {
            self.end_migration(table);
        }
        hazard
    }

    /// As `help`, for a read, which may need no bucket of its own.
    #[cold]
    #[inline(never)]
    pub(super) fn help_reading(
        &self,
        table: &Table<T>,
        index: Option<usize>,
        hazard: &mut HazardPointer<'_>,
    ) {
        if self.advance(table, index, is_housekeeping_on(), hazard) && is_housekeeping_on() {
            self.end_migration(table);
        }
    }

    /// Retires the table before `table`, all of whose buckets are `READY`, unless another thread has.
    fn end_migration(&self, table: &Table<T>) {
        let is_ours = |previous| (!untagged(previous).is_null()).then(ptr::null_mut);
        // AcqRel: pairs with `is_migrating`, and with the CAS in `publish` that made it a root.
        if let Ok(previous) = table.previous.fetch_update(AcqRel, Acquire, is_ours) {
            // SAFETY: the CAS gave the table to us alone, and it left the root before that.
            unsafe { self.retire_table(previous) };
        }
    }

    /// Finishes any migration and frees the old table. Unlike `settle`, it runs no scan.
    pub(super) fn settle_mut(&mut self) {
        // SAFETY: `&mut self` rules out other users of the root, and of the table that it owns.
        unsafe {
            if let Some(table) = self.root.load(Relaxed).as_ref()
                && let old = untagged(table.previous.load(Relaxed))
                && !old.is_null()
            {
                let mut hazard = HazardPointer::new();
                while !table.migrate_share(&*old, &mut hazard) {}
                table.previous.store(ptr::null_mut(), Relaxed);
                Table::free(old);
            }
        }
    }

    /// Migrates one bucket, and a share if `is_generous`. Tells whether all are known to be `READY`.
    fn advance(
        &self,
        table: &Table<T>,
        index: Option<usize>,
        is_generous: bool,
        hazard: &mut HazardPointer<'_>,
    ) -> bool {
        let mut previous_hazard = HazardPointer::new();
        let Some(previous) = table.previous(&mut previous_hazard) else {
            self.reopen(table);
            return true;
        };
        if let Some(index) = index {
            table.touch(index);
            table.migrate(previous, index, hazard);
        }
        is_generous
            && (previous.len() > table.len().min(32 * SHARE)
                || Stamp::now_and_then(OPERATIONS_PER_SHARE))
            && table.migrate_share(previous, hazard)
    }

    /// Protects the root once the bucket of `hash` is `READY` there. It needs only one more hazard
    /// pointer, so that the caller can keep an entry. If it `is_generous`, it also does a share of any
    /// resize, and needs two more.
    #[inline(always)]
    pub(super) fn ready_table<'h>(
        &self,
        hash: u64,
        is_generous: bool,
        mut hazard: HazardPointer<'h>,
    ) -> (*mut Table<T>, HazardPointer<'h>) {
        // Acquire: pairs with the CAS in `publish`.
        if let Ok(root) = hazard.try_protect(self.root.load(Relaxed), &self.root)
            // SAFETY: `hazard` names the table, and `root` still held it afterwards.
            && unsafe { root.as_ref() }.is_none_or(|table| !table.is_migrating())
        {
            return (root, hazard);
        }
        let mut apart = hazard;
        (self.make_ready(hash, is_generous, &mut apart), apart)
    }

    #[cold]
    #[inline(never)]
    fn make_ready(
        &self,
        hash: u64,
        is_generous: bool,
        hazard: &mut HazardPointer<'_>,
    ) -> *mut Table<T> {
        let mut frozen: Option<(*mut Table<T>, HazardPointer<'_>)> = None;
        loop {
            // Acquire: pairs with the CAS in `publish`.
            let root = hazard.protect(&self.root);
            // SAFETY: `hazard` names the table, and `root` still held it afterwards.
            let Some(table) = (unsafe { root.as_ref() }) else {
                return root;
            };
            let (index, bucket, _) = table.place(hash);
            if is_generous && table.is_migrating() {
                self.help(table, index, HazardPointer::new());
            }
            if table.is_ready(bucket.group.meta()) {
                return root;
            }
            if let Some((previous, _hazard)) = frozen.take()
                && table.previous.load(Relaxed) == previous
            {
                // SAFETY: `_hazard` still protects it. A table has one successor, so these are the
                // sources that we froze.
                table.fill(unsafe { &*previous }, index);
                return root;
            }
            let mut previous_hazard = HazardPointer::new();
            if let Some(previous) = table.previous(&mut previous_hazard) {
                let (sources, splits) =
                    (table.sources(previous, index), table.len() > previous.len());
                // Freezing takes the root's hazard pointer, so `table` is not used after this.
                let previous = previous.as_ptr();
                // SAFETY: `previous_hazard` protects it.
                unsafe { &*previous }.freeze(sources, hazard, splits);
                frozen = Some((previous, previous_hazard));
            }
        }
    }

    /// Unlinks `table` if it is the root, at rest and empty, and tells whether it did. The caller then
    /// retires it.
    pub(super) fn close(&self, table: &Table<T>, hazard: &mut HazardPointer<'_>) -> bool {
        let closing = ptr::without_provenance_mut(CLOSING);
        // AcqRel: pairs with `is_migrating`. The freezing CASes pass it on to whoever they stop.
        if table
            .previous
            .compare_exchange(ptr::null_mut(), closing, AcqRel, Acquire)
            .is_err()
        {
            return false;
        }
        // An insert that has already decided to double the table may still do so.
        let is_empty = !table.freeze(0..table.len(), hazard, true);
        // AcqRel: pairs with every `protect` of the root.
        let is_closed = is_empty
            && self
                .root
                .compare_exchange(table.as_ptr(), ptr::null_mut(), AcqRel, Relaxed)
                .is_ok();
        self.reopen(table);
        is_closed
    }

    /// Publishes a successor if `table` is closing, as the closer may have stalled.
    pub(super) fn reopen(&self, table: &Table<T>) {
        if table.previous.load(Relaxed).addr() == CLOSING && self.is_root(table) {
            self.publish(
                Some(table),
                Unpublished::new(table.len()).unwrap_or_else(raise),
            );
        }
    }

    /// # Safety
    ///
    /// The caller has cleared the last link to the table.
    pub(super) unsafe fn retire_table(&self, table: *mut Table<T>) {
        // SAFETY: its users protect it and borrow the map. Its deleter touches no item.
        unsafe {
            retire_table(
                &self.cohort,
                Retired::new(table, Table::free),
                (*table).bytes(),
            )
        };
    }
}
