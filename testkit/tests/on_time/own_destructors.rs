//! A call runs only its own container's destructors, and a read runs none.
//!
//! Most of these block the reclaimer, so that whatever drops was dropped by a call.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use hazptr_hash_map::{HashMap, InlineMap};
use hazptr_skip_list::SkipMap;
use hazptr_test_plugin::{Item, Subject};
use hazptr_testkit::Ledger;
use hazptr_testkit::adapters::{HashMapKind, Map, MapKind};
use hazptr_wrrm_map::{WrrmCell, WrrmMap};

use crate::support::{
    block_the_reclaimer, change_policy, in_a_process, is_on_a_reclaimer, item, item_with, leaked,
    on_a_thread, pass_through, pause, remove_guarded, wait_for_drops,
};

/// Runs `work` while containers of kind `C` have values that are free to drop. This thread has
/// removed one of them, and an exited thread another.
fn assert_spares_leftovers<C: Subject>(work: impl FnOnce()) {
    in_a_process(|| {
        let (gate, ledger) = (block_the_reclaimer(), Ledger::new());
        let remove = || remove_guarded::<C>(leaked::<C>(), item(&ledger, 0));
        drop((remove(), on_a_thread(remove)));
        work();
        ledger.assert_live(2);
        gate.open();
        wait_for_drops(&ledger);
    });
}

/// Writes calmly and then in a tight loop, grows and empties the container, and drops it.
fn use_a_container<C: Subject>() {
    let container = C::Of::<Item>::default();
    for _ in 0..2_000 {
        pass_through::<C>(&container, Item::from(0));
    }
    let numbers = if C::COPIES { 0..20 } else { 0..500 };
    for number in numbers.clone().rev() {
        C::put(&container, number, Item::from(number));
    }
    for number in numbers {
        drop(C::read::<Item>(&container, number));
        C::take::<Item>(&container, number);
    }
}

mod writes {
    use super::*;

    fn spare_a_maps_leftovers<C: Subject>() {
        assert_spares_leftovers::<HashMapKind>(use_a_container::<C>);
    }

    hazptr_testkit::with_all!(hazptr_testkit::stamp, spare_a_maps_leftovers);
}

fn writes_spare_another_container_of_their_kind<C: Subject>() {
    assert_spares_leftovers::<C>(use_a_container::<C>);
}

fn a_threads_start_and_exit_run_no_destructor<C: Subject>() {
    assert_spares_leftovers::<C>(|| {
        on_a_thread(|| pass_through::<C>(leaked::<C>(), Item::from(0)));
    });
}

fn reads_and_their_guards_run_no_destructor<C: Subject>() {
    in_a_process(|| {
        let (container, ledger) = (leaked::<C>(), Ledger::new());
        let _gate = block_the_reclaimer();
        let last_guard = remove_guarded::<C>(container, item(&ledger, 0));
        C::put(container, 1, Item::from(1));
        drop(last_guard);
        for _ in 0..5_000 {
            assert!(C::read::<Item>(container, 1).is_some());
        }
        ledger.assert_live(1);
    });
}

for_each_guarded!(
    writes_spare_another_container_of_their_kind,
    a_threads_start_and_exit_run_no_destructor,
    reads_and_their_guards_run_no_destructor,
);

fn bulk_calls_and_reclaim_spare_other_maps<C: MapKind + Subject>() {
    assert_spares_leftovers::<C>(|| {
        let entries = (0..500).rev().map(|key| (key, key.to_string()));
        let map: <C as MapKind>::Of<u64, _, std::hash::RandomState> = entries.collect();
        map.retain(|key, _| key % 2 == 0);
        map.remove(&0);
        map.reclaim();
        map.clear();
    });
}

hazptr_testkit::for_each_map!(bulk_calls_and_reclaim_spare_other_maps);

#[test]
fn the_other_calls_that_scan_spare_other_containers() {
    assert_spares_leftovers::<HashMapKind>(|| {
        let hashed = HashMap::with_capacity(10_000);
        hashed.insert(0, String::new());
        drop(hashed.take(&0));
        hashed.shrink_to_fit();
        drop(SkipMap::from([(0, String::new())]).take(&0));

        let inline = InlineMap::<u64, u64>::new();
        (0..10_000).for_each(|key| _ = inline.insert(key, key));
        inline.clear();
        inline.shrink_to_fit();

        let cell = WrrmCell::new(String::new());
        cell.swap(String::new()).into_inner();
        (0..10_000).for_each(|_| cell.store_deferred(String::new()));
        cell.reclaim();
        WrrmMap::<u64, String>::new().clear();
    });
}

#[test]
fn plain_values_and_old_leftovers_change_nothing() {
    assert_spares_leftovers::<HashMapKind>(|| {
        let plain = HashMap::new();
        pause();
        (0..30_000).for_each(|value| drop(plain.insert(0, value)));
    });
}

#[test]
fn a_reader_runs_no_destructor() {
    in_a_process(|| {
        let (_gate, ledger) = (block_the_reclaimer(), Ledger::new());
        let cell = Arc::new(WrrmCell::new(ledger.track(0)));
        let (mut moving, mut leaving) = (cell.reader(), cell.owned_reader());
        moving.load();
        cell.store(ledger.track(1));
        leaving.load();
        cell.store(ledger.track(2));
        assert_eq!(moving.load().get(), 2);
        drop(leaving);
        ledger.assert_live(3);
    });
}

/// Writes 300 containers in turn, and asserts that no write runs another's destructor.
fn write_in_turn<C: Subject>(ledger: &Ledger) {
    static FOREIGN: AtomicUsize = AtomicUsize::new(0);
    thread_local! {
        static WRITTEN: Cell<Option<usize>> = const { Cell::new(None) };
    }

    let containers: Vec<_> = (0..300).map(|_| leaked::<C>()).collect();
    for _ in 0..40 {
        for (index, container) in containers.iter().enumerate() {
            let tracked = ledger.track(0);
            let destructor = move || {
                if WRITTEN.get() != Some(index) && !is_on_a_reclaimer() {
                    FOREIGN.fetch_add(1, SeqCst);
                }
                drop(tracked);
            };
            WRITTEN.set(Some(index));
            pass_through::<C>(container, item_with(0, destructor));
        }
    }
    assert_eq!(FOREIGN.load(SeqCst), 0, "destructors in the wrong call");
}

fn hundreds_of_containers_are_written_in_turn<C: Subject>() {
    in_a_process(|| {
        let ledger = Ledger::new();
        write_in_turn::<C>(&ledger);
        wait_for_drops(&ledger);
    });
}

fn they_are_written_in_turn_while_the_reclaimer_is_blocked<C: Subject>() {
    in_a_process(|| {
        // The writes pass this many times over.
        change_policy(|policy| policy.count = 2_000);
        let (gate, ledger) = (block_the_reclaimer(), Ledger::new());
        write_in_turn::<C>(&ledger);
        assert!(ledger.live() <= 2_000, "{} values live", ledger.live());
        gate.open();
        wait_for_drops(&ledger);
    });
}

for_each_keyed!(
    hundreds_of_containers_are_written_in_turn,
    they_are_written_in_turn_while_the_reclaimer_is_blocked,
);
