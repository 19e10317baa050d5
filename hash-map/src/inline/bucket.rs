//! The algorithm of [`InlineMap`](super::InlineMap): a bucket whose every change is one CAS.
//!
//! ```text
//! | header | 7 tags | cell | cell | ... | cell |
//!
//! header = | version | a live bit per cell | CLAIMED | READY | FROZEN | 0 |    inline
//!          | address of a spill            | CLAIMED | READY | FROZEN | 1 |    spilled
//! ```
//!
//! The bucket's entries are its live cells, or else those of its **spill**: an array that never
//! changes, and is replaced whole.
//!
//! # States
//!
//! ```text
//!            claim                     commit: the new cell is live, the old one is not
//! inline -----------> inline, CLAIMED ------------------------------------------------> inline
//!  | | `-- remove: one live bit less, claimed or not --> inline
//!  | `---- write while full, or while a claim outlasts our patience --> spilled
//!  |
//!  |  spilled -- write --> spilled, with a new array
//!  |  spilled -- write that leaves a cell to spare: claim, fill, commit --> inline
//!  |
//! any of them -- freeze --> the same, FROZEN for good
//! not READY -- the migration of its entries, as a write to an empty bucket --> inline or spilled
//! ```
//!
//! Only a migration asks for `READY`, and an operation sees to that before it looks at a bucket. So in a
//! map's first table zeroes are an empty bucket, and its first write makes it `READY`.
//!
//! A claimer whose commit fails gives the claim up. So one that stalls holds up nobody: it only sends
//! that bucket's writes to the spill.
//!
//! # Invariants
//!
//! 1. Only the thread that set `CLAIMED` clears it, and only that thread stores to cells and tags.
//! 2. It stores only to cells that were not live in the header that it claimed, and no cell becomes
//!    live before it commits.
//! 3. Each change of the entries raises the version, which a spill carries on. So a header does not come
//!    back, but for its `CLAIMED` bit. The version has 53 bits.
//!
//! By 2 and 3, if the header is the same after a cell has been copied, the copy is whole. Only then do
//! the bytes become a key and a value. Every access to a cell is atomic.
//!
//! # Linearization points
//!
//! A write takes effect at the CAS that changes the entries. A read takes effect at the load of the
//! header that it later confirms. After any migration into it, a header that is not `FROZEN` shows the
//! bucket to be its keys' home.
//!
//! **Lock-free.** A commit fails only after another commit or a freeze, and a claim is given up only
//! after its commit has failed.

use std::marker::PhantomData;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use bytemuck::NoUninit;
use hazptr_core::sync::{AtomicU64, TINY, fence, prefetch, prefetch_to_write};
use hazptr_core::{Cohort, HazardPointer};
use hazptr_table::raw::{Meta, Tag};

use super::header::{ALL_CELLS, CELLS, CLAIMED, FROZEN, Header, READY, SPILLED};
use super::spill::{Item, Spill};
use super::word::{self, AtomicWord};

/// The most bytes of a key and a value.
pub(super) const CELL_BYTES: usize = 64;
/// The pauses for which a writer waits for another's claim, which lasts a few stores.
const PATIENCE: u32 = if TINY { 0 } else { 32 };

pub(super) const LINE: usize = 64;

/// The bucket is not its keys' home any more: start again from the root.
pub(super) struct Moved;

/// Another thread has changed the bucket since we looked.
pub(super) struct Lost;

/// What a bucket held for one key, at one moment.
pub(super) struct Look<K, V> {
    header: Header,
    /// The entry, and its cell or its place in the spill.
    pub(super) found: Option<(usize, (K, V))>,
}

/// Protects the spill that a header names, if it has come to that.
pub(super) type SpillHazard = Option<HazardPointer<'static>>;

type Words = [u64; CELL_BYTES / 8];

#[derive(Clone, Copy)]
pub(super) struct Bucket<'t, K, V> {
    words: &'t [AtomicU64],
    entries: PhantomData<(K, V)>,
}

impl<'t, K, V> Bucket<'t, K, V> {
    const CELL_WORDS: usize = (size_of::<K>() + size_of::<V>()).div_ceil(8);
    pub(super) const WORDS: usize = 2 + CELLS * Self::CELL_WORDS;

    /// # Safety
    ///
    /// `words` began as zeroes, and only buckets of this type use them.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn new(words: &'t [AtomicU64]) -> Self {
        Self {
            words,
            entries: PhantomData,
        }
    }

    /// Starts to load its first two cache lines.
    #[inline]
    pub(super) fn prefetch(&self) {
        prefetch(self.words.as_ptr());
        prefetch(self.words.as_ptr().wrapping_byte_add(LINE));
    }

    /// As `prefetch`, for a write.
    #[inline]
    pub(super) fn prefetch_to_write(&self) {
        prefetch_to_write(self.words.as_ptr());
        prefetch_to_write(self.words.as_ptr().wrapping_byte_add(LINE));
    }

    /// Every access to the header goes through this.
    #[inline]
    fn head(&self) -> &'t AtomicWord {
        word::atomic(&self.words[0])
    }

    /// Writes to it without changing it.
    pub(super) fn touch(&self) {
        let unready = Header::UNREADY.0;
        let _ = self
            .head()
            .compare_exchange(unready, unready, Relaxed, Relaxed);
    }

    #[inline]
    pub(super) fn header(&self) -> Header {
        // Acquire: pairs with the CAS in `commit` or `replace`, so the live cells or the spill are visible.
        Header(self.head().load(Acquire))
    }
}

impl<'t, K: NoUninit, V: NoUninit> Bucket<'t, K, V> {
    #[inline]
    fn cell(self, index: usize) -> &'t [AtomicU64] {
        &self.words[2 + index * Self::CELL_WORDS..][..Self::CELL_WORDS]
    }

    #[inline]
    fn tags(self) -> Meta {
        Meta(self.words[1].load(Relaxed))
    }

    /// A copy that may be torn.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn copy(self, index: usize) -> Words {
        let mut words = Words::default();
        for (word, atomic) in words.iter_mut().zip(self.cell(index)) {
            *word = atomic.load(Relaxed);
        }
        words
    }

    /// Whether all that has been read since `header` was loaded belongs to it.
    #[inline]
    fn confirms(self, header: Header) -> bool {
        // Pairs with the fence in `claim`: had we read a later claimer's store, we would see its header.
        fence(Acquire);
        Header(self.head().load(Relaxed)).agrees(header)
    }

    /// # Safety
    ///
    /// `words` are a confirmed copy of a live cell.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn decode(words: &Words) -> (K, V) {
        let bytes = words.as_ptr().cast::<u8>();
        // SAFETY: they are the bytes of a key and a value that `fill` stored, and both are `Copy`.
        unsafe {
            (
                bytes.cast::<K>().read_unaligned(),
                bytes.add(size_of::<K>()).cast::<V>().read_unaligned(),
            )
        }
    }

    /// Stores an entry in a cell that is not live. The caller holds the claim.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn fill(self, index: usize, Item { tag, entry }: &Item<K, V>) {
        let mut words = Words::default();
        let (key, rest) = bytemuck::bytes_of_mut(&mut words).split_at_mut(size_of::<K>());
        key.copy_from_slice(bytemuck::bytes_of(&entry.0));
        rest[..size_of::<V>()].copy_from_slice(bytemuck::bytes_of(&entry.1));
        for (word, atomic) in words.into_iter().zip(self.cell(index)) {
            atomic.store(word, Relaxed);
        }
        let tags = self.tags();
        self.words[1].store(tags.0 ^ tags.tag(index).at(index) ^ tag.at(index), Relaxed);
    }

    /// Finds the entry that `is_key` accepts, in a bucket that waits for no migration.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn look(
        self,
        tag: Tag,
        hazard: &mut SpillHazard,
        is_key: &impl Fn(&K) -> bool,
    ) -> Result<Look<K, V>, Moved> {
        loop {
            let header = self.header();
            let look = match header.is_plain() {
                true => self.look_in_cells(header, tag, is_key),
                false => self.look_in_spill(header, tag, hazard, is_key)?,
            };
            if let Some(look) = look {
                return Ok(look);
            }
        }
    }

    /// One try of `look`, for a bucket that is inline and not frozen.
    #[inline]
    pub(super) fn glance(self, tag: Tag, is_key: &impl Fn(&K) -> bool) -> Option<Look<K, V>> {
        let header = Some(self.header()).filter(|header| header.is_plain())?;
        self.look_in_cells(header, tag, is_key)
    }

    /// Gives `None` if the header has changed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn look_in_cells(
        self,
        header: Header,
        tag: Tag,
        is_key: &impl Fn(&K) -> bool,
    ) -> Option<Look<K, V>> {
        for index in self.tags().matching_among(tag, header.live()) {
            let words = self.copy(index);
            if !self.confirms(header) {
                return None;
            }
            // SAFETY: confirmed just above.
            let entry = unsafe { Self::decode(&words) };
            if is_key(&entry.0) {
                let found = Some((index, entry));
                return Some(Look { header, found });
            }
        }
        let found = None;
        self.confirms(header).then_some(Look { header, found })
    }

    /// Gives `None` if the header has changed.
    #[inline]
    fn look_in_spill(
        self,
        header: Header,
        tag: Tag,
        hazard: &mut SpillHazard,
        is_key: &impl Fn(&K) -> bool,
    ) -> Result<Option<Look<K, V>>, Moved> {
        if header.is_frozen() {
            return Err(Moved);
        }
        Ok(self.protect(header, hazard).map(|(header, items)| {
            let index = items
                .iter()
                .position(|item| item.tag == tag && is_key(&item.entry.0));
            Look {
                header,
                found: index.map(|index| (index, items[index].entry)),
            }
        }))
    }

    /// The items of the spill that `header` names, unless the header has changed. The header that comes
    /// with them is the one to use from then on: an equal address may be a new spill's.
    fn protect(self, header: Header, hazard: &mut SpillHazard) -> Option<(Header, &[Item<K, V>])> {
        let spill = header.spill::<K, V>()?;
        hazard
            .get_or_insert_with(HazardPointer::new)
            .announce(spill);
        let current = self.header();
        // SAFETY: `hazard` names it, and the header still did afterwards. It is retired only when it
        // leaves the header, and a frozen one lasts as long as the table.
        current
            .agrees(header)
            .then(|| unsafe { (current, Spill::items(current.spill().unwrap_unchecked())) })
    }

    /// Appends the entries that `header` shows, unless the header has changed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn gather(
        self,
        header: Header,
        hazard: &mut SpillHazard,
        items: &mut Vec<Item<K, V>>,
    ) -> Result<(), Lost> {
        if header.has(SPILLED) {
            items.extend_from_slice(self.protect(header, hazard).ok_or(Lost)?.1);
            return Ok(());
        }
        let (tags, len) = (self.tags(), items.len());
        for index in Meta::each_of(header.live()) {
            let words = self.copy(index);
            if !self.confirms(header) {
                items.truncate(len);
                return Err(Lost);
            }
            items.push(Item {
                tag: tags.tag(index),
                // SAFETY: confirmed just above.
                entry: unsafe { Self::decode(&words) },
            });
        }
        Ok(())
    }

    /// Takes the claim, and tells whether it did. It does not if another claim outlasts our patience.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn claim(self, header: Header) -> Result<bool, Lost> {
        if header.has(CLAIMED) {
            return self.await_claim(header);
        }
        // Acquire: pairs with the end of the last claim, in `commit`.
        self.head()
            .compare_exchange(header.0, header.with(CLAIMED).0, Acquire, Relaxed)
            .or(Err(Lost))?;
        // Pairs with the fence in `confirms`.
        fence(Release);
        Ok(true)
    }

    #[cold]
    fn await_claim(self, header: Header) -> Result<bool, Lost> {
        // A spill shows that somebody has lost patience already.
        let patience = if header.has(SPILLED) { 0 } else { PATIENCE };
        for _ in 0..patience {
            std::hint::spin_loop();
            if self.head().load(Relaxed) != header.0 {
                return Err(Lost);
            }
        }
        Ok(false)
    }

    /// Ends our claim on `header`, and makes `next` the header unless that has changed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn commit(self, header: Header, next: Header) -> Result<(), Lost> {
        // Release, twice: pairs with `header` and `claim`.
        if self
            .head()
            .compare_exchange(header.with(CLAIMED).0, next.0, Release, Relaxed)
            .is_err()
        {
            self.head().fetch_and(!CLAIMED as _, Release);
            return Err(Lost);
        }
        Ok(())
    }

    /// Makes `next` the header without a claim of our own, and leaves another thread's in place.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn replace(self, header: Header, next: Header) -> Result<(), Lost> {
        let next = next.with(header.bits() & CLAIMED);
        // Release: pairs with `header`.
        self.head()
            .compare_exchange(header.0, next.0, Release, Relaxed)
            .map(drop)
            .or(Err(Lost))
    }

    /// Adds `item`, in place of the entry that `look` found. Tells whether the bucket is now crowded.
    ///
    /// # Safety
    ///
    /// `look` is of this bucket, and `hazard` is as it left it. `cohort` is the map's.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn put(
        self,
        look: &Look<K, V>,
        item: Item<K, V>,
        hazard: SpillHazard,
        cohort: &Cohort,
    ) -> Result<bool, Lost> {
        let (header, old) = (look.header, look.found.map(|(index, _)| index));
        if !header.has(SPILLED) && header.live() != ALL_CELLS && self.claim(header)? {
            let index = header.live().trailing_ones() as usize;
            self.fill(index, &item);
            let live = header.live() ^ 1 << index ^ old.map_or(0, |old| 1 << old);
            return self
                .commit(header, header.next(live))
                .map(|()| live == ALL_CELLS);
        }
        // SAFETY: the caller's contract is the same.
        unsafe { self.rewrite(header, old, Some(item), hazard, cohort) }.map(|()| true)
    }

    /// Adds `item` if a cell is free and no entry has its tag, and tells whether it did.
    ///
    /// # Safety
    ///
    /// No other thread uses the bucket, and it waits for no migration.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn append_unshared(self, item: &Item<K, V>) -> bool {
        let header = self.header();
        let live = header.live();
        let fits = header.is_plain() && live != ALL_CELLS && !self.tags().has_among(item.tag, live);
        if fits {
            let index = live.trailing_ones() as usize;
            self.fill(index, item);
            self.head().store(header.next(live | 1 << index).0, Relaxed);
        }
        fits
    }

    /// Removes the entry that `look` found.
    ///
    /// # Safety
    ///
    /// As for `put`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn remove(
        self,
        look: &Look<K, V>,
        hazard: SpillHazard,
        cohort: &Cohort,
    ) -> Result<(), Lost> {
        let (header, (index, _)) = (look.header, look.found.expect("the look found an entry"));
        if header.has(SPILLED) {
            // SAFETY: the caller's contract is the same.
            return unsafe { self.rewrite(header, Some(index), None, hazard, cohort) };
        }
        self.replace(header, header.next(header.live() ^ 1 << index))
    }

    /// Replaces all entries by the same without `old` and with `new`.
    ///
    /// # Safety
    ///
    /// As for `put`.
    #[cold]
    #[inline(never)]
    unsafe fn rewrite(
        self,
        header: Header,
        old: Option<usize>,
        new: Option<Item<K, V>>,
        mut hazard: SpillHazard,
        cohort: &Cohort,
    ) -> Result<(), Lost> {
        let (mut cells, spill) = (Vec::new(), header.spill::<K, V>());
        let (version, items, old) = match spill {
            // SAFETY: `hazard` protects it.
            Some(spill) => unsafe { ((*spill).version, Spill::items(spill), old) },
            None => {
                self.gather(header, &mut hazard, &mut cells)?;
                let rank =
                    |cell: usize| (header.live() & ((1_u32 << cell) - 1)).count_ones() as usize;
                (header.version(), &cells[..], old.map(rank))
            }
        };
        let (before, after) =
            old.map_or((items, &[][..]), |old| (&items[..old], &items[old + 1..]));
        self.install(header, version + 1, [before, after, new.as_slice()])?;
        if let Some(spill) = spill {
            drop(hazard);
            // SAFETY: our CAS took it out of a header that was not frozen, and its readers protect it.
            unsafe { cohort.retire(Spill::retired(spill)) };
        }
        Ok(())
    }

    /// Makes `parts` the entries: in the cells if all of those are free and one is left over, and
    /// otherwise in a spill.
    fn install(self, header: Header, version: u64, parts: [&[Item<K, V>]; 3]) -> Result<(), Lost> {
        let len: usize = parts.iter().map(|part| part.len()).sum();
        if len == 0 {
            return self.replace(header, Header::inline(version, 0));
        }
        if len < CELLS && (header.has(SPILLED) || !header.is_ready()) && self.claim(header)? {
            parts
                .into_iter()
                .flatten()
                .enumerate()
                .for_each(|(index, item)| self.fill(index, item));
            return self.commit(header, Header::inline(version, (1 << len) - 1));
        }
        let spill = Spill::new(version, &parts);
        let spilled = Header(word::from_pointer(spill)).with(SPILLED | READY);
        let result = self.replace(header, spilled);
        if result.is_err() {
            // SAFETY: it was never published.
            unsafe { Spill::free(spill) };
        }
        result
    }

    /// Makes the bucket ready with `items`, unless another thread has made it ready.
    pub(super) fn settle(self, items: &[Item<K, V>]) {
        loop {
            let header = self.header();
            if header.is_ready() || self.install(header, 0, [items, &[], &[]]).is_ok() {
                return;
            }
        }
    }

    /// Deals the cells of a frozen bucket out to the two that follow it. `is_upper` tells where a key
    /// goes, if to either. It fails for a spill, and wherever it meets another helper.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn split(
        self,
        halves: [Self; 2],
        is_upper: impl Fn(&K) -> Option<bool>,
    ) -> Result<(), Lost> {
        let header = self.header();
        if header.bits() & (FROZEN | SPILLED) != FROZEN {
            return Err(Lost);
        }
        let mut shares = [0; 2];
        for index in Meta::each_of(header.live()) {
            // SAFETY: by invariant 2 the live cells of a frozen bucket never change.
            let (key, _) = unsafe { Self::decode(&self.copy(index)) };
            if let Some(is_upper) = is_upper(&key) {
                shares[usize::from(is_upper)] |= 1 << index;
            }
        }
        for (half, live) in halves.into_iter().zip(shares) {
            if !half.claim(Header::UNREADY)? {
                return Err(Lost);
            }
            for index in Meta::each_of(live) {
                for (from, to) in self.cell(index).iter().zip(half.cell(index)) {
                    to.store(from.load(Relaxed), Relaxed);
                }
            }
            half.words[1].store(self.tags().0, Relaxed);
            half.commit(Header::UNREADY, Header::inline(0, live))?;
        }
        Ok(())
    }

    /// Ends all changes to a ready bucket. Returns its last header, and whether this call froze it.
    pub(super) fn freeze(self) -> (Header, bool) {
        // AcqRel: as `header`, and it passes the root that replaces this table on to whoever it stops.
        let before = Header(self.head().fetch_or(FROZEN as _, AcqRel));
        (before.with(!before.bits() & FROZEN), !before.is_frozen())
    }
}
