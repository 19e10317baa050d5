//! Filling a table that no other thread uses, with plain stores in place of CASes.

use std::sync::atomic::Ordering::Relaxed;
use std::{iter, mem};

use hazptr_core::HazardPointer;

use super::capacity::SIZING;
use super::entry::{Draft, Entry, Item, Node};
use super::group::{Chain, Tag};
use super::storage::Table;
use super::word::Word;
use super::{RawMap, Store};
use crate::batch;
use crate::resize::Head;
use crate::sizing::{raise, trusted};

impl Table {
    /// Puts an entry in the first slot of its bucket that has never been used.
    fn append(&self, entry: *mut Node, hash: u64) {
        let (_, bucket, tag) = self.place(hash);
        let mut chain = bucket;
        self.regions.mark(self.mix(hash));
        while !chain.take_unused(entry, tag) {
            bucket
                .group
                .meta
                .store(bucket.group.meta().0 | tag.filter_bit(), Relaxed);
            chain.try_extend();
            chain = chain
                .next()
                .expect("a table that is not shared has no seal");
        }
    }
}

impl Chain<'_> {
    #[inline]
    fn take_unused(self, entry: *mut Node, tag: Tag) -> bool {
        let meta = self.group.meta();
        let Some(index) = meta.matching(Tag::NONE).next() else {
            return false;
        };
        self.group.slots[index].set_unshared(Word::full(entry));
        self.group.meta.store(meta.0 | tag.at(index), Relaxed);
        true
    }
}

impl<T: Item> RawMap<T> {
    /// Adds `items`, each with its hash. It believes their size hint only as far as a false one would
    /// do little harm.
    ///
    /// An item that clashes with an entry's goes to `merge` with that one, which tells whether the map
    /// has become longer by one.
    pub fn extend_mut(
        &mut self,
        items: impl Iterator<Item = (u64, T)>,
        mut merge: impl FnMut(&mut T, T) -> bool,
    ) {
        self.settle();
        let (mut room, mut has_grown) = (self.capacity().saturating_sub(self.len()), false);
        let drafts = items.map(|(hash, item)| {
            let mut draft = Draft::new(item);
            draft.set_hash(hash);
            draft
        });
        let prepare = |map: &mut Self, draft: &mut Draft<T>| {
            map.store
                .table_mut()
                .is_some_and(|table| T::IS_PLAIN && table.prefetch_bucket(draft.hash))
        };
        batch::fill(
            self,
            drafts,
            prepare,
            #[cfg_attr(not(debug_assertions), inline(always))]
            |map, draft, following| {
                if room == 0 {
                    let len = map.len();
                    map.store.rebuild(len + 1 + trusted(following, len));
                    (room, has_grown) = (map.capacity() - len, true);
                }
                room = room.saturating_sub(map.insert_mut(draft, &mut merge));
            },
        );
        if has_grown {
            self.shrink_if_sparse();
        }
    }

    /// Returns how much longer the map has become. It has a table, which is at rest.
    #[inline]
    fn insert_mut(&mut self, draft: Draft<T>, merge: impl FnOnce(&mut T, T) -> bool) -> usize {
        // SAFETY: `&mut self` rules out other users.
        let table = unsafe { &*self.store.root.get_mut().cast::<Table>() };
        let (_, bucket, tag) = table.place(draft.hash);
        let clash = bucket.find_tagged(bucket.group.meta(), tag, |slot| {
            let word = slot.load();
            // SAFETY: as above, so an entry in a slot is alive.
            let clashes = word.is_full() && T::clashes(&draft, unsafe { &*word.entry().cast() });
            clashes.then_some(word)
        });
        if let Some(word) = clash {
            // SAFETY: as above.
            let added = merge(
                unsafe { &mut (*word.entry().cast::<Entry<T>>()).item },
                draft.into_item(),
            )
            .into();
            self.store.count.add_mut(added);
            return added;
        }
        // SAFETY: the draft owns its entry.
        let weight = unsafe { (*draft.0).item.weight() };
        table.regions.mark(table.mix(draft.hash));
        if bucket.take_unused(draft.0.cast(), tag) {
            mem::forget(draft);
            self.store.count.add_mut(weight);
        } else if self.count.totals().removals == 0 {
            // No slot is spent, so the shared path has nothing to offer.
            table.append(draft.0.cast(), draft.hash);
            mem::forget(draft);
            self.store.count.add_mut(weight);
        } else {
            self.insert_crowded(draft);
            // That has counted the item, if the table counts.
            self.store
                .count
                .add_mut(weight - usize::from(T::IS_COUNTED));
        }
        weight
    }

    /// Takes the shared path, which reuses spent slots, and clears a table that churn has worn.
    #[cold]
    fn insert_crowded(&mut self, mut draft: Draft<T>) {
        let hash = draft.hash;
        while let Err(unused) = self
            .spot(hash, super::Intent::Add, |other| T::clashes(&draft, other))
            .put::<false>(draft)
        {
            draft = unused;
        }
        self.settle();
    }
}

impl Store {
    fn table_mut(&mut self) -> Option<&Table> {
        // SAFETY: `&mut self` rules out other users.
        unsafe { self.root.get_mut().cast::<Table>().as_ref() }
    }

    /// Finishes any migration and frees the old table. Unlike `settle`, it runs no scan.
    pub(super) fn settle_mut(&mut self) {
        let Some(table) = self.table_mut() else {
            return;
        };
        let old = table.take_previous();
        // SAFETY: `&mut self` rules out other users of the root, and of the table that it owned.
        if let Some(previous) = unsafe { old.cast::<Table>().as_ref() } {
            let mut hazard = HazardPointer::new();
            for index in 0..table.len() {
                table.migrate(previous, index, &mut hazard);
            }
            // SAFETY: as above.
            unsafe { Table::free(old) };
        }
    }

    /// Moves the entries to a new table for `capacity` of them.
    fn rebuild(&mut self, capacity: usize) {
        let new = SIZING.buckets_for(capacity).and_then(Table::allocate);
        let new = new.unwrap_or_else(raise);
        let mut walk = self.walk_as::<()>();
        // SAFETY: both tables are ours alone, and the old one is at rest, so it owns no other.
        unsafe {
            (*new.cast::<Head>()).begin_a_line();
            batch::fill(
                &mut *new,
                iter::from_fn(|| walk.next()),
                |table, &mut entry| table.prefetch_bucket((*entry).hash),
                |table, entry, _| table.append(entry, (*entry).hash),
            );
            let old = self.root.replace(new.cast());
            if !old.is_null() {
                Table::free(old);
            }
        }
    }
}
