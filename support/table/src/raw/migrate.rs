//! How the buckets of this table move, when the [driver](crate::resize) asks for it.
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
//! An empty map gives up its last table by **closing** it: it freezes every slot, and clears the
//! root if none held an entry.

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;

use hazptr_core::HazardPointer;

use super::Store;
use super::group::{Chain, Meta, Tag, WIDTH};
use super::storage::Table;
use super::word::{Slot, Word};

impl Table {
    /// Makes a bucket `READY`, and with it the other half of a bucket that splits.
    #[inline]
    pub(super) fn migrate(&self, previous: &Self, index: usize, hazard: &mut HazardPointer<'_>) {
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

    /// Starts to load what a share will need. Each CAS would otherwise wait for one cache miss at a time.
    pub(super) fn prepare(&self, previous: &Self, share: Range<usize>) {
        if let Some(last) = share.clone().last() {
            self.touch(last);
        }
        if self.len() > previous.len() {
            for source in share.start / 2..share.end / 2 {
                previous.prefetch_entries(source);
            }
        }
    }

    /// Step 1. Tells whether the buckets hold an entry. If they `may_split`, it records halves.
    fn freeze(
        &self,
        buckets: Range<usize>,
        hazard: &mut HazardPointer<'_>,
        may_split: bool,
    ) -> bool {
        let mut freeze = |slot: &Slot| loop {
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
#[cfg_attr(not(debug_assertions), inline(always))]
fn copy(previous: &Table, sources: Range<usize>, upper: Option<bool>, bucket: Chain<'_>) {
    let (mut chain, mut filled, mut tags, mut first_meta) = (bucket, 0, 0, Meta::READY);
    // A failure means that another helper was first. Tags never return to zero either.
    let set_meta = |chain: Chain<'_>, meta: u64| {
        // Pairs with `Group::meta`, so whoever sees a tag or `READY` sees the slots.
        let _ = chain.group.meta.compare_exchange(0, meta, SeqCst, SeqCst);
    };
    let mut place = |word: Word, tag: Tag| {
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
            |word: Word| word.is_full() & upper.is_none_or(|upper| word.is_upper() == upper);
        for index in Meta::each_of(group.slots_where(moves)) {
            place(group.slots[index].load(), meta.tag(index));
        }
    }
    if filled > WIDTH {
        set_meta(chain, tags);
    }
    set_meta(bucket, first_meta);
}

impl Store {
    /// Protects the root once the bucket of `hash` is `READY` there. It needs only one more hazard
    /// pointer, so that the caller can keep an entry. If it `is_generous`, it also does a share of any
    /// resize, and needs two more.
    pub(super) fn ready_table(
        &self,
        hash: u64,
        is_generous: bool,
        hazard: &mut HazardPointer<'_>,
    ) -> *mut Table {
        let mut frozen: Option<(*mut Table, HazardPointer<'_>)> = None;
        loop {
            let Some(table) = self.table(hazard) else {
                return std::ptr::null_mut();
            };
            if !table.is_migrating() {
                return table.as_ptr();
            }
            let (index, bucket, _) = table.place(hash);
            if is_generous {
                self.driver().help(table.handle(), index);
            }
            if table.is_ready(bucket.group.meta()) {
                return table.as_ptr();
            }
            if let Some((previous, _hazard)) = frozen.take()
                && table.follows(previous.cast())
            {
                // SAFETY: `_hazard` still protects it. A table has one successor, so these are the
                // sources that we froze.
                table.fill(unsafe { &*previous }, index);
                return table.as_ptr();
            }
            let mut previous_hazard = HazardPointer::new();
            if let Some(previous) = table.previous(&mut previous_hazard) {
                let sources = table.sources(&previous, index);
                let splits = table.len() > previous.len();
                // Freezing takes the root's hazard pointer, so `table` is not used after this.
                let previous = previous.as_ptr().cast::<Table>();
                // SAFETY: `previous_hazard` protects it.
                unsafe { &*previous }.freeze(sources, hazard, splits);
                frozen = Some((previous, previous_hazard));
            }
        }
    }

    /// Gives up the table if it is at rest, of the least size and empty.
    pub(super) fn close(&self) {
        self.driver().close(&|table| {
            // SAFETY: the driver gives us our own tables.
            let table = unsafe { Table::of(table) };
            // An insert that has already decided to double the table may still do so.
            !table.freeze(0..table.len(), &mut HazardPointer::new(), true)
        });
    }
}
