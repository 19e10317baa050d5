//! What its removal could not drop is dropped by the reclaimer, with no further call.

use std::hash::RandomState;
use std::sync::Arc;

use hazptr_core::{Atomic, HazardPointer};
use hazptr_test_plugin::{Item, Subject};
use hazptr_testkit::Ledger;
use hazptr_testkit::adapters::{Map, MapKind};
use hazptr_wrrm_map::WrrmCell;

use crate::support::{
    Gate, burst, in_a_process, item, item_with, leaked, leave_over, on_a_thread, pass_through,
    pause, remove_guarded, wait_for_drops, wait_until,
};

fn a_value_drops_after_its_last_guard<C: Subject>() {
    in_a_process(|| {
        let (container, ledger) = (leaked::<C>(), Ledger::new());
        C::put(container, 7, item(&ledger, 7));
        let [first, last] = [(); 2].map(|()| C::read::<Item>(container, 7).unwrap());
        C::take::<Item>(container, 7);
        drop(first);

        // The reclaimer has looked by the time that it has dropped a later value.
        let later = Ledger::new();
        leave_over(item(&later, 0));
        wait_for_drops(&later);
        ledger.assert_live(1);
        drop(last);
        wait_for_drops(&ledger);
    });
}

fn a_value_drops_after_its_remover_has_exited<C: Subject>() {
    in_a_process(|| {
        let (container, ledger) = (leaked::<C>(), Ledger::new());
        C::put(container, 7, item(&ledger, 7));
        let guard = C::read::<Item>(container, 7);
        on_a_thread(|| C::take::<Item>(container, 7));
        drop(guard);
        wait_for_drops(&ledger);
    });
}

fn a_value_drops_while_another_container_stays_busy<C: Subject>() {
    in_a_process(|| {
        let (busy, ledger) = (leaked::<C>(), Ledger::new());
        drop(remove_guarded::<C>(leaked::<C>(), item(&ledger, 7)));
        while ledger.live() > 0 {
            pass_through::<C>(busy, Item::from(0));
        }
    });
}

/// The values that a destructor removes on the reclaimer become that thread's own garbage.
fn what_a_destructor_leaves_over_drops_too<C: Subject>() {
    in_a_process(|| {
        let ledger = Ledger::new();
        let mut chain = item(&ledger, 0);
        for _ in 0..3 {
            chain = item_with(0, move || drop(remove_guarded::<C>(leaked::<C>(), chain)));
        }
        leave_over(chain);
        wait_for_drops(&ledger);
    });
}

for_each_guarded!(
    a_value_drops_after_its_last_guard,
    a_value_drops_after_its_remover_has_exited,
    a_value_drops_while_another_container_stays_busy,
    what_a_destructor_leaves_over_drops_too,
);

fn the_end_of_each_burst_drops<C: Subject>() {
    in_a_process(|| {
        let (container, ledger) = (leaked::<C>(), Ledger::new());
        for _ in 0..3 {
            burst::<C>(container, &ledger);
            wait_for_drops(&ledger);
        }
    });
}

fn the_burst_of_an_exited_thread_drops<C: Subject>() {
    in_a_process(|| {
        let (container, ledger) = (leaked::<C>(), Ledger::new());
        on_a_thread(|| burst::<C>(container, &ledger));
        wait_for_drops(&ledger);
    });
}

fn the_burst_of_a_sleeping_thread_drops<C: Subject>() {
    in_a_process(|| {
        let (container, ledger, gate) = (leaked::<C>(), Ledger::new(), Gate::new());
        std::thread::scope(|scope| {
            scope.spawn(|| {
                burst::<C>(container, &ledger);
                gate.pass();
            });
            gate.wait_for_arrival();
            wait_for_drops(&ledger);
            gate.open();
        });
    });
}

for_each_keyed!(
    the_end_of_each_burst_drops,
    the_burst_of_an_exited_thread_drops,
    the_burst_of_a_sleeping_thread_drops,
);

fn what_clear_left_to_an_iterator_drops<C: MapKind>() {
    in_a_process(|| {
        let ledger = Ledger::new();
        let entries = (0..10).map(|key| (key, ledger.track(key)));
        let map: C::Of<_, _, RandomState> = entries.collect();
        let mut iterator = map.iter();
        let entry = iterator.next();
        map.clear();
        assert!(ledger.live() > 0);
        drop((entry, iterator));
        wait_for_drops(&ledger);
    });
}

fn a_value_drops_after_a_read_that_outlasts_the_removals_guard<C: MapKind>() {
    in_a_process(|| {
        let (map, ledger) = (C::Of::<_, _, RandomState>::default(), Ledger::new());
        map.insert(0, ledger.track(0));
        let read = map.get(&0);
        drop(map.remove(&0));
        ledger.assert_live(1);
        drop(read);
        wait_for_drops(&ledger);
    });
}

fn a_value_drops_although_the_removals_guard_ends_a_panic<C: MapKind>() {
    in_a_process(|| {
        let (map, ledger) = (C::Of::<_, _, RandomState>::default(), Ledger::new());
        map.insert(0, ledger.track(0));
        let fail = || {
            let _removed = map.remove(&0);
            panic!("the caller fails");
        };
        assert!(std::thread::scope(|scope| scope.spawn(fail).join()).is_err());
        wait_for_drops(&ledger);
    });
}

hazptr_testkit::for_each_map!(
    what_clear_left_to_an_iterator_drops,
    a_value_drops_after_a_read_that_outlasts_the_removals_guard,
    a_value_drops_although_the_removals_guard_ends_a_panic,
);

#[test]
fn a_value_drops_after_a_guard_that_outlasts_the_reclaimers_idle_time() {
    in_a_process(|| {
        let ledger = Ledger::new();
        let cell = WrrmCell::new(ledger.track(0));
        let guard = cell.load();
        cell.store(ledger.track(1));
        (0..15).for_each(|_| pause());
        ledger.assert_live(2);
        drop(guard);
        wait_until(|| ledger.live() == 1);
    });
}

#[test]
fn a_burst_of_deferred_stores_drops() {
    in_a_process(|| {
        let ledger = Ledger::new();
        let cell = WrrmCell::new(ledger.track(0));
        while ledger.live() < 3 {
            cell.store_deferred(ledger.track(0));
        }
        wait_until(|| ledger.live() == 1);
    });
}

#[test]
fn a_version_drops_after_its_reader_has_moved_on_or_gone() {
    in_a_process(|| {
        let ledger = Ledger::new();
        let cell = Arc::new(WrrmCell::new(ledger.track(0)));
        let mut reader = cell.owned_reader();
        reader.load();
        cell.store(ledger.track(1));
        assert_eq!(reader.load().get(), 1);
        wait_until(|| ledger.live() == 1);

        cell.store(ledger.track(2));
        drop(reader);
        wait_until(|| ledger.live() == 1);
    });
}

#[test]
fn a_value_that_belongs_to_no_container_drops() {
    in_a_process(|| {
        let (ledger, mut hazard) = (Ledger::new(), HazardPointer::new());
        let atomic = Atomic::new(ledger.track(0));
        let _ = atomic.load(&mut hazard);
        atomic.store(ledger.track(1));
        drop(hazard);
        wait_until(|| ledger.live() == 1);
    });
}
