//! The call that removes a value drops it, or the guard that the call returned does.

use std::hash::RandomState;
use std::panic::{self, AssertUnwindSafe};

use hazptr_core::Guard;
use hazptr_harris_list::{ListMap, ListSet};
use hazptr_hash_map::{HashMap, HashSet, Operation, SplitOrderedMap, Taken};
use hazptr_skip_list::{SkipMap, SkipSet};
use hazptr_test_plugin::{Item, Subject};
use hazptr_testkit::adapters::{Map, MapKind, Ref, Set, SetKind};
use hazptr_testkit::{Ledger, Tracked};
use hazptr_wrrm_map::{WrrmCell, WrrmMap};

use crate::support::{
    ALWAYS_PROMPT, assert_starts_no_thread, block_the_reclaimer, burst, in_a_process, item, leaked,
    on_a_thread, pass_through, pause,
};

type MapOf<C> = <C as MapKind>::Of<u64, Tracked, RandomState>;
type SetOf<C> = <C as SetKind>::Of<Tracked, RandomState>;

/// Has `call` remove or overwrite each of a new container's values, the least number first.
fn assert_each_call_drops<T: FromIterator<E>, E>(
    element: fn(Tracked) -> E,
    call: impl Fn(&T, u64),
) {
    in_a_process(|| {
        let ledger = Ledger::new();
        let values = (0..ALWAYS_PROMPT).map(|number| ledger.track(number));
        let container = values.map(element).collect();
        for number in 0..ALWAYS_PROMPT {
            call(&container, number);
            ledger.assert_live((ALWAYS_PROMPT - number - 1) as usize);
        }
    });
}

fn assert_map_drops<M: FromIterator<(u64, Tracked)>>(call: impl Fn(&M, u64)) {
    assert_each_call_drops(|value| (value.get(), value), call);
}

fn assert_set_drops<S: FromIterator<Tracked>>(call: impl Fn(&S, u64)) {
    assert_each_call_drops(|value| value, call);
}

/// A value that no test counts.
fn new_value() -> Tracked {
    Ledger::new().track(0)
}

/// Makes a test of each call on a container of this type.
macro_rules! calls {
    ($assert:ident, $container:ty, { $($name:ident: $call:expr,)+ }) => {$(
        #[test]
        fn $name() {
            $assert::<$container>($call);
        }
    )+};
}

/// Tests the calls that all maps have, and further ones.
macro_rules! map_calls {
    ($module:ident, $map:ident, { $($further:tt)* }) => {
        mod $module {
            use super::*;

            calls!(assert_map_drops, $map<u64, Tracked>, {
                insert: |map, key| drop(map.insert(key, new_value())),
                remove: |map, key| drop(map.remove(&key)),
                remove_if: |map, key| drop(map.remove_if(&key, |_, _| true)),
                update: |map, key| drop(map.update(&key, |_| new_value())),
                update_or_insert_with: |map, key| {
                    map.update_or_insert_with(key, |_| new_value(), new_value);
                },
                compute_an_overwrite: |map, key| {
                    map.compute(key, |_| Operation::Insert(new_value()));
                },
                compute_a_removal: |map, key| drop(map.compute(key, |_| Operation::Remove)),
                retain: |map, key| map.retain(|&other, _| other != key),
                a_guard_of_the_key: |map, key| drop(map.remove(&key).map(Ref::into_key)),
                a_mapped_guard: |map, key| {
                    let value = map.remove(&key).unwrap().into_value();
                    assert_eq!(Guard::map(value, std::slice::from_ref)[0].get(), key);
                },
                a_guard_on_another_thread: |map, key| {
                    let removed = map.remove(&key).unwrap();
                    on_a_thread(move || assert_eq!(removed.get(), key));
                },
                a_guard_from_an_exited_thread: |map, key| {
                    assert_eq!(on_a_thread(|| map.remove(&key)).unwrap().get(), key);
                },
                $($further)*
            });
        }
    };
}

map_calls!(list_map, ListMap, {
    pop_first: |map, _| drop(map.pop_first()),
});

map_calls!(skip_map, SkipMap, {
    take: |map, key| drop(map.take(&key)),
    pop_first: |map, _| drop(map.pop_first()),
    pop_last: |map, _| drop(map.pop_last()),
    pop_front_if: |map, _| drop(map.pop_front_if(|_, _| true)),
    pop_back_if: |map, _| drop(map.pop_back_if(|_, _| true)),
});

map_calls!(split_ordered_map, SplitOrderedMap, {});

map_calls!(hash_map, HashMap, {
    take: |map, key| drop(map.take(&key)),
});

/// Tests the calls that all sets have, and further ones.
macro_rules! set_calls {
    ($module:ident, $set:ident, { $($further:tt)* }) => {
        mod $module {
            use super::*;

            calls!(assert_set_drops, $set<Tracked>, {
                remove: |set, number| assert!(set.remove(&new_value().plus(number))),
                remove_if: |set, number| _ = set.remove_if(&new_value().plus(number), |_| true),
                retain: |set, number| set.retain(|value| value.get() != number),
                $($further)*
            });
        }
    };
}

set_calls!(list_set, ListSet, {
    pop_first: |set, _| drop(set.pop_first()),
});

set_calls!(skip_set, SkipSet, {
    take: |set, number| drop(set.take(&new_value().plus(number))),
    pop_first: |set, _| drop(set.pop_first()),
    pop_last: |set, _| drop(set.pop_last()),
});

set_calls!(hash_set, HashSet, {
    take: |set, number| drop(set.take(&new_value().plus(number))),
});

mod wrrm_map {
    use super::*;

    calls!(assert_map_drops, WrrmMap<u64, Tracked>, {
        remove: |map, key| drop(map.remove(&key)),
        insert: |map, key| drop(map.insert(key, new_value())),
        update: |map, key| drop(map.update(|copy| copy.remove(&key))),
    });
}

mod wrrm_cell {
    use super::*;

    fn assert_cell_drops<T: From<Tracked>>(write: impl Fn(&WrrmCell<T>, Tracked)) {
        in_a_process(|| {
            let ledger = Ledger::new();
            let cell = WrrmCell::new(ledger.track(0).into());
            for number in 0..ALWAYS_PROMPT {
                write(&cell, ledger.track(number));
                ledger.assert_live(1);
            }
        });
    }

    calls!(assert_cell_drops, Tracked, {
        store: |cell, value| cell.store(value),
        store_deferred: |cell, value| cell.store_deferred(value),
        swap: |cell, value| drop(cell.swap(value)),
        update: |cell, value| drop(cell.update(|_| value.clone())),
    });

    #[test]
    fn store_drops_however_often_it_is_called() {
        in_a_process(|| {
            let ledger = Ledger::new();
            let cell = WrrmCell::new(ledger.track(0));
            for number in 0..20_000 {
                cell.store(ledger.track(number));
                ledger.assert_live(1);
            }
        });
    }
}

/// Has `take` find each value in use. The guard that it gives is the last to go.
macro_rules! shared_takes {
    ($($name:ident: $assert:ident, $container:ty, $key:expr;)+) => {$(
        #[test]
        fn $name() {
            // Otherwise the reclaimer might win the race for the value.
            let blocked = std::sync::Once::new();
            $assert::<$container>(|container, number| {
                blocked.call_once(|| drop(block_the_reclaimer()));
                // Each round runs two scans, so the credit may last for only half of them.
                if number == ALWAYS_PROMPT / 2 {
                    pause();
                }
                let key = $key(number);
                let reader = container.get(&key);
                let taken = container.take(&key);
                assert!(matches!(taken, Some(Taken::Shared(_))));
                drop(reader);
                drop(taken);
            });
        }
    )+};
}

shared_takes! {
    the_shared_guard_of_a_hash_maps_take: assert_map_drops, HashMap<_, _>, u64::from;
    the_shared_guard_of_a_skip_maps_take: assert_map_drops, SkipMap<_, _>, u64::from;
    the_shared_guard_of_a_hash_sets_take: assert_set_drops, HashSet<_>, |n| new_value().plus(n);
    the_shared_guard_of_a_skip_sets_take: assert_set_drops, SkipSet<_>, |n| new_value().plus(n);
}

/// Far more values than a credit pays for one by one.
const MANY: u64 = 2_000;

/// Has `empty` remove many values, but perhaps panic on the way.
fn assert_only_the_remaining_live<T: FromIterator<E>, E>(
    element: fn(Tracked) -> E,
    empty: impl Fn(&T),
    len: fn(&T) -> usize,
) {
    in_a_process(|| {
        let ledger = Ledger::new();
        let values = (0..MANY).rev().map(|number| ledger.track(number));
        let container = values.map(element).collect();
        assert_starts_no_thread(|| _ = panic::catch_unwind(AssertUnwindSafe(|| empty(&container))));
        assert!(len(&container) <= MANY as usize / 2);
        ledger.assert_live(len(&container));
    });
}

/// A closure for `retain` that keeps nothing, and panics when it is past the middle.
fn give_up_half_way() -> impl FnMut() -> bool {
    let mut calls = 0;
    move || {
        calls += 1;
        assert!(calls < MANY * 2 / 3, "the closure gives up");
        false
    }
}

mod bulk_calls_of_maps {
    use super::*;

    fn assert_drops<C: MapKind>(empty: impl Fn(&MapOf<C>)) {
        assert_only_the_remaining_live(|value| (value.get(), value), empty, Map::len);
    }

    fn clear<C: MapKind>() {
        assert_drops::<C>(Map::clear);
    }

    fn retain<C: MapKind>() {
        assert_drops::<C>(|map| map.retain(|key, _| key % 3 == 0));
    }

    fn retain_with_a_closure_that_panics<C: MapKind>() {
        assert_drops::<C>(|map| {
            let mut keep = give_up_half_way();
            map.retain(|_, _| keep());
        });
    }

    hazptr_testkit::for_each_map!(clear, retain, retain_with_a_closure_that_panics);
}

mod bulk_calls_of_sets {
    use super::*;

    fn assert_drops<C: SetKind>(empty: impl Fn(&SetOf<C>)) {
        assert_only_the_remaining_live(|value| value, empty, Set::len);
    }

    fn clear<C: SetKind>() {
        assert_drops::<C>(Set::clear);
    }

    fn retain<C: SetKind>() {
        assert_drops::<C>(|set| set.retain(|value| value.get() % 3 == 0));
    }

    fn retain_with_a_closure_that_panics<C: SetKind>() {
        assert_drops::<C>(|set| {
            let mut keep = give_up_half_way();
            set.retain(|_| keep());
        });
    }

    hazptr_testkit::for_each_set!(clear, retain, retain_with_a_closure_that_panics);
}

mod keys {
    use super::*;

    fn a_key_drops_although_its_value_is_plain<C: MapKind>() {
        assert_each_call_drops(
            |key| (key, 0),
            |map: &C::Of<Tracked, u64, RandomState>, key| drop(map.remove(&new_value().plus(key))),
        );
    }

    hazptr_testkit::for_each_map!(a_key_drops_although_its_value_is_plain);
}

fn a_quiet_container_is_prompt_beside_a_busy_one<C: Subject>() {
    in_a_process(|| {
        let (busy, quiet, ledger) = (leaked::<C>(), leaked::<C>(), Ledger::new());
        for number in 0..ALWAYS_PROMPT {
            burst::<C>(busy, &Ledger::new());
            pass_through::<C>(quiet, item(&ledger, number));
            ledger.assert_live(0);
        }
    });
}

fn a_removal_is_prompt_after_a_burst_and_a_pause<C: Subject>() {
    in_a_process(|| {
        let (container, ledger) = (leaked::<C>(), Ledger::new());
        (0..5).for_each(|_| burst::<C>(container, &Ledger::new()));
        pause();
        for number in 0..3 {
            pass_through::<C>(container, item(&ledger, number));
            ledger.assert_live(0);
        }
    });
}

fn a_guard_on_another_value_delays_nothing<C: Subject>() {
    in_a_process(|| {
        let (container, ledger) = (leaked::<C>(), Ledger::new());
        C::put(container, 0, Item::from(0));
        let _guard = C::read::<Item>(container, 0).unwrap();
        for number in 1..=ALWAYS_PROMPT {
            pass_through::<C>(container, item(&ledger, number));
            ledger.assert_live(0);
        }
    });
}

for_each_keyed!(
    a_quiet_container_is_prompt_beside_a_busy_one,
    a_removal_is_prompt_after_a_burst_and_a_pause,
    a_guard_on_another_value_delays_nothing,
);

/// The removals empty a leaf, so merges come between them.
#[test]
fn a_large_tree_drops_each_value_with_the_guard_of_its_removal() {
    in_a_process(|| {
        let token = std::sync::Arc::new(());
        let map =
            hazptr_tree_map::TreeMap::from_iter((0..2_000_u64).map(|key| (key, token.clone())));
        for key in 0..20 {
            // A merge may scan for each of its nodes.
            crate::support::pause();
            drop(map.remove(&key));
            assert_eq!(std::sync::Arc::strong_count(&token), 2_000 - key as usize);
        }
    });
}
