//! Maps in real programs: values that own something, slow closures, bad keys and tiny maps.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::panic;

use hazptr_core::{Domain, HazardPointer};
use hazptr_hash_map::{HashMap, Operation};
use hazptr_testkit::adapters::{Map, MapKind, Set, SetKind};
use hazptr_testkit::hashers::Fixed;
use hazptr_testkit::{Ledger, Tracked, alone, for_each_map, for_each_set};

use crate::support::{HEAP, heap_above, on_a_thread, quieten};

fn bulk_removal_drops_what_no_guard_holds<C: MapKind>() {
    alone(|| {
        quieten(Domain::global());
        let ledger = Ledger::new();
        let map: C::Of<u64, Tracked, Fixed> =
            (0..300).map(|key| (key, ledger.track(key))).collect();
        let guard = map.get(&7).unwrap();
        map.retain(|key, _| key % 2 == 0);
        ledger.assert_live(151);
        map.clear();
        ledger.assert_live(1);
        drop(guard);
        map.reclaim();
        ledger.assert_live(0);
    });
}

fn reclaim_reaches_every_thread_and_no_other_map<C: MapKind>() {
    alone(|| {
        quieten(Domain::global());
        let (ledger, others) = (Ledger::new(), Ledger::new());
        let [map, other] = [(); 2].map(|()| C::Of::<u64, Tracked, Fixed>::default());
        let overwrite = || {
            let guards = (map.get(&0), other.get(&0));
            map.insert(0, ledger.track(0));
            other.insert(0, others.track(0));
            guards
        };
        drop([overwrite(), overwrite(), on_a_thread(overwrite)]);
        ledger.assert_live(3);
        map.reclaim();
        ledger.assert_live(1);
        others.assert_live(3);
    });
}

/// Makes the table grow and shrink, and changes the links on either side of the key 500.
fn churn(map: &impl Map<u64, u64>, calls: &Cell<u32>) {
    assert_eq!(calls.replace(1), 0, "the closure ran again");
    let others = || (400..600).filter(|&key| key != 500);
    others().for_each(|key| drop(map.insert(key, 0)));
    others().skip(1).for_each(|key| drop(map.remove(&key)));
}

fn only_the_keys_own_writers_rerun_a_closure<C: MapKind>() {
    let (map, calls) = (C::Of::<u64, u64, Fixed>::default(), Cell::new(0));
    let raise = |value: &u64| {
        churn(&map, &calls);
        value + 1
    };
    assert_eq!(*map.update_or_insert_with(500, raise, || raise(&0)), 1);
    assert_eq!(
        (calls.take(), *map.update_or_insert_with(500, raise, || 0)),
        (1, 2)
    );
    assert_eq!((calls.take(), *map.update(&500, raise).unwrap()), (1, 3));
    assert_eq!(
        (
            calls.take(),
            *map.remove_if(&500, |_, value| raise(value) == 4).unwrap()
        ),
        (1, 3)
    );
}

fn an_unchanged_map_keeps_its_order<C: MapKind>() {
    let map = C::Of::<u64, u64, Fixed>::default();
    for key in 0..200 {
        map.insert(key, key);
        map.remove(&(key / 3));
        let keys = Vec::from_iter(map.keys().map(|key| *key));
        assert!(keys.iter().all(|key| map.contains_key(key)) && keys.len() == map.len());
        assert!(map.values().map(|value| *value).eq(keys));
    }
}

/// Its `Hash` panics for the key 0 once the thread says so.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Touchy(u64);

thread_local! {
    static IS_BROKEN: Cell<bool> = const { Cell::new(false) };
}

impl Hash for Touchy {
    fn hash<H: Hasher>(&self, state: &mut H) {
        if self.0 == 0 && IS_BROKEN.get() {
            panic::resume_unwind(Box::new("a stored key was hashed"));
        }
        self.0.hash(state);
    }
}

fn a_stored_key_is_never_hashed_again<C: MapKind>() {
    let map = C::Of::<Touchy, u64, Fixed>::default();
    map.insert(Touchy(0), 0);
    IS_BROKEN.set(true);
    (1..500).for_each(|key| drop(map.insert(Touchy(key), key)));
    (1..490).for_each(|key| drop(map.remove(&Touchy(key))));
    assert_eq!(map.iter().count(), 11);
    map.retain(|key, _| key.0 != 0);
    assert_eq!(map.len(), 10);
}

for_each_map!(
    bulk_removal_drops_what_no_guard_holds,
    reclaim_reaches_every_thread_and_no_other_map,
    only_the_keys_own_writers_rerun_a_closure,
    an_unchanged_map_keeps_its_order,
    a_stored_key_is_never_hashed_again,
);

fn bulk_removal_drops_the_elements_that_no_guard_holds<C: SetKind>() {
    alone(|| {
        quieten(Domain::global());
        let ledger = Ledger::new();
        let set: C::Of<Tracked, Fixed> = (0..300).map(|number| ledger.track(number)).collect();
        let guard = set.get(&ledger.track(7)).unwrap();
        set.retain(|element| element.get() % 2 == 0);
        ledger.assert_live(151);
        set.clear();
        ledger.assert_live(1);
        drop(guard);
        set.reclaim();
        ledger.assert_live(0);
    });
}

for_each_set!(bulk_removal_drops_the_elements_that_no_guard_holds);

#[test]
fn only_the_keys_own_writers_rerun_compute() {
    let (map, calls) = (HashMap::<u64, u64, Fixed>::default(), Cell::new(0));
    for (operation, left) in [
        (Operation::Insert(1), Some(1)),
        (Operation::Insert(2), Some(2)),
        (Operation::Remove, None),
    ] {
        map.compute(500, |_| {
            churn(&map, &calls);
            operation
        });
        assert_eq!((calls.take(), map.get(&500).map(|value| *value)), (1, left));
    }
}

#[test]
fn a_hash_map_of_one_entry_is_small_and_an_emptied_one_keeps_nothing() {
    alone(|| {
        drop(HazardPointer::new());
        // The thread's list gets its first chunk here.
        let warm = HashMap::<u64, String>::from([(0, String::new())]);
        warm.clear();
        Domain::global().reclaim();

        let start = HEAP.live();
        let maps = Vec::from_iter((0..1_000).map(|key| HashMap::<u64, u64>::from([(key, key)])));
        Domain::global().reclaim();
        assert!(
            heap_above(start) <= 400 * maps.len(),
            "{} bytes",
            heap_above(start)
        );

        for map in &maps {
            map.clear();
            map.shrink_to_fit();
            assert_eq!(map.capacity(), 0);
        }
        Domain::global().reclaim();
        assert!(heap_above(start) <= size_of_val(&*maps) + (8 << 10));
        assert!(maps[0].insert(1, 1).is_none() && maps[0].contains_key(&1));
    });
}
