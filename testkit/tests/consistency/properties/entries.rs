//! Which of two equal keys a container keeps, and what its guards keep alive.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hazptr_core::Domain;
use hazptr_testkit::adapters::{Map, MapKind, Ref, Set, SetKind};
use hazptr_testkit::hashers::Fixed;
use hazptr_testkit::{Ledger, Tracked, alone, for_each_map, for_each_set};
use hazptr_tree_map::{TreeMap, TreeSet};
use proptest::collection::vec;

use super::{assert_live_after_reclaim, for_all, pairs};

fn serials(entry: &Ref<'_, Tracked, Tracked>) -> (u64, u64) {
    assert_eq!(entry.pair(), (entry.key(), entry.value()));
    (entry.key().serial(), entry.serial())
}

/// Every guard that a call returns is held to the end, and has to pin its own entry and no other.
fn guards_pin_exactly_their_entries<C: MapKind>() {
    let inputs = (0..100_usize, vec((0..5, 0..24_u64), 0..100));
    alone(|| {
        for_all(inputs, |(capacity, steps), ledger| {
            let map = C::Of::<Tracked, Tracked, Fixed>::with_capacity(capacity);
            let (mut model, mut guards) = (BTreeMap::new(), Vec::new());
            for (choice, number) in steps {
                let (key, value) = (ledger.track(number), ledger.track(number));
                let new = (key.serial(), value.serial());
                let (guard, expected) = match choice {
                    0 => (map.get(&key), model.get(&number).copied()),
                    1 => (map.remove(&key), model.remove(&number)),
                    2 => (map.insert(key, value), model.insert(number, new)),
                    3 => {
                        let kept = *model.entry(number).or_insert(new);
                        (Some(map.get_or_insert(key, value)), Some(kept))
                    }
                    _ => {
                        let entry = map.update_or_insert_with(key, Tracked::clone, || value);
                        let replaced = (new.0, entry.serial());
                        let old = model.insert(number, replaced);
                        assert_eq!(replaced == new, old.is_none());
                        (Some(entry), Some(replaced))
                    }
                };
                assert_eq!(guard.as_ref().map(serials), expected);
                guards.extend(guard.zip(expected));
            }

            let mut alive: Vec<_> = guards.iter().map(|(_, serials)| *serials).collect();
            alive.extend(model.values());
            alive.sort_unstable();
            alive.dedup();
            assert_live_after_reclaim(ledger, 2 * alive.len());
            for (guard, expected) in guards {
                assert_eq!(serials(&guard), expected);
            }

            let keys = map.keys().map(|key| key.serial());
            let mut listed: Vec<_> = keys.zip(map.values().map(|value| value.serial())).collect();
            let mut expected: Vec<_> = model.into_values().collect();
            if !C::ORDERED {
                listed.sort_unstable();
                expected.sort_unstable();
            }
            assert_eq!(listed, expected);
        });
    });
}

for_each_map!(guards_pin_exactly_their_entries);

/// A tree clones its entries, so each key and value is in an `Arc`, whose clones are one. A guard pins
/// its own value, and at most those that the map had just before or just after the guard's call.
#[test]
fn a_trees_guards_pin_only_values_of_their_time() {
    alone(|| {
        for_all(vec((0..4, 0..24_u64), 0..100), |steps, ledger| {
            let (map, keys) = (TreeMap::new(), Ledger::new());
            let (mut model, mut guards) = (BTreeMap::new(), Vec::new());
            let mut may_live = BTreeSet::new();
            for (index, (choice, number)) in steps.into_iter().enumerate() {
                let key = Arc::new(keys.track(number));
                let value = Arc::new(ledger.track(number));
                let new = (key.serial(), value.serial());
                let before = model.clone();
                let (guard, expected) = match choice {
                    0 => (map.get(&key), model.get(&number).copied()),
                    1 => (map.remove(&key), model.remove(&number)),
                    2 => (map.insert(key, value), model.insert(number, new)),
                    _ => {
                        let kept = *model.entry(number).or_insert(new);
                        (Some(map.get_or_insert(key, value)), Some(kept))
                    }
                };
                let found = guard
                    .as_ref()
                    .map(|entry| (entry.key().serial(), entry.serial()));
                assert_eq!(found, expected);
                if index % 16 == 0 && guard.is_some() {
                    may_live.extend(before.values().chain(model.values()).copied());
                    guards.extend(guard.zip(expected));
                }
            }

            may_live.extend(model.values().copied());
            Domain::global().reclaim();
            assert!(ledger.live() <= may_live.len());
            for (guard, (_, serial)) in guards {
                assert_eq!((guard.get(), guard.serial()), (guard.key().get(), serial));
            }
            assert_live_after_reclaim(ledger, model.len());
            let listed = map
                .iter()
                .map(|(key, value)| (key.serial(), value.serial()));
            assert!(listed.eq(model.into_values()));
            drop(map);
            keys.assert_live(0);
        });
    });
}

fn the_first_of_equal_elements_stays<C: SetKind>() {
    for_all(pairs(), |pairs, ledger| {
        let (set, mut model) = (C::Of::<Tracked, Fixed>::default(), BTreeMap::new());
        for (number, _) in pairs {
            let element = ledger.track(number);
            let (probe, serial) = (element.clone(), element.serial());
            let first = *model.entry(number).or_insert(serial);
            assert_eq!(set.insert(element), first == serial);
            assert_eq!(set.get(&probe).unwrap().serial(), first);
        }
        let in_order = set.iter().map(|element| element.get()).is_sorted();
        assert!(in_order || !C::ORDERED);
    });
}

for_each_set!(the_first_of_equal_elements_stays);

#[test]
fn clones_of_the_first_of_equal_elements_stay_in_a_tree() {
    for_all(pairs(), |pairs, ledger| {
        let (set, mut model) = (TreeSet::new(), BTreeMap::new());
        for (number, _) in pairs {
            let element = Arc::new(ledger.track(number));
            let first = *model.entry(number).or_insert(element.serial());
            assert_eq!(set.insert(Arc::clone(&element)), first == element.serial());
            assert_eq!(set.get(&element).unwrap().serial(), first);
        }
        assert!(
            set.iter()
                .map(|element| element.serial())
                .eq(model.into_values())
        );
    });
}
