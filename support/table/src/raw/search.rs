//! Finding a key. Outside a resize, a read writes only to its own hazard pointers.

use hazptr_core::HazardPointer;
use hazptr_core::sync::{is_housekeeping_on, prefetch_to_write};

use super::entry::{Entry, Held, Node};
use super::group::{Chain, Meta, Tag};
use super::spot::{Hit, Place};
use super::storage::Table;
use super::word::Slot;
use super::{Intent, RawMap, Store};
use crate::regions;

/// The bucket is moving or has moved to a newer table: start again from the root.
pub(super) struct Moved;

impl<'t> Chain<'t> {
    /// Calls `visit` on each slot of the bucket that carries `tag`, in order, until it gives a
    /// result. `meta` is that of the first group.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn find_tagged<R>(
        mut self,
        mut meta: Meta,
        tag: Tag,
        mut visit: impl FnMut(&'t Slot) -> Option<R>,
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

    /// Searches a `READY` bucket. `hazard` protects each entry that `is_key` sees, and the one it accepts.
    fn search(
        self,
        tag: Tag,
        hazard: &mut HazardPointer<'_>,
        is_key: &dyn Fn(*const Node) -> bool,
    ) -> Result<Option<Hit>, Moved> {
        let found = self.find_tagged(self.group.meta(), tag, |slot| {
            let word = slot.protect(hazard);
            if !word.is_full() {
                return None;
            }
            if word.is_frozen() {
                return Some(Err(Moved));
            }
            let slot = slot.into();
            is_key(word.entry()).then_some(Ok(Hit { slot, word }))
        });
        found.transpose()
    }
}

impl Store {
    /// Finds a key's place through overflow groups and migrations. `is_key` sees protected entries.
    fn find(&self, hash: u64, intent: Intent, is_key: &dyn Fn(*const Node) -> bool) -> Place<'_> {
        let mut table_hazard = self.home().hazard();
        loop {
            let Some(table) = self.table(&mut table_hazard) else {
                return Place {
                    mixed: 0,
                    table: std::ptr::null_mut(),
                    table_hazard,
                    hit: None,
                    hazard: HazardPointer::new(),
                };
            };
            let mixed = table.mix(hash);
            let (index, bucket, tag) = table.place_mixed(mixed);
            if table.is_migrating() {
                // A share in every read would multiply the states of each model.
                let is_generous = intent != Intent::Read || is_housekeeping_on();
                self.driver().migrate(table.handle(), index, is_generous);
            } else if table.regions.is_first(mixed, intent) {
                regions::around(index).for_each(|index| table.touch(index));
            }
            let mut hazard = HazardPointer::new();
            if let Ok(hit) = bucket.search(tag, &mut hazard, is_key) {
                let table = table.as_ptr();
                return Place {
                    mixed,
                    table,
                    table_hazard,
                    hit,
                    hazard,
                };
            }
        }
    }
}

impl<T> RawMap<T> {
    /// The item with the key, to change in place.
    pub fn get_mut(&mut self, hash: u64, is_key: impl Fn(&Entry<T>) -> bool) -> Option<&mut T> {
        let held = self.get(hash, is_key)?;
        // SAFETY: the entry is in the map, and `&mut self` rules out guards and writers.
        Some(unsafe { &mut (*held.entry.as_ptr()).item })
    }

    /// One try to find a key. It gives up on all that is rare: a resize, an
    /// overflow group, or a slot that changes. Few instructions let the processor overlap the cache
    /// misses of several operations.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn glance(
        &self,
        hash: u64,
        is_key: &impl Fn(&Entry<T>) -> bool,
        intent: Intent,
        will_write: bool,
    ) -> Option<Place<'_>> {
        let [mut hazard, mut table_hazard] = self.home().hazards();
        let handle = self.root.try_protect(&mut table_hazard)?;
        // SAFETY: it is from our root.
        let table = unsafe { Table::of(handle) };
        if table.is_migrating() {
            return None;
        }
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
                    if is_key(unsafe { &*word.entry().cast() }) {
                        let slot = slot.into();
                        break 'slots Some(Hit { slot, word });
                    }
                } else if word.is_frozen() {
                    return None;
                }
            }
            if !meta.is_whole_bucket() && meta.may_overflow(tag) {
                return None;
            }
            None
        };
        Some(Place {
            mixed,
            table: handle.as_ptr().cast(),
            table_hazard,
            hit,
            hazard,
        })
    }

    /// The entry with the key.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get(&self, hash: u64, is_key: impl Fn(&Entry<T>) -> bool) -> Option<Held<'_, T>> {
        match self.glance(hash, &is_key, Intent::Read, false) {
            // SAFETY: the place is from this map.
            Some(place) => unsafe { place.into_held() },
            None => self.get_slowly(hash, is_key),
        }
    }

    #[cold]
    #[inline(never)]
    fn get_slowly(&self, hash: u64, is_key: impl Fn(&Entry<T>) -> bool) -> Option<Held<'_, T>> {
        // SAFETY: the place is from this map.
        unsafe { self.find(hash, Intent::Read, is_key).into_held() }
    }

    /// As `glance`, but it never gives up.
    #[cold]
    #[inline(never)]
    pub(super) fn find(
        &self,
        hash: u64,
        intent: Intent,
        is_key: impl Fn(&Entry<T>) -> bool,
    ) -> Place<'_> {
        // SAFETY: the store shows it protected entries, which are of this map's type.
        self.store
            .find(hash, intent, &|entry| is_key(unsafe { &*entry.cast() }))
    }
}
