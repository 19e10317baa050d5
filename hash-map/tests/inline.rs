//! What only `InlineMap` does. The testkit has its races.

#![cfg(not(any(hazptr_loom, miri)))]

use std::cell::Cell;
use std::collections::{BTreeSet, HashMap as StdMap};
use std::fmt::Debug;
use std::hash::Hash;
use std::num::NonZeroU8;
use std::panic::{AssertUnwindSafe, catch_unwind};

use hazptr_hash_map::{InlineMap, NoUninit};

fn holds<K: NoUninit + Hash + Eq + Debug, V: NoUninit + PartialEq + Debug>(
    entry: impl Fn(u8) -> (K, V),
) {
    let (map, model) = (
        InlineMap::new(),
        StdMap::<K, V>::from_iter((0..=255).map(&entry)),
    );
    (0..=255)
        .map(&entry)
        .for_each(|(key, value)| _ = map.insert(key, value));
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
    for key in 0..100_000_u64 {
        map.insert(key, key);
        assert_eq!(map.remove(&key.wrapping_sub(500)), key.checked_sub(500));
    }
    assert!(map.capacity() < 2_000, "{}", map.capacity());
    (&map).extend((0..50_000).map(|key| (key, key)));
    (10..100_000).for_each(|key| _ = map.remove(&key));
    assert!(
        map.len() == 10 && map.capacity() < 500,
        "{}",
        map.capacity()
    );
}

#[test]
fn a_reservation_lasts_until_it_is_given_up() {
    let map = InlineMap::from([(1, 1)]);
    map.reserve(200_000);
    map.clear();
    assert!(map.capacity() >= 200_000 && map.try_reserve(usize::MAX / 64).is_err());
    map.shrink_to_fit();
    assert!(map.capacity() < 10);
}

#[test]
fn an_iterator_outlasts_growth_and_shrinking() {
    let map: InlineMap<_, _> = (0..1_000_u32).map(|key| (key, key)).collect();
    let mut seen = BTreeSet::new();
    for (step, (key, _)) in map.iter().enumerate() {
        assert!(seen.insert(key));
        match step {
            100 => (1_000..20_000).for_each(|key| _ = map.insert(key, key)),
            300 => map.retain(|&key, _| key < 1_000 && key % 20 == 0),
            _ => {}
        }
    }
    assert!((0..1_000).step_by(20).all(|key| seen.contains(&key)));
}

#[test]
fn only_a_change_of_its_value_reruns_a_closure() {
    let (map, runs) = (InlineMap::from([(0, 0)]), Cell::new(0));
    let new = map.update(&0, |value| {
        runs.update(|runs| runs + 1);
        (1..500).for_each(|key| _ = map.insert(key, key));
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

    let mut map: InlineMap<u32, u32> = (0..5_000).into_par_iter().map(|key| (key, 1)).collect();
    map.par_extend((4_000..6_000).into_par_iter().map(|key| (key, 2)));
    assert_eq!(map.par_iter().map(|(_, value)| value).sum::<u32>(), 8_000);
    assert_eq!(map.into_par_iter().count(), 6_000);
}

/// Each map has a seed of its own, and none may miss the moments to shrink.
#[test]
fn every_emptied_map_has_shrunk() {
    for _ in 0..if cfg!(miri) { 1 } else { 200 } {
        let map = InlineMap::<u32, u32>::from_iter((0..500).map(|key| (key, key)));
        (0..500).for_each(|key| assert_eq!(map.remove(&key), Some(key)));
        assert!(map.capacity() < 64, "room for {}", map.capacity());
    }
}
