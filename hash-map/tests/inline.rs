//! What only `InlineMap` does. The testkit has its races.

#![cfg(not(hazptr_loom))]

use std::cell::Cell;
use std::collections::{BTreeSet, HashMap as StdMap};
use std::fmt::Debug;
use std::hash::{Hash, Hasher};
use std::num::NonZeroU8;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use hazptr_core::Domain;
use hazptr_hash_map::{InlineComputed, InlineMap, NoUninit, Operation};

/// A size, and a smaller one for Miri.
const fn size(native: u32, miri: u32) -> u32 {
    if cfg!(miri) { miri } else { native }
}

fn holds<K: NoUninit + Hash + Eq + Debug, V: NoUninit + PartialEq + Debug>(
    entry: impl Fn(u8) -> (K, V),
) {
    let entries = || (0..=255).step_by(size(1, 85) as usize).map(&entry);
    let (map, model) = (InlineMap::new(), StdMap::<K, V>::from_iter(entries()));
    entries().for_each(|(key, value)| _ = map.insert(key, value));
    assert!(
        model
            .iter()
            .all(|(key, value)| map.get(key).as_ref() == Some(value))
    );
    assert_eq!(map.clone(), InlineMap::from(model.clone()));
    assert_eq!(StdMap::from_iter(map), model);
}

#[test]
fn any_layout_and_any_key_will_do() {
    holds(|byte| (byte, u128::MAX - u128::from(byte)));
    holds(|byte| (u64::from_ne_bytes([byte; 8]), ()));
    holds(|byte| ([byte; 3], byte % 2 == 0));
    holds(|byte| ([byte; 63], NonZeroU8::MIN.saturating_add(byte)));
    holds(|byte| (char::from(byte), [f32::from(byte); 15]));
    holds(|_| ((), ()));
}

#[test]
fn the_table_follows_the_length_through_churn() {
    let map = InlineMap::new();
    let (keys, window) = (u64::from(size(100_000, 30)), u64::from(size(500, 10)));
    for key in 0..keys {
        map.insert(key, key);
        assert_eq!(
            map.remove(&key.wrapping_sub(window)),
            key.checked_sub(window)
        );
    }
    assert!(map.capacity() < 4 * window as usize, "{}", map.capacity());
    (&map).extend((0..keys / 2).map(|key| (key, key)));
    (10..keys).for_each(|key| _ = map.remove(&key));
    assert!(
        map.len() == 10 && map.capacity() < size(500, 90) as usize,
        "{}",
        map.capacity()
    );
}

#[test]
fn a_reservation_lasts_until_it_is_given_up() {
    let (map, room) = (InlineMap::from([(1, 1)]), size(200_000, 20) as usize);
    map.reserve(room);
    map.clear();
    assert!(map.capacity() >= room && map.try_reserve(usize::MAX / 64).is_err());
    map.shrink_to_fit();
    assert!(map.capacity() < 10);
}

#[test]
fn an_iterator_outlasts_growth_and_shrinking() {
    let (old, all) = (size(1_000, 21), size(20_000, 40));
    let map: InlineMap<_, _> = (0..old).map(|key| (key, key)).collect();
    let mut seen = BTreeSet::new();
    for (step, (key, _)) in map.iter().enumerate() {
        assert!(seen.insert(key));
        if step == old as usize / 10 {
            (old..all).for_each(|key| _ = map.insert(key, key));
        } else if step == 3 * old as usize / 10 {
            map.retain(|&key, _| key < old && key % 20 == 0);
        }
    }
    assert!((0..old).step_by(20).all(|key| seen.contains(&key)));
}

#[test]
fn only_a_change_of_its_value_reruns_a_closure() {
    let (map, runs) = (InlineMap::from([(0, 0)]), Cell::new(0));
    let new = map.update(&0, |value| {
        runs.update(|runs| runs + 1);
        (1..size(500, 12)).for_each(|key| _ = map.insert(key, key));
        map.insert(0, 7);
        value + 1
    });
    assert_eq!((new, runs.get()), (Some(8), 2));
}

#[test]
fn a_panic_in_a_closure_changes_nothing() {
    let map = InlineMap::from([(1, 1)]);
    assert!(catch_unwind(AssertUnwindSafe(|| map.update(&1, |_| panic!()))).is_err());
    assert_eq!(
        (map.insert(1, 2), format!("{map:?}")),
        (Some(1), "{1: 2}".into())
    );
}

/// Each thread's `reclaim` takes, sweeps and trims the lists that the others are retiring to. Miri sees
/// whether one of them frees what another still has a reference to.
#[test]
fn three_threads_write_and_reclaim() {
    const KEYS: u32 = 4;
    let (map, rounds) = (InlineMap::new(), size(300, 2));
    let work = |own: u32| {
        let keys = || (0..KEYS).map(|key| KEYS * own + key);
        for round in 0..rounds {
            for key in keys() {
                assert_eq!(map.insert(key, round), None);
                map.update_or_insert(u32::MAX, |count| count + 1, 1);
                Domain::global().reclaim();
            }
            keys().for_each(|key| assert_eq!(map.remove(&key), Some(round)));
            // A table to retire, now and when the map grows again.
            map.shrink_to_fit();
            Domain::global().reclaim();
        }
    };
    thread::scope(|scope| (0..3).for_each(|own| drop(scope.spawn(move || work(own)))));
    assert_eq!(Vec::from_iter(map), [(u32::MAX, 3 * KEYS * rounds)]);
}

#[cfg(feature = "serde")]
#[test]
fn the_serde_form_is_that_of_std() {
    let map: InlineMap<u8, bool> = serde_json::from_str(r#"{"1":false,"1":true}"#).unwrap();
    assert_eq!(serde_json::to_string(&map).unwrap(), r#"{"1":true}"#);
}

#[cfg(feature = "rayon")]
#[test]
fn rayon_fills_and_reads_it() {
    use rayon::prelude::*;

    let unit = size(1_000, 2);
    let mut map: InlineMap<u32, u32> = (0..5 * unit).into_par_iter().map(|key| (key, 1)).collect();
    map.par_extend((4 * unit..6 * unit).into_par_iter().map(|key| (key, 2)));
    assert_eq!(
        map.par_iter().map(|(_, value)| value).sum::<u32>(),
        8 * unit
    );
    assert_eq!(map.into_par_iter().count(), 6 * unit as usize);
}

/// Each map has a seed of its own, and none may miss the moments to shrink.
#[test]
fn every_emptied_map_has_shrunk() {
    let len = size(500, 50);
    for _ in 0..size(200, 1) {
        let map = InlineMap::<u32, u32>::from_iter((0..len).map(|key| (key, key)));
        (0..len).for_each(|key| assert_eq!(map.remove(&key), Some(key)));
        assert!(map.capacity() < 64, "room for {}", map.capacity());
    }
}

#[test]
fn keys_and_values_come_in_the_order_of_iter() {
    let map = InlineMap::<u32, u32>::from_iter((0..size(300, 20)).map(|key| (key, !key)));
    assert!(map.keys().zip(map.values()).eq(&map));
}

#[test]
fn compute_reports_its_last_answer() {
    let map = InlineMap::new();
    assert_eq!(
        map.compute(1, |_| Operation::Remove),
        InlineComputed::Unchanged(None)
    );
    assert_eq!(
        map.compute(1, |_| Operation::Insert(5)),
        InlineComputed::Inserted(5)
    );
    assert_eq!(
        map.compute(1, |_| Operation::Abort),
        InlineComputed::Unchanged(Some(5))
    );
    let overtaken = map.compute(1, |value| match value {
        Some(5) => {
            map.insert(1, 6);
            Operation::Remove
        }
        _ => Operation::Insert(7),
    });
    assert_eq!(overtaken, InlineComputed::Updated { old: 6, new: 7 });
}

#[test]
fn a_made_value_outlasts_a_key_that_comes_and_goes() {
    let map = InlineMap::new();
    let make = || map.insert(1, 10).unwrap_or(20);
    let update = |_: u8| map.remove(&1).unwrap();
    assert_eq!(map.update_or_insert_with(1, update, make), 20);
    assert_eq!(
        map.get_or_insert_with(2, || map.insert(2, 30).unwrap_or(40)),
        30
    );
}

#[test]
fn updates_keep_the_stored_key_and_overwrites_replace_it() {
    /// Equal to its other case.
    #[derive(Clone, Copy, Eq)]
    #[repr(transparent)]
    struct Letter(u8);

    // SAFETY: it is a `u8`.
    unsafe impl NoUninit for Letter {}

    impl PartialEq for Letter {
        fn eq(&self, other: &Self) -> bool {
            self.0.eq_ignore_ascii_case(&other.0)
        }
    }

    impl Hash for Letter {
        fn hash<H: Hasher>(&self, state: &mut H) {
            self.0.to_ascii_lowercase().hash(state);
        }
    }

    let map = InlineMap::from([(Letter(b'a'), 0)]);
    let entries = || Vec::from_iter(map.keys().map(|key| key.0).zip(map.values()));
    map.update(&Letter(b'A'), |count| count + 1);
    map.update_or_insert(Letter(b'A'), |count| count + 1, 0);
    map.update_or_insert_with(Letter(b'A'), |count| count + 1, || 0);
    assert_eq!(entries(), [(b'a', 3)]);
    map.insert(Letter(b'A'), 4);
    assert_eq!(entries(), [(b'A', 4)]);
    map.compute(Letter(b'a'), |_| Operation::Insert(5));
    assert_eq!(entries(), [(b'a', 5)]);
}

#[test]
fn reports_that_reset_counters_count_each_hit_once() {
    let (hits, each) = (InlineMap::<u32, u32>::new(), size(50_000, 30));
    let report = || hits.keys().filter_map(|key| hits.remove(&key)).sum::<u32>();
    let count =
        || (0..each).for_each(|hit| _ = hits.update_or_insert_with(hit % 50, |n| n + 1, || 1));
    let mut total = 0;
    thread::scope(|scope| {
        let counters = [scope.spawn(count), scope.spawn(count)];
        while !counters.iter().all(|counter| counter.is_finished()) {
            total += report();
        }
    });
    assert_eq!(total + report(), 2 * each);
}

#[test]
fn an_iterator_that_hurries_hashes_no_key() {
    thread_local!(static HASHES: Cell<u32> = const { Cell::new(0) });
    #[derive(Default)]
    struct Counting;
    impl std::hash::BuildHasher for Counting {
        type Hasher = std::hash::DefaultHasher;

        fn build_hasher(&self) -> Self::Hasher {
            HASHES.set(HASHES.get() + 1);
            Self::Hasher::new()
        }
    }

    let len = size(1_000, 100);
    let map = InlineMap::with_capacity_and_hasher(4 * len as usize, Counting);
    (0..len).for_each(|key| _ = map.insert(key, key));
    let entries = map.iter();
    for key in len..2 * len {
        map.insert(key, key);
        map.remove(&key);
    }
    HASHES.set(0);
    assert_eq!((entries.count(), HASHES.get()), (len as usize, 0));
}

/// Each new key has an odd or an even place among the insertions, so a look at every second would miss them all.
#[test]
#[cfg(not(any(miri, hazptr_tiny)))]
fn it_grows_on_time_whatever_the_rhythm_of_the_inserts() {
    for first in 0..2 {
        let map = InlineMap::<u64, u64>::from_iter((0..first).map(|key| (u64::MAX - 1 - key, 0)));
        let mut room = 0;
        for key in 0..30_000 {
            map.insert(u64::MAX, key);
            map.insert(key, key);
            map.remove(&u64::MAX);
            // The capacity is never below the length, so only one above it is the table's.
            if map.capacity() > map.len() {
                room = map.capacity();
            }
            assert!(
                room < 3_000 || map.len() < room * 3 / 2,
                "{} in {room}",
                map.len()
            );
        }
    }
}
