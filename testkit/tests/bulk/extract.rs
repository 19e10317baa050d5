//! `extract_if` yields exactly what it removed.

use std::sync::Arc;
use std::thread;

const KEYS: u64 = if cfg!(miri) { 10 } else { 200 };
const HITS: u64 = if cfg!(miri) { 50 } else { 10_000 };

/// A tree's walk takes in new keys for 256 entries, and then for as many as the map has by then.
/// After that it visits only the keys that are left. The first two stages each finish their leaf.
const TREE_VISITS: u64 = {
    const LEAF: u64 = 64;
    let free = 256 + LEAF;
    let len = KEYS + 3 * free;
    let counted = len + LEAF;
    free + counted + (len + 3 * counted)
};

/// The cases for one map. `$copy` turns an item into a key and a value. `$most` bounds the visits
/// of a loop that inserts four keys at each.
macro_rules! cases {
    ($module:ident: $map:ty, $copy:expr) => {
        cases!($module: $map, $copy, 5 * KEYS);
    };
    ($module:ident: $map:ty, $copy:expr, $most:expr) => {
        mod $module {
            use super::*;

            type Map = $map;

            #[test]
            fn sums_are_exact_beside_overwriting_writers() {
                let hits = Map::new();
                let report = || {
                    hits.extract_if(|_, _| true)
                        .map($copy)
                        .map(|(_, count)| count)
                        .sum::<u64>()
                };
                let mut total = 0;
                thread::scope(|scope| {
                    let count = || {
                        for hit in 0..HITS {
                            hits.update_or_insert_with(hit % 8, |count| count + 1, || 1);
                        }
                    };
                    let writers = [scope.spawn(count), scope.spawn(count)];
                    while !writers.iter().all(|writer| writer.is_finished()) {
                        total += report();
                    }
                });
                assert_eq!((total + report(), hits.len()), (2 * HITS, 0));
            }

            #[test]
            fn an_overwritten_entry_is_judged_again() {
                for (new, extracted) in [(2, vec![(7, 2)]), (0, vec![])] {
                    let map = Map::from([(7, 1)]);
                    let entries = map.extract_if(|&key, &value| {
                        if value == 1 {
                            map.insert(key, new);
                        }
                        value > 0
                    });
                    assert_eq!(Vec::from_iter(entries.map($copy)), extracted);
                    assert_eq!(map.len(), 1 - extracted.len());
                }
            }

            #[test]
            fn it_is_lazy_and_leaves_the_rest() {
                let map = Map::from_iter((0..KEYS).map(|key| (key, key)));
                drop(map.extract_if(|_, _| unreachable!()));
                let even = || map.extract_if(|key, _| key % 2 == 0).map($copy);
                let mut removed = Vec::from_iter(even().take(3));
                assert_eq!(map.len() as u64, KEYS - 3);
                removed.extend(even());
                removed.sort_unstable();
                assert!(
                    removed
                        .into_iter()
                        .eq((0..KEYS).step_by(2).map(|key| (key, key)))
                );
                assert!((0..KEYS).all(|key| map.contains_key(&key) == (key % 2 == 1)));
            }

            #[test]
            fn it_ends_and_misses_nothing_while_its_loop_writes() {
                let map = Map::from_iter((0..KEYS).map(|key| (key, 0)));
                let mut next = KEYS;
                for (visit, _) in map.extract_if(|_, _| true).enumerate() {
                    assert!(visit as u64 <= $most, "it goes on");
                    map.update(&(visit as u64 + 1), |value| value + 1);
                    for _ in 0..4 {
                        map.insert(next, 0);
                        next += 1;
                    }
                }
                assert!((0..KEYS).all(|key| !map.contains_key(&key)));
            }

            #[test]
            fn it_can_move_to_another_thread() {
                let map = Map::from([(1, 1), (2, 2)]);
                let mut entries = map.extract_if(|_, _| true);
                entries.next();
                thread::scope(|scope| _ = scope.spawn(|| assert_eq!(entries.count(), 1)));
            }
        }
    };
}

cases!(list_map: hazptr_harris_list::ListMap<u64, u64>, |entry| (*entry.key(), *entry));
cases!(skip_map: hazptr_skip_list::SkipMap<u64, u64>, |entry| (*entry.key(), *entry));
cases!(tree_map: hazptr_tree_map::TreeMap<u64, u64>, |entry| (*entry.key(), *entry), TREE_VISITS);
cases!(split_ordered_map: hazptr_hash_map::SplitOrderedMap<u64, u64>, |entry| (*entry.key(), *entry));
cases!(hash_map: hazptr_hash_map::HashMap<u64, u64>, |entry| (*entry.key(), *entry));
cases!(inline_map: hazptr_hash_map::InlineMap<u64, u64>, std::convert::identity);

#[test]
#[cfg_attr(miri, ignore = "it starts a process")]
// A thread can afford 20 scans in a row on any machine, and a container 8.
fn a_value_drops_with_its_guard() {
    macro_rules! check {
        ($($map:ty),+) => {$(
            let value = Arc::new(());
            let map = <$map>::from_iter((0..6).map(|key| (key, value.clone())));
            for entry in map.extract_if(|key: &u64, _| key % 4 > 0) {
                assert_eq!(Arc::strong_count(&value), 2 + map.len());
                drop(entry);
                assert_eq!(Arc::strong_count(&value), 1 + map.len(), stringify!($map));
            }
        )+};
    }

    hazptr_testkit::alone(|| {
        check!(
            hazptr_harris_list::ListMap<_, _>,
            hazptr_skip_list::SkipMap<_, _>,
            hazptr_hash_map::SplitOrderedMap<_, _>,
            hazptr_hash_map::HashMap<_, _>
        );
    });
}

/// A guard keeps its whole leaf, so each value has an `Arc` of its own.
#[test]
#[cfg_attr(miri, ignore = "it starts a process")]
fn a_trees_value_drops_with_its_guard() {
    hazptr_testkit::alone(|| {
        let values = Vec::from_iter((0..100).map(Arc::new));
        let map = hazptr_tree_map::TreeMap::from_iter(values.iter().cloned().enumerate());
        // A container can afford 8 scans in a row on any machine. Each of these is in a leaf of its own.
        for entry in map.extract_if(|key, _| key % 15 == 1) {
            let value = &values[*entry.key()];
            assert!(Arc::strong_count(value) > 1);
            drop(entry);
            assert_eq!(Arc::strong_count(value), 1, "value {value}");
        }
        assert_eq!(map.len(), 93);
    });
}
