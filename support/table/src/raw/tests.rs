//! What only the table can see: the lengths of its buckets, its rebuilds and its migrations.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use hazptr_core::HazardPointer;
use hazptr_core::sync::TINY;

use super::storage::Table;
use super::{Draft, RawMap};

type Map = RawMap<(u64, ())>;

const KEYS: u64 = if cfg!(miri) { 20 } else { 10_000 };

fn hash(key: u64) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(key)
}

fn insert(map: &Map, key: u64) {
    let spot = || map.spot(hash(key), super::Intent::Add, |entry| entry.item.0 == key);
    while spot().put::<false>(Draft::new((key, ()))).is_err() {}
}

fn remove(map: &Map, key: u64) {
    let spot = map.spot(hash(key), super::Intent::Add, |entry| {
        entry.hash == hash(key)
    });
    if spot.item().is_some() {
        spot.remove(true);
    }
}

fn contains(map: &Map, key: u64) -> bool {
    map.get(hash(key), |entry| entry.item.0 == key).is_some()
}

fn keys(map: &Map) -> impl Iterator<Item = u64> {
    map.cursor(map.route()).map(|entry| entry.item.0)
}

/// The keys as a walk of an unshared map gives them.
fn walked(map: &mut Map, count: usize) -> Vec<u64> {
    let mut walk = map.walk();
    // SAFETY: the map is borrowed mutably until the walk ends.
    let next = || unsafe { Some((*walk.next()?).item.0) };
    std::iter::from_fn(next).take(count).collect()
}

fn filled(keys: u64) -> Map {
    let map = Map::new();
    (0..keys).for_each(|key| insert(&map, key));
    map.settle();
    map
}

fn look<R>(map: &Map, at: impl FnOnce(&Table) -> R) -> R {
    at(map.table(&mut HazardPointer::new()).unwrap())
}

/// Inserts keys from `KEYS` on, until a migration is under way.
fn grow(map: &Map) {
    let mut keys = KEYS..;
    while !look(map, |table| table.is_migrating()) {
        insert(map, keys.next().unwrap());
    }
}

#[track_caller]
fn assert_is_spread(map: &Map) {
    map.settle();
    let longest = look(map, |table| {
        let groups = |index| table.bucket(index).groups();
        let len = |index| {
            groups(index)
                .map(|group| group.full_slots().count_ones())
                .sum()
        };
        (0..table.len()).map(len).max().unwrap_or(0_u32)
    });
    assert!(longest <= 48, "a bucket has {longest} entries");
}

#[test]
fn evicting_the_first_keys_crowds_no_bucket() {
    let ways: [fn(&mut Map, usize) -> Vec<u64>; 2] =
        [|map, count| keys(map).take(count).collect(), walked];
    for first_keys in ways {
        let (mut map, batch) = (filled(KEYS), KEYS / 10);
        for round in 0..if cfg!(miri) { 3 } else { 100 } {
            first_keys(&mut map, batch as usize)
                .iter()
                .for_each(|&key| remove(&map, key));
            let start = KEYS + round * batch;
            (start..start + batch).for_each(|key| insert(&map, key));
        }
        assert_is_spread(&map);
    }
}

#[test]
fn keeping_the_first_keys_crowds_no_bucket() {
    let map = filled(if cfg!(miri) { 3 } else { 10 } * KEYS);
    for entry in map.cursor(map.route()).skip(KEYS as usize / 10) {
        // SAFETY: the cursor is this map's.
        assert!(unsafe { map.remove_held(entry, false) }.is_ok());
    }
    map.shrink_if_sparse();
    assert!(map.capacity() < KEYS as usize);
    assert_is_spread(&map);
}

#[test]
fn taking_the_first_key_until_none_is_left_visits_few_buckets() {
    for capacity in [0, KEYS as usize] {
        let (map, mut visited) = (Map::new(), 0);
        map.reserve(capacity);
        (0..KEYS).for_each(|key| insert(&map, key));
        while map.len() > 0 {
            let mut cursor = map.cursor(map.route());
            let (all, first) = (cursor.position.route.order.len(), cursor.next().unwrap());
            visited += all - cursor.position.route.order.len();
            remove(&map, first.item.0);
        }
        assert!(visited < 20 * KEYS as usize, "{visited} buckets");
    }
}

#[test]
fn a_walk_in_the_middle_of_a_migration_has_the_order_of_a_cursor() {
    let mut map = filled(KEYS);
    grow(&map);
    assert_eq!(walked(&mut map, usize::MAX), Vec::from_iter(keys(&map)));
}

#[test]
fn steady_churn_seldom_rebuilds_a_small_table() {
    let (len, writes) = if cfg!(miri) {
        (10, KEYS)
    } else {
        (700, 20 * KEYS)
    };
    let map = filled(len);
    let before = look(&map, |table| table.generation);
    for key in 0..writes {
        remove(&map, key);
        insert(&map, key + len);
    }
    let rebuilds = look(&map, |table| table.generation).wrapping_sub(before);
    assert!(TINY || rebuilds <= 5, "{rebuilds} rebuilds");
    assert!(map.capacity() < 4 * len as usize);
}

#[test]
fn any_reads_end_a_migration() {
    let reads: [fn(&Map); 3] = [
        |map| (0..KEYS).for_each(|_| assert!(contains(map, 0))),
        |map| (0..KEYS).for_each(|_| assert!(!contains(map, u64::MAX))),
        |map| {
            (0..if cfg!(miri) { 2 } else { 10 })
                .for_each(|_| assert_eq!(keys(map).count(), map.len()))
        },
    ];
    for read in reads {
        let map = filled(KEYS);
        grow(&map);
        read(&map);
        assert!(!look(&map, |table| table.is_migrating()));
    }
}
