//! `LockMap`: its locks, and the life of a node. Keys are placed as in `hash_table`.

use std::hash::BuildHasherDefault;
use std::sync::atomic::Ordering::SeqCst;

use hazptr_core::Domain;
use hazptr_core::sync::AtomicU32;
use hazptr_lock_map::LockMap;

use crate::harness::{in_one_step, model, model_with, race, reclaim_in_one_step, set_count};
use crate::hash_table::Placed;
use crate::value::Value;

type Map = LockMap<Value, Value, BuildHasherDefault<Placed>>;

/// A map with the value 1 for each key.
fn map_of(keys: &[u64]) -> Map {
    in_one_step(|| {
        set_count(Domain::global(), 100);
        let map = Map::default();
        keys.iter()
            .for_each(|&key| drop(map.insert(key.into(), 1.into())));
        map
    })
}

fn add_ten(map: &Map, key: u64) -> Option<u64> {
    let mut entry = map.entry(key.into()).or_insert_with(|| 0.into());
    *entry = (entry.get() + 10).into();
    Some(entry.get())
}

fn get(map: &Map, key: u64) -> Option<u64> {
    map.get(&Value::new(key)).map(|entry| entry.get())
}

fn remove(map: &Map, key: u64) -> Option<u64> {
    let removed = map.remove(&Value::new(key)).map(|(_, value)| value.get());
    reclaim_in_one_step();
    removed
}

#[test]
fn a_removal_races_with_an_entry() {
    let results = model(|| {
        let map = map_of(&[0x010]);
        let [added, removed] = race([&|| add_ten(&map, 0x010), &|| remove(&map, 0x010)]);
        (added, removed, get(&map, 0x010), map.len())
    });
    assert_eq!(
        results,
        [
            (Some(10), Some(1), Some(10), 1),
            (Some(11), Some(11), None, 0)
        ]
        .into()
    );
}

/// The two keys have the same hash, and so share a node.
#[test]
fn a_removal_empties_the_node_that_an_insert_has_found() {
    let results = model(|| {
        let map = map_of(&[0x010]);
        let insert = || map.insert(0x011.into(), 2.into()).map(|old| old.get());
        (
            race([&insert, &|| remove(&map, 0x010)]),
            get(&map, 0x011),
            map.len(),
        )
    });
    assert_eq!(results, [([None, Some(1)], Some(2), 1)].into());
}

#[test]
fn two_entries_race_for_a_vacant_key() {
    let results = model(|| {
        let map = map_of(&[0x820]);
        (
            race([&|| add_ten(&map, 0x010), &|| add_ten(&map, 0x010)]),
            map.len(),
        )
    });
    assert_eq!(
        results,
        [([Some(10), Some(20)], 2), ([Some(20), Some(10)], 2)].into()
    );
}

#[test]
fn a_vacant_entry_is_given_up_under_another() {
    let results = model(|| {
        let map = map_of(&[0x820]);
        let give_up = || {
            drop(map.entry(0x010.into()));
            reclaim_in_one_step();
            None
        };
        (
            race([&give_up, &|| add_ten(&map, 0x010)]),
            get(&map, 0x010),
            map.len(),
        )
    });
    assert_eq!(results, [([None, Some(10)], Some(10), 2)].into());
}

#[test]
fn a_reader_sees_a_downgraded_write_whole() {
    let results = model(|| {
        let map = map_of(&[0x010]);
        let write = || {
            let mut entry = map.get_mut(&Value::new(0x010))?;
            *entry = 2.into();
            Some(entry.downgrade().get())
        };
        race([&write, &|| get(&map, 0x010)])
    });
    assert_eq!(results, [[Some(2), Some(1)], [Some(2), Some(2)]].into());
}

/// The first new key overflows its bucket, and the second moves the held node to a larger table. The
/// guard then unlinks the node from there. The upper bucket's keys make the map large enough to grow.
#[test]
fn a_table_is_resized_under_a_held_guard() {
    let results = model_with(1, || {
        let map = map_of(&[0x010, 0x420, 0x850, 0xc60]);
        let hold = || remove(&map, 0x010);
        let grow = || {
            [0x030, 0x440]
                .into_iter()
                .for_each(|key| drop(map.insert(key.into(), 1.into())));
            reclaim_in_one_step();
            None
        };
        let (capacity, [removed, _]) = (map.capacity(), race([&hold, &grow]));
        let grew = map.capacity() > capacity;
        // An empty node that had stayed behind would keep this from ending, which loom reports.
        let added = in_one_step(|| add_ten(&map, 0x010));
        assert_eq!(
            (removed, added, map.len(), map.iter().count()),
            (Some(1), Some(10), 6, 6)
        );
        grew
    });
    assert!(results.contains(&true));
}

/// The reader passes the first entry before it keeps the second, so the entries' locks alone would
/// let the writer keep the first.
#[test]
fn a_walk_that_writes_has_no_guard_beside_another_threads() {
    /// Holds `guard` over a point at which loom can switch, and tells whether the other thread had one.
    fn meets<G>(guard: G, holders: &AtomicU32) -> bool {
        let others = holders.fetch_add(1, SeqCst);
        holders.fetch_sub(1, SeqCst);
        drop(guard);
        others > 0
    }

    let results = model(|| {
        let map = map_of(&[0x010, 0x820]);
        // The first walk makes the gate, behind a `OnceLock` that loom cannot see.
        in_one_step(|| drop(map.iter().next()));
        let holders = AtomicU32::new(0);
        let read = || meets(map.iter().nth(1), &holders);
        let write = || meets(map.iter_mut().next(), &holders);
        race([&read, &write])
    });
    assert_eq!(results, [[false, false]].into());
}
