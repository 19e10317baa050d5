//! A write in two steps: find the key's spot, then change it unless the key has been written since.

use std::mem;
use std::ptr::{self, NonNull};

use hazptr_core::internal::{CohortExt, further_hazard};
use hazptr_core::{HazardPointer, Retired};

use super::entry::{Draft, Entry, Held, Item};
use super::search::Frozen;
use super::storage::Table;
use super::word::{Slot, Stamp, Word};
use super::{Intent, RawMap};
use crate::regions;

/// A key's `READY` bucket, and the key's entry if it had one.
pub struct Spot<'m, T> {
    pub(super) map: &'m RawMap<T>,
    pub(super) hash: u64,
    /// The hash as `table` mixes it.
    pub(super) mixed: u64,
    /// Null if the map has no table.
    pub(super) table: *mut Table<T>,
    pub(super) table_hazard: HazardPointer<'m>,
    /// A slot of `table`, and the unfrozen word of the entry that `hazard` protects.
    pub(super) hit: Option<(NonNull<Slot<T>>, Word<T>)>,
    pub(super) hazard: HazardPointer<'m>,
}

/// Where an entry was found, which saves its removal a search. It protects that table.
pub struct Trail<'m, T> {
    mixed: u64,
    table: *mut Table<T>,
    table_hazard: HazardPointer<'m>,
    hit: (NonNull<Slot<T>>, Word<T>),
}

/// The entry that a write displaced, and its own entry if the caller asked for that.
pub struct Written<'m, T> {
    pub old: Option<Held<'m, T>>,
    new: Option<Held<'m, T>>,
}

hazptr_entry::internal::debug_by_name!(Spot<'_, T>, Trail<'_, T>, Written<'_, T>);

impl<'m, T> Written<'m, T> {
    /// The write's own entry.
    #[inline]
    pub fn into_new(self) -> Held<'m, T> {
        self.new.expect("the write was asked for a guard")
    }
}

impl<T: Item> RawMap<T> {
    /// Finds a key for a write, after doing a share of any resize that is under way.
    #[inline(always)]
    pub fn spot(
        &self,
        hash: u64,
        intent: Intent,
        is_key: impl Fn(&Entry<T>) -> bool,
    ) -> Spot<'_, T> {
        self.cohort.retry_leftovers();
        (self.glance(hash, &is_key, intent, T::IS_REPLACED))
            .unwrap_or_else(|| self.spot_anywhere(hash, intent, is_key).unpacked())
    }

    #[cold]
    #[inline(never)]
    fn spot_anywhere(
        &self,
        hash: u64,
        intent: Intent,
        is_key: impl Fn(&Entry<T>) -> bool,
    ) -> Spot<'_, T> {
        let [mut hazard, mut table_hazard] = self.home().hazards();
        loop {
            // Acquire: pairs with the CAS in `publish`.
            let table_ptr = table_hazard.protect(&self.root);
            let (mut hit, mut mixed) = (None, 0);
            // SAFETY: `table_hazard` names the table, and `root` still held it afterwards.
            if let Some(table) = unsafe { table_ptr.as_ref() } {
                mixed = table.mix(hash);
                let (index, bucket, tag) = table.place_mixed(mixed);
                if table.is_migrating() {
                    hazard = self.help(table, index, hazard);
                } else if table.regions.is_first(mixed, intent) {
                    regions::around(index).for_each(|index| table.touch(index));
                }
                let meta = bucket.group.meta();
                let Ok(found) = bucket.search(meta, tag, &mut hazard, &is_key, |_| Frozen::Moved)
                else {
                    continue;
                };
                hit = found.map(|(slot, word)| (NonNull::from(slot), word));
            }
            return Spot {
                map: self,
                hash,
                mixed,
                table: table_ptr,
                table_hazard,
                hit,
                hazard,
            };
        }
    }

    /// Removes this very entry. It compares no key. If it `may_shrink` the table, it also does a share
    /// of any resize, with a fourth hazard pointer: the next resize cannot start before that one ends.
    ///
    /// # Errors
    ///
    /// Gives the entry back if another write has replaced or removed it.
    ///
    /// # Safety
    ///
    /// The entry is from this map.
    #[inline(always)]
    pub unsafe fn remove_held<'m>(
        &'m self,
        held: Held<'m, T>,
        may_shrink: bool,
    ) -> Result<Held<'m, T>, Held<'m, T>> {
        self.home().domain();
        self.locate(held, may_shrink, further_hazard())?
            .unlink(may_shrink)
            .map(Unlinked::retire)
    }

    /// As `remove_held`, where the search that found the entry has done the share.
    ///
    /// # Errors
    ///
    /// As for `remove_held`.
    ///
    /// # Safety
    ///
    /// The entry and the trail are from one spot of this map.
    #[inline(always)]
    pub unsafe fn remove_at<'m>(
        &'m self,
        held: Held<'m, T>,
        trail: Trail<'m, T>,
    ) -> Result<Held<'m, T>, Held<'m, T>> {
        let spot = Spot {
            map: self,
            hash: held.hash,
            mixed: trail.mixed,
            table: trail.table,
            table_hazard: trail.table_hazard,
            hit: Some(trail.hit),
            hazard: held.hazard,
        };
        spot.unlink(true).map(Unlinked::retire)
    }

    /// The spot of this very entry, unless it has left the map.
    #[inline(always)]
    fn locate<'m>(
        &'m self,
        held: Held<'m, T>,
        is_generous: bool,
        mut table_hazard: HazardPointer<'m>,
    ) -> Result<Spot<'m, T>, Held<'m, T>> {
        let (hash, entry) = (held.hash, held.entry.as_ptr());
        loop {
            let table_ptr;
            (table_ptr, table_hazard) = self.ready_table(hash, is_generous, table_hazard);
            // SAFETY: `table_hazard` protects it.
            let Some(table) = (unsafe { table_ptr.as_ref() }) else {
                return Err(held);
            };
            let mixed = table.mix(hash);
            let (_, bucket, tag) = table.place_mixed(mixed);
            // `held` has kept the entry's address from being reused.
            let found = bucket.find_tagged(bucket.group.meta(), tag, |slot| {
                Some((slot, slot.load()))
                    .filter(|(_, word)| word.is_full() && ptr::eq(word.entry(), entry))
            });
            match found {
                None => return Err(held),
                Some((_, word)) if word.is_frozen() => self.reopen(table),
                Some((slot, word)) => {
                    let (hit, hazard) = (Some((NonNull::from(slot), word)), held.hazard);
                    return Ok(Spot {
                        map: self,
                        hash,
                        mixed,
                        table: table_ptr,
                        table_hazard,
                        hit,
                        hazard,
                    });
                }
            }
        }
    }
}

impl<'m, T> Spot<'m, T> {
    /// A call returns a spot in memory. Moving it field by field keeps that from being where the paths
    /// without the call have to put theirs.
    #[inline(always)]
    #[expect(clippy::map_identity, reason = "it takes the pair apart")]
    fn unpacked(self) -> Self {
        let hit = self.hit.map(|(slot, word)| (slot, word));
        Self { hit, ..self }
    }

    /// The item that was found.
    #[inline]
    pub fn item(&self) -> Option<&T> {
        // SAFETY: `hazard` protects the entry.
        self.hit.map(|(_, word)| unsafe { &(*word.entry()).item })
    }

    /// The spot itself if the key was absent, or else the entry that was found.
    #[inline(always)]
    pub fn into_vacant(self) -> Result<Self, Held<'m, T>> {
        match self.hit {
            None => Ok(self),
            // SAFETY: `hazard` protects the entry, and the map is borrowed.
            Some((_, word)) => Err(unsafe { Held::new(word.entry(), self.hazard) }),
        }
    }

    /// The entry that was found, and where.
    #[inline(always)]
    pub fn into_found(self) -> Option<(Held<'m, T>, Trail<'m, T>)> {
        let trail = Trail {
            mixed: self.mixed,
            table: self.table,
            table_hazard: self.table_hazard,
            hit: self.hit?,
        };
        // SAFETY: `hazard` protects the entry, and the map is borrowed.
        let held = unsafe { Held::new(trail.hit.1.entry(), self.hazard) };
        Some((held, trail))
    }
}

impl<'m, T: Item> Spot<'m, T> {
    /// Changes the slot of the entry that was found, wherever resizes have moved it meanwhile. It
    /// fails only if another write has replaced or removed that entry. `prepare` runs before each
    /// try, and what it returns is dropped after a failed one.
    #[inline(always)]
    fn change<R>(
        mut self,
        new: Word<T>,
        prepare: impl Fn() -> R,
    ) -> Result<(Self, R), Held<'m, T>> {
        loop {
            let ((slot, old), prepared) = (self.hit.expect("the spot has an entry"), prepare());
            // SAFETY: `table_hazard` protects the slot.
            if unsafe { slot.as_ref() }.try_change(old, new) {
                return Ok((self, prepared));
            }
            drop(prepared);
            // SAFETY: `hazard` protects the entry, and the map is borrowed.
            self = Self::follow(
                self.map,
                unsafe { Held::new(old.entry(), self.hazard) },
                self.table_hazard,
            )?
            .unpacked();
        }
    }

    #[cold]
    #[inline(never)]
    fn follow(
        map: &'m RawMap<T>,
        held: Held<'m, T>,
        table_hazard: HazardPointer<'m>,
    ) -> Result<Self, Held<'m, T>> {
        map.locate(held, false, table_hazard)
    }

    /// Overwrites the entry that was found, or adds one if none was. `GUARD` asks for the new entry.
    ///
    /// # Errors
    ///
    /// Gives the draft back if the entry has been written since. If there was none, any write to
    /// the bucket may have come between.
    #[inline(always)]
    pub fn put<const GUARD: bool>(self, mut draft: Draft<T>) -> Result<Written<'m, T>, Draft<T>> {
        let Some((_, old)) = self.hit else {
            draft.set_hash(self.hash);
            return self.add::<GUARD>(draft);
        };
        // The slot's own hash, even if the user's `Hash` has changed its mind.
        // SAFETY: `hazard` protects the entry.
        draft.set_hash(unsafe { (*old.entry()).hash });
        let new = draft.0;
        // Protected before it is published, as another thread may remove it at once.
        let announce = || {
            GUARD.then(further_hazard).map(|mut hazard| {
                hazard.announce(new);
                hazard
            })
        };
        let Ok((spot, guard)) = self.change(Word::full(new), announce) else {
            return Err(draft);
        };
        mem::forget(draft);
        // SAFETY: `guard` named the new entry before it was published, and the map is borrowed.
        let new = guard.map(|hazard| unsafe { Held::new(new, hazard) });
        Ok(Written {
            old: Some(Unlinked(spot).retire()),
            new,
        })
    }

    #[inline(always)]
    fn add<const GUARD: bool>(mut self, draft: Draft<T>) -> Result<Written<'m, T>, Draft<T>> {
        // SAFETY: `table_hazard` protects the table.
        let Some(table) = (unsafe { self.table.as_ref() }) else {
            self.map.create_table();
            return Err(draft);
        };
        let ((_, bucket, tag), new) = (table.place_mixed(self.mixed), draft.0);
        table.regions.mark(self.mixed);
        let Ok(vacancy) = table.choose(bucket, tag) else {
            return Err(draft);
        };
        if !vacancy.check(bucket, tag, &draft) {
            return Err(draft);
        }
        if GUARD {
            // Protected before it is published, as another thread may remove it at once.
            self.hazard.announce(new);
        }
        if !vacancy.fill(Word::full(new)) {
            return Err(draft);
        }
        mem::forget(draft);
        if T::IS_COUNTED {
            self.map.count.inserted();
        }
        self.map.after_insert(table, vacancy.has_extended);
        drop(self.table_hazard);
        // SAFETY: `hazard` named the entry before it was published, and the map is borrowed.
        let new = GUARD.then(|| unsafe { Held::new(new, self.hazard) });
        Ok(Written { old: None, new })
    }

    #[inline(always)]
    fn unlink(self, may_shrink: bool) -> Result<Unlinked<'m, T>, Held<'m, T>> {
        let stamp = Stamp::fresh();
        let (spot, ()) = self.change(Word::spent(stamp), || ())?;
        if T::IS_COUNTED {
            spot.map.count.removed();
        }
        if may_shrink {
            // SAFETY: `table_hazard` protects the table, which had a slot.
            spot.map.after_remove(unsafe { &*spot.table }, stamp);
        }
        Ok(Unlinked(spot))
    }

    /// Removes the entry that was found. Returns `None` if it has been written since.
    #[inline(always)]
    pub fn remove(self, may_shrink: bool) -> Option<Held<'m, T>> {
        self.unlink(may_shrink).ok().map(Unlinked::retire)
    }

    /// As `remove`, but moves the item out if no other hazard pointer names it.
    pub fn take(self) -> Option<Result<T, Held<'m, T>>> {
        let unlinked = self.unlink(true).ok()?;
        let (entry, map) = (unlinked.entry(), unlinked.0.map);
        // Only we can retire it, so it is safe without protection until we do. A slot that we kept
        // would look like a busy reader's, and cost the kernel's barrier.
        drop(unlinked);
        if !map.home().domain().is_protected(entry) {
            // It is unlinked and no slot names it, so no other thread can use it.
            return Some(Ok(Draft(entry).into_item()));
        }
        let mut hazard = map.home().hazard();
        hazard.announce(entry);
        // SAFETY: as in `Unlinked::retire`.
        unsafe {
            map.cohort.retire_held(Retired::pooled(entry));
            Some(Err(Held::new(entry, hazard)))
        }
    }
}

/// A spot whose entry this thread's CAS has taken out of an unfrozen slot.
struct Unlinked<'m, T>(Spot<'m, T>);

impl<'m, T: Item> Unlinked<'m, T> {
    #[inline(always)]
    fn entry(&self) -> *mut Entry<T> {
        self.0.hit.expect("the spot has an entry").1.entry()
    }

    #[inline(always)]
    fn retire(self) -> Held<'m, T> {
        let (
            entry,
            Spot {
                map,
                hazard,
                table_hazard,
                ..
            },
        ) = (self.entry(), self.0);
        drop(table_hazard);
        // SAFETY: a frozen copy of the pointer may remain, but validates nothing now that the
        // entry's bucket is `READY`. `hazard` names the entry, guards borrow the map, and an `Item`
        // may be dropped anywhere.
        unsafe {
            map.cohort.retire_held(Retired::pooled(entry));
            Held::new(entry, hazard)
        }
    }
}
