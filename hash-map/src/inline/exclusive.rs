//! Filling a map that no other thread uses, with plain stores in place of CASes.

use std::hash::{BuildHasher, Hash};

use bytemuck::NoUninit;
use hazptr_table::batch;
use hazptr_table::raw::Tag;
use hazptr_table::regions::Intent;
use hazptr_table::sizing::{raise, trusted};

use super::InlineMap;
use super::access::Change;
use super::spill::Item;
use super::storage::Table;

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> InlineMap<K, V, S> {
    /// Adds `entries`. It believes their size hint only as far as a false one would do little harm.
    pub(super) fn extend_mut(&mut self, entries: impl Iterator<Item = (K, V)>) {
        let (mut room, mut has_grown) = (self.capacity().saturating_sub(self.len()), false);
        let prepare = |map: &mut Self, (hash, entry): &mut (u64, (K, V))| {
            *hash = map.hasher.hash_one(entry.0);
            let Some(table) = map.table_mut().filter(|table| table.is_large()) else {
                return false;
            };
            table.prefetch(*hash);
            true
        };
        let add = |map: &mut Self, (hash, entry), following| {
            if room == 0 {
                let len = map.len();
                let capacity = len + 1 + trusted(following, len);
                map.driver().make_room(capacity).unwrap_or_else(raise);
                (room, has_grown) = (map.capacity() - len, true);
            }
            room -= usize::from(map.insert_mut(hash, entry));
        };
        batch::fill(self, entries.map(|entry| (0, entry)), prepare, add);
        if has_grown {
            self.driver().shrink_if_sparse();
        }
    }

    fn table_mut(&mut self) -> Option<&Table<K, V>> {
        // SAFETY: `&mut self` rules out other users.
        unsafe { self.root.get_mut().cast::<Table<K, V>>().as_ref() }
    }

    /// Tells whether the key is new.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn insert_mut(&mut self, hash: u64, entry: (K, V)) -> bool {
        let table = self.table_mut().filter(|table| !table.is_migrating());
        let is_appended = table.is_some_and(|table| {
            let mixed = table.mix(hash);
            let item = Item {
                tag: Tag::or_zero(mixed),
                entry,
            };
            table.regions.mark(mixed);
            // SAFETY: `&mut self` rules out other users, and no migration is under way.
            unsafe { table.home(mixed).append_unshared(&item) }
        });
        self.count.add_mut(is_appended.into());
        is_appended || self.insert_crowded(hash, entry)
    }

    /// Takes the shared path, which compares keys, spills and migrates.
    #[inline(never)]
    fn insert_crowded(&self, hash: u64, (key, value): (K, V)) -> bool {
        let (old, _) = self.write(
            (hash, Intent::Add),
            |other| key == *other,
            |_| Change::Put(key, value),
        );
        old.is_none()
    }
}
