//! A write in two steps: find the key's spot, then change it unless the key has been written since.

use std::mem;
use std::ptr::{self, NonNull};

use hazptr_core::{HazardPointer, Retired};

use super::entry::{Draft, Entry, Held, Item, Node, same_key};
use super::insert::New;
use super::storage::Table;
use super::word::{Slot, Stamp, Word};
use super::{Intent, RawMap, Store};

/// A slot, and the unfrozen word of the entry that it held.
#[derive(Clone, Copy, Debug)]
pub(super) struct Hit {
    pub(super) slot: NonNull<Slot>,
    pub(super) word: Word,
}

/// A key's `READY` bucket, and the key's entry if it had one.
pub(super) struct Place<'m> {
    /// The hash as `table` mixes it.
    pub(super) mixed: u64,
    /// Null if the map has no table.
    pub(super) table: *mut Table,
    pub(super) table_hazard: HazardPointer<'m>,
    pub(super) hit: Option<Hit>,
    /// Protects the entry of `hit`.
    pub(super) hazard: HazardPointer<'m>,
}

impl<'m> Place<'m> {
    /// # Safety
    ///
    /// The place is in a map of `T`.
    #[inline]
    pub(super) unsafe fn into_held<T>(self) -> Option<Held<'m, T>> {
        // SAFETY: `hazard` protects the entry, and the map is borrowed.
        Some(unsafe { Held::new(self.hit?.word.entry(), self.hazard) })
    }

    /// A call returns a place in memory. Moving it field by field keeps that from being where the paths
    /// without the call have to put theirs.
    #[inline]
    #[expect(clippy::map_identity, reason = "it moves each field")]
    fn unpacked(self) -> Self {
        let hit = self.hit.map(|Hit { slot, word }| Hit { slot, word });
        Self { hit, ..self }
    }
}

/// A place in a map of `T`.
pub struct Spot<'m, T> {
    map: &'m RawMap<T>,
    hash: u64,
    place: Place<'m>,
}

/// Where an entry was found, which saves its removal a search. It protects that table.
#[derive(Debug)]
pub struct Trail<'m> {
    table: *mut Table,
    table_hazard: HazardPointer<'m>,
    hit: Hit,
}

/// The entry that a write displaced, and its own entry if the caller asked for that.
pub struct Written<'m, T> {
    pub old: Option<Held<'m, T>>,
    new: Option<Held<'m, T>>,
}

hazptr_entry::internal::debug_by_name!(Spot<'_, T>, Written<'_, T>);

impl<'m, T> Written<'m, T> {
    /// The write's own entry.
    #[inline]
    pub fn into_new(self) -> Held<'m, T> {
        self.new.expect("the write was asked for a guard")
    }
}

impl Store {
    /// Where this very entry is, unless it has left the map. If it `is_generous`, it also does a share of
    /// any resize, with a fourth hazard pointer.
    ///
    /// # Safety
    ///
    /// The caller protects the entry, which has been in this store.
    unsafe fn locate<'m>(
        &'m self,
        entry: *mut Node,
        is_generous: bool,
        mut table_hazard: HazardPointer<'m>,
    ) -> Option<Trail<'m>> {
        // SAFETY: the caller's contract.
        let hash = unsafe { (*entry).hash };
        loop {
            let address = self.ready_table(hash, is_generous, &mut table_hazard);
            // SAFETY: `table_hazard` protects it.
            let table = unsafe { address.as_ref() }?;
            let (_, bucket, tag) = table.place(hash);
            // The caller's protection has kept the entry's address from being reused.
            let hit = bucket.find_tagged(bucket.group.meta(), tag, |slot| {
                let (slot, word) = (slot.into(), slot.load());
                (word.is_full() && ptr::eq(word.entry(), entry)).then_some(Hit { slot, word })
            })?;
            if !hit.word.is_frozen() {
                return Some(Trail {
                    table: address,
                    table_hazard,
                    hit,
                });
            }
            self.driver().reopen(table.handle());
        }
    }

    /// Changes the slot of the entry at `trail`, wherever resizes have moved it meanwhile. It fails only if
    /// another write has replaced or removed that entry. `prepare` runs before each try, and what it
    /// returns is dropped after a failed one.
    ///
    /// # Safety
    ///
    /// The trail is from this store, and the caller protects its entry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn change<'m, R>(
        &'m self,
        mut trail: Trail<'m>,
        new: Word,
        prepare: impl Fn() -> R,
    ) -> Option<(Trail<'m>, R)> {
        loop {
            let prepared = prepare();
            // SAFETY: `table_hazard` protects the slot.
            if unsafe { trail.hit.slot.as_ref() }.try_change(trail.hit.word, new) {
                return Some((trail, prepared));
            }
            std::hint::cold_path();
            drop(prepared);
            // SAFETY: the caller's contract.
            let moved = unsafe { self.locate(trail.hit.word.entry(), false, trail.table_hazard) }?;
            // Field by field, as in `Place::unpacked`.
            let Hit { slot, word } = moved.hit;
            let hit = Hit { slot, word };
            trail = Trail { hit, ..moved };
        }
    }

    /// Takes the entry at `trail` out of the table, and tells whether it was this call that did.
    ///
    /// # Safety
    ///
    /// As for `change`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn unlink(&self, trail: Trail<'_>, is_counted: bool, may_shrink: bool) -> bool {
        let stamp = Stamp::fresh();
        // SAFETY: the caller's contract is the same.
        let Some((trail, ())) = (unsafe { self.change(trail, Word::spent(stamp), || ()) }) else {
            return false;
        };
        if is_counted {
            self.count.removed();
        }
        if may_shrink {
            // SAFETY: `table_hazard` protects the table.
            self.after_remove(unsafe { &*trail.table }, stamp);
        }
        true
    }
}

impl<T: Item> RawMap<T> {
    /// Finds a key for a write, after doing a share of any resize that is under way.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn spot(
        &self,
        hash: u64,
        intent: Intent,
        is_key: impl Fn(&Entry<T>) -> bool,
    ) -> Spot<'_, T> {
        self.cohort.retry_leftovers();
        let place = match self.glance(hash, &is_key, intent, T::IS_REPLACED) {
            Some(place) => place,
            None => self.find(hash, intent, is_key).unpacked(),
        };
        Spot {
            map: self,
            hash,
            place,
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
    #[inline]
    pub unsafe fn remove_held<'m>(
        &'m self,
        held: Held<'m, T>,
        may_shrink: bool,
    ) -> Result<Held<'m, T>, Held<'m, T>> {
        self.home().domain();
        // SAFETY: the caller's contract, and `held` protects the entry.
        unsafe {
            match self.locate(held.entry.as_ptr().cast(), may_shrink, HazardPointer::new()) {
                Some(trail) => self.remove_on(held, trail, may_shrink),
                None => Err(held),
            }
        }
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
    #[inline]
    pub unsafe fn remove_at<'m>(
        &'m self,
        held: Held<'m, T>,
        trail: Trail<'m>,
    ) -> Result<Held<'m, T>, Held<'m, T>> {
        // SAFETY: the caller's contract is the same.
        unsafe { self.remove_on(held, trail, true) }
    }

    /// # Safety
    ///
    /// The trail is from this map, and leads to the entry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn remove_on<'m>(
        &'m self,
        held: Held<'m, T>,
        trail: Trail<'m>,
        may_shrink: bool,
    ) -> Result<Held<'m, T>, Held<'m, T>> {
        // SAFETY: the caller's contract, and `held` protects the entry.
        unsafe {
            if !self.unlink(trail, T::IS_COUNTED, may_shrink) {
                return Err(held);
            }
            self.retire(&held);
        }
        Ok(held)
    }

    /// # Safety
    ///
    /// This thread's CAS has taken the entry out of an unfrozen slot of this map.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn retire(&self, held: &Held<'_, T>) {
        // SAFETY: a frozen copy of the pointer may remain, but validates nothing. Guards borrow the map,
        // and an `Item` may be dropped anywhere.
        unsafe {
            self.cohort
                .retire_held(Retired::pooled(held.entry.as_ptr()))
        };
    }
}

impl<'m, T> Spot<'m, T> {
    /// The item that was found.
    #[inline]
    pub fn item(&self) -> Option<&T> {
        let entry = self.place.hit?.word.entry().cast::<Entry<T>>();
        // SAFETY: the place protects the entry.
        Some(unsafe { &(*entry).item })
    }

    /// The spot itself if the key was absent, or else the entry that was found.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn into_vacant(self) -> Result<Self, Held<'m, T>> {
        match self.place.hit {
            None => Ok(self),
            // SAFETY: the place protects the entry, and the map is borrowed.
            Some(hit) => Err(unsafe { Held::new(hit.word.entry(), self.place.hazard) }),
        }
    }

    /// The entry that was found, and where.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn into_found(self) -> Option<(Held<'m, T>, Trail<'m>)> {
        let place = self.place;
        let trail = Trail {
            table: place.table,
            table_hazard: place.table_hazard,
            hit: place.hit?,
        };
        // SAFETY: the place protects the entry, and the map is borrowed.
        let held = unsafe { Held::new(trail.hit.word.entry(), place.hazard) };
        Some((held, trail))
    }
}

impl<'m, T: Item> Spot<'m, T> {
    /// Overwrites the entry that was found, or adds one if none was. `GUARD` asks for the new entry.
    ///
    /// # Errors
    ///
    /// Gives the draft back if the entry has been written since. If there was none, any write to
    /// the bucket may have come between.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn put<const GUARD: bool>(self, mut draft: Draft<T>) -> Result<Written<'m, T>, Draft<T>> {
        if self.place.hit.is_none() {
            draft.set_hash(self.hash);
            return self.add::<GUARD>(draft);
        }
        let map = self.map;
        let (old, trail) = self.into_found().expect("the spot has an entry");
        // The slot's own hash, even if the user's `Hash` has changed its mind.
        draft.set_hash(old.hash);
        let new = draft.0.cast::<Node>();
        // Protected before it is published, as another thread may remove it at once.
        let announce = || {
            if !GUARD {
                return None;
            }
            let mut hazard = HazardPointer::new();
            hazard.announce(new);
            Some(hazard)
        };
        // SAFETY: the trail is from this map, and `old` protects its entry.
        let Some((trail, guard)) = (unsafe { map.change(trail, Word::full(new), announce) }) else {
            return Err(draft);
        };
        mem::forget(draft);
        drop(trail);
        // SAFETY: `guard` named the new entry before it was published, and the map is borrowed.
        let new = guard.map(|hazard| unsafe { Held::new(new, hazard) });
        // SAFETY: our CAS has replaced it.
        unsafe { map.retire(&old) };
        let old = Some(old);
        Ok(Written { old, new })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn add<const GUARD: bool>(self, draft: Draft<T>) -> Result<Written<'m, T>, Draft<T>> {
        let mut place = self.place;
        // SAFETY: the place protects the table.
        let Some(table) = (unsafe { place.table.as_ref() }) else {
            self.map.driver().create_table();
            return Err(draft);
        };
        let entry = draft.0.cast::<Node>();
        if GUARD {
            // Protected before it is published, as another thread may remove it at once.
            place.hazard.announce(entry);
        }
        let same_key = same_key::<T>;
        // SAFETY: the place is in this map, and we forget the draft if the table takes it.
        if !unsafe {
            self.map
                .add(table, place.mixed, New { entry, same_key }, T::IS_COUNTED)
        } {
            return Err(draft);
        }
        mem::forget(draft);
        // SAFETY: the hazard pointer named the entry before it was published, and the map is borrowed.
        let new = GUARD.then(|| unsafe { Held::new(entry, place.hazard) });
        Ok(Written { old: None, new })
    }

    /// Removes the entry that was found. Returns `None` if it has been written since.
    #[inline]
    pub fn remove(self, may_shrink: bool) -> Option<Held<'m, T>> {
        let map = self.map;
        let (held, trail) = self.into_found()?;
        // SAFETY: both are from this spot.
        unsafe { map.remove_on(held, trail, may_shrink) }.ok()
    }

    /// As `remove`, but moves the item out if no other hazard pointer names it.
    pub fn take(self) -> Option<Result<T, Held<'m, T>>> {
        let map = self.map;
        let (held, trail) = self.into_found()?;
        // SAFETY: the trail is from this map, and `held` protects its entry.
        if !unsafe { map.unlink(trail, T::IS_COUNTED, true) } {
            return None;
        }
        // Only we can retire it, so it is safe without protection until we do. A slot that we kept
        // would look like a busy reader's, and cost the kernel's barrier.
        let entry = held.entry.as_ptr();
        drop(held);
        if !map.home().domain().is_protected(entry) {
            // It is unlinked and no slot names it, so no other thread can use it.
            return Some(Ok(Draft(entry).into_item()));
        }
        let mut hazard = map.home().hazard();
        hazard.announce(entry);
        // SAFETY: `hazard` names the entry before we retire it, and our CAS has removed it.
        unsafe {
            let held = Held::new(entry.cast(), hazard);
            map.retire(&held);
            Some(Err(held))
        }
    }
}
