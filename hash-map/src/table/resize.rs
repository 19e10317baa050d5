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
//! Frozen buckets never change, so all helpers copy the same words to the same slots, even if the
//! user's `Hash` lies. No slot returns to `VIRGIN`, so a late helper changes nothing and cannot
//! bring a removed entry back. Any thread can thus finish any migration, and none waits.
//!
//! Each write also migrates a share of the other buckets. Shares are handed out once, and then all
//! are verified, which makes up for writers that stalled. The last verifier retires the old table.

use std::ops::Range;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};

use hazptr_core::sync::{LOOM, TINY};
use hazptr_core::{HazardPointer, Retired};

use super::RawMap;
use super::group::{Chain, Meta, Tag, WIDTH};
use super::storage::Table;
use super::word::Word;

/// Buckets that a write migrates. More end a resize sooner, and make each such write slower.
const SHARE: usize = if TINY { 2 } else { 32 };
/// Buckets that a write verifies, which is much cheaper.
const VERIFIED_SHARE: usize = if LOOM { 2 } else { 8 * SHARE };
/// A table this large is worth a barrier of its own, to give its memory back at once.
const LARGE_TABLE_BYTES: usize = 16 << 10;

impl<K, V> Table<K, V> {
    #[inline(always)]
    pub(super) fn is_migrating(&self) -> bool {
        // Acquire: pairs with the swap in `retire_previous`, so after it we see every bucket `READY`.
        !self.previous.load(Acquire).is_null()
    }

    /// The bucket that the entry in `word` moves to from bucket `source` of `previous`.
    pub(super) fn destination(&self, previous: &Self, source: usize, word: Word<K, V>) -> usize {
        self.index(previous.span(source).0) + usize::from(word.is_upper())
    }

    /// Makes a bucket `READY`, and with it the other half of a bucket that splits.
    pub(super) fn migrate(
        &self,
        previous: &Self,
        index: usize,
        hazard: &mut HazardPointer<'_>,
        hasher: &impl Fn(&K) -> u64,
    ) {
        if self.bucket(index).group.meta().is_ready() {
            return;
        }
        let (first, last) = self.span(index);
        let sources = previous.index(first)..previous.index(last) + 1;
        let splits = self.len() > previous.len();
        for source in sources.clone() {
            let is_upper = |key: &K| self.place(hasher(key)).0 % 2 == 1;
            freeze(previous.bucket(source), hazard, splits.then_some(is_upper));
        }
        if splits {
            copy(previous, sources.clone(), false, self.bucket(index & !1));
            copy(previous, sources, true, self.bucket(index | 1));
        } else {
            copy(previous, sources, false, self.bucket(index));
        }
    }

    fn migrate_all(
        &self,
        previous: &Self,
        buckets: Range<usize>,
        hazard: &mut HazardPointer<'_>,
        hasher: &impl Fn(&K) -> u64,
    ) {
        for index in buckets {
            self.migrate(previous, index, hazard, hasher);
        }
    }

    /// Starts loading the entries that `buckets` will have to hash. Each CAS would otherwise wait
    /// for one cache miss at a time.
    fn prefetch(&self, previous: &Self, buckets: Range<usize>) {
        #[cfg(target_arch = "x86_64")]
        if self.len() > previous.len() && !LOOM {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};

            let sources =
                (buckets.start / 2..buckets.end / 2).map(|source| previous.bucket(source));
            for word in sources
                .flat_map(|bucket| &bucket.group.slots)
                .map(|slot| slot.load())
            {
                // A vacancy names no entry, so it fetches a line that is at hand instead.
                let address = if word.is_full() {
                    word.entry().cast_const().cast()
                } else {
                    ptr::from_ref(self).cast()
                };
                // SAFETY: a prefetch accesses no memory, so any address will do.
                unsafe { _mm_prefetch::<_MM_HINT_T0>(address) };
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = (previous, buckets);
    }
}

/// Step 1. `is_upper` is given when the bucket splits.
fn freeze<K, V>(
    bucket: Chain<'_, K, V>,
    hazard: &mut HazardPointer<'_>,
    is_upper: Option<impl Fn(&K) -> bool>,
) {
    for chain in std::iter::successors(Some(bucket), |chain| chain.next_or_seal()) {
        for slot in &chain.group.slots {
            loop {
                // Protected even if it is not hashed, or the CAS could store a stale pointer
                // over a new entry at the same address.
                let word = slot.protect(hazard);
                if word.is_frozen() {
                    break;
                }
                let upper = is_upper.as_ref().is_some_and(|is_upper| {
                    // SAFETY: `hazard` names the entry, and the slot still held it, unfrozen.
                    word.is_full() && is_upper(unsafe { &(*word.entry()).0.0 })
                });
                if slot.try_change(word, word.frozen(upper)) {
                    break;
                }
            }
        }
    }
}

/// Steps 2 and 3, for the entries of one half. It never reads an entry.
fn copy<K, V>(previous: &Table<K, V>, sources: Range<usize>, upper: bool, bucket: Chain<'_, K, V>) {
    let (mut chain, mut filled, mut tags, mut first_meta) = (bucket, 0, 0, Meta::READY);
    // A failure means that another helper was first. Tags never return to zero either.
    let set_meta = |chain: Chain<'_, K, V>, meta: u64| {
        // Pairs with `Group::meta`, so whoever sees a tag or `READY` sees the slots.
        let _ = chain.group.meta.compare_exchange(0, meta, SeqCst, SeqCst);
    };
    let mut place = |word: Word<K, V>, tag: Tag| {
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
        for (index, word) in group.slots.iter().map(|slot| slot.load()).enumerate() {
            if word.is_full() && word.is_upper() == upper {
                place(word, meta.tag(index));
            }
        }
    }
    if filled > WIDTH {
        set_meta(chain, tags);
    }
    set_meta(bucket, first_meta);
}

impl<K, V> RawMap<K, V> {
    /// Migrates the bucket at `index`, and a share of the others. It takes the caller's hazard
    /// pointer by value and gives it back, so that the fast path can keep that in a register.
    #[cold]
    #[inline(never)]
    pub(super) fn help<'h>(
        &self,
        table: &Table<K, V>,
        index: usize,
        mut hazard: HazardPointer<'h>,
        hasher: &impl Fn(&K) -> u64,
    ) -> HazardPointer<'h> {
        let mut previous_hazard = HazardPointer::new();
        let Some(previous) = table.previous(&mut previous_hazard) else {
            return hazard;
        };
        table.migrate(previous, index, &mut hazard, hasher);
        if Self::migrate_share(table, previous, &mut hazard, hasher) {
            drop(previous_hazard);
            self.retire_previous(table);
        }
        hazard
    }

    /// Tells whether every bucket is now `READY`.
    fn migrate_share(
        table: &Table<K, V>,
        previous: &Table<K, V>,
        hazard: &mut HazardPointer<'_>,
        hasher: &impl Fn(&K) -> u64,
    ) -> bool {
        let (progress, len) = (&table.progress, table.len());
        if !LOOM && progress.claimed.load(Relaxed) < len {
            let start = progress.claimed.fetch_add(SHARE, Relaxed).min(len);
            let share = start..len.min(start + SHARE);
            table.prefetch(previous, share.clone());
            table.migrate_all(previous, share, hazard, hasher);
            if start + SHARE < len {
                return false;
            }
        }
        // Acquire: pairs with the `fetch_max` below, so we see the verified buckets `READY`.
        let start = progress.verified.load(Acquire);
        let end = len.min(start + VERIFIED_SHARE);
        table.migrate_all(previous, start..end, hazard, hasher);
        progress.verified.fetch_max(end, AcqRel);
        end == len
    }

    fn retire_previous(&self, table: &Table<K, V>) {
        // AcqRel: pairs with `is_migrating`, and with the CAS in `publish` that made it a root.
        let previous = table.previous.swap(ptr::null_mut(), AcqRel);
        if previous.is_null() {
            return;
        }
        // SAFETY: the swap gave the table to us alone, and it left the root before that. Its users
        // protect it and borrow the map. Its deleter touches no key or value.
        unsafe {
            let bytes = (*previous).bytes();
            let object = Retired::new(previous, Table::free).with_bytes(bytes);
            if bytes >= LARGE_TABLE_BYTES {
                self.cohort.retire_and_scan(object)
            } else {
                self.cohort.retire(object)
            }
        }
    }
}
