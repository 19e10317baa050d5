//! Which of two equal keys a container keeps, and what its guards keep alive.

use std::collections::BTreeMap;

use hazptr_testkit::adapters::{Map, MapKind, Ref, Set, SetKind};
use hazptr_testkit::hashers::Fixed;
use hazptr_testkit::{Tracked, alone, for_each_map, for_each_set};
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
