//! Finding a key. Outside a resize, a read writes only to its own hazard pointers.

use std::sync::atomic::Ordering::Relaxed;

use hazptr_core::HazardPointer;
use hazptr_core::internal::CohortExt;
use hazptr_core::sync::prefetch_to_write;

use super::entry::{Entry, Held};
use super::group::{Chain, Meta, Tag};
use super::spot::Spot;
use super::word::{Slot, Word};
use super::{Intent, RawMap};

/// The bucket is moving or has moved to a newer table: start again from the root.
pub(super) struct Moved;

/// What a search makes of a frozen entry.
pub(super) enum Frozen {
    /// Nothing can have removed it yet, so it may be read.
    Valid,
    /// It goes to another bucket than the key does, and may be gone from there.
    Foreign,
    /// A newer table has the answer.
    Moved,
}

/// A slot and the entry that it held, which is protected.
pub(super) type Hit<'t, T> = (&'t Slot<T>, Word<T>);

impl<'t, T> Chain<'t, T> {
    /// Calls `visit` on each slot of the bucket that carries `tag`, in order, until it gives a
    /// result. `meta` is that of the first group.
    #[inline(always)]
    pub(super) fn find_tagged<R>(
        mut self,
        mut meta: Meta,
        tag: Tag,
        mut visit: impl FnMut(&'t Slot<T>) -> Option<R>,
    ) -> Option<R> {
        let first = meta;
        loop {
            for index in meta.matching(tag) {
                if let Some(result) = visit(&self.group.slots[index]) {
                    return Some(result);
                }
            }
            if !first.may_overflow(tag) {
                return None;
            }
            std::hint::cold_path();
            self = self.next()?;
            meta = self.group.meta();
        }
    }

    /// Searches a `READY` bucket. `judge` is asked about each frozen entry once `hazard` names it.
    #[inline(always)]
    pub(super) fn search(
        self,
        meta: Meta,
        tag: Tag,
        hazard: &mut HazardPointer<'_>,
        is_key: &impl Fn(&Entry<T>) -> bool,
        judge: impl Fn(Word<T>) -> Frozen,
    ) -> Result<Option<Hit<'t, T>>, Moved> {
        let found = self.find_tagged(
            meta,
            tag,
            #[inline(always)]
            |slot| {
                let word = slot.protect(hazard);
                if !word.is_full() {
                    return None;
                }
                if word.is_frozen() {
                    match judge(word) {
                        Frozen::Valid => {}
                        Frozen::Foreign => return None,
                        Frozen::Moved => return Some(Err(Moved)),
                    }
                }
                // SAFETY: `hazard` names the entry, and afterwards either the slot still held it
                // unfrozen, or `judge` showed that nothing can have removed it.
                is_key(unsafe { &*word.entry() }).then_some(Ok((slot, word)))
            },
        );
        found.transpose()
    }
}

impl<T> RawMap<T> {
    /// The item with the key, to change in place.
    pub fn get_mut(&mut self, hash: u64, is_key: impl Fn(&Entry<T>) -> bool) -> Option<&mut T> {
        // SAFETY: the entry is in the map, and `&mut self` rules out guards and writers.
        self.get(hash, is_key)
            .map(|held| unsafe { &mut (*held.entry.as_ptr()).item })
    }

    /// One try to find a key, which makes no call. It gives up on all that is rare: a resize, an
    /// overflow group, or a slot that changes. Few instructions let the processor overlap the cache
    /// misses of several operations.
    #[inline(always)]
    pub(super) fn glance(
        &self,
        hash: u64,
        is_key: &impl Fn(&Entry<T>) -> bool,
        intent: Intent,
        will_write: bool,
    ) -> Option<Spot<'_, T>> {
        // SAFETY: both announce, or `hazard` is reset, before other code runs.
        let [mut hazard, mut table_hazard] = unsafe { self.cohort.at_hand() }?;
        // Acquire: pairs with the CAS in `publish`.
        let root = (table_hazard.try_protect(self.root.load(Relaxed), &self.root)).ok()?;
        // SAFETY: `table_hazard` names the table, and `root` still held it afterwards.
        let table = unsafe { root.as_ref() }.filter(|table| !table.is_migrating())?;
        let mixed = table.mix(hash);
        let (_, bucket, tag) = table.place_mixed(mixed);
        if will_write {
            prefetch_to_write(bucket.group);
        }
        if table.regions.is_first(mixed, intent) {
            return None;
        }
        let meta = bucket.group.meta();
        let hit = 'slots: {
            for slot in meta.matching(tag).map(|index| &bucket.group.slots[index]) {
                let word = slot.load();
                if word.is_live() {
                    let word = slot.try_protect(word, &mut hazard)?;
                    // SAFETY: `hazard` names the entry, and the slot still held it, unfrozen.
                    if is_key(unsafe { &*word.entry() }) {
                        break 'slots Some((slot.into(), word));
                    }
                } else if word.is_frozen() {
                    return None;
                }
            }
            if !meta.is_whole_bucket() && meta.may_overflow(tag) {
                return None;
            }
            hazard.reset();
            None
        };
        Some(Spot {
            map: self,
            hash,
            mixed,
            table: root,
            table_hazard,
            hit,
            hazard,
        })
    }

    /// The entry with the key.
    #[inline(always)]
    pub fn get(&self, hash: u64, is_key: impl Fn(&Entry<T>) -> bool) -> Option<Held<'_, T>> {
        match self.glance(hash, &is_key, Intent::Read, false) {
            Some(spot) => spot.into_vacant().err(),
            None => self.find_anywhere(hash, is_key),
        }
    }

    /// As `get`, through overflow groups and migrations.
    #[cold]
    #[inline(never)]
    fn find_anywhere(&self, hash: u64, is_key: impl Fn(&Entry<T>) -> bool) -> Option<Held<'_, T>> {
        let [mut hazard, mut table_hazard] = self.home().hazards();
        loop {
            let table = self.table(&mut table_hazard)?;
            if table.is_migrating() {
                self.help_reading(table, None, &mut hazard);
            }
            let (index, bucket, tag) = table.place(hash);
            let (meta, word_of) = (bucket.group.meta(), |hit: Option<Hit<'_, T>>| {
                hit.map(|(_, word)| word)
            });
            let found = if table.is_ready(meta) {
                let found = bucket.search(meta, tag, &mut hazard, &is_key, |_| Frozen::Moved);
                found.map(word_of)
            } else if let Some(previous) = table.previous(&mut HazardPointer::new()) {
                let (source, old, _) = previous.place(hash);
                old.search(old.group.meta(), tag, &mut hazard, &is_key, |word| {
                    if table.destination(previous, source, word) != index {
                        Frozen::Foreign
                    } else if bucket.group.meta().is_migrated() {
                        Frozen::Moved
                    } else {
                        Frozen::Valid
                    }
                })
                .map(word_of)
            } else {
                Err(Moved)
            };
            if let Ok(found) = found {
                // SAFETY: the search protected the entry, and the map is borrowed.
                return found.map(|word| unsafe { Held::new(word.entry(), hazard) });
            }
        }
    }
}
