//! Removals that scan at once, and versions that count their readers.

use hazptr_core::sync::model::explore_housekeeping;
use hazptr_harris_list::ListMap;
use hazptr_wrrm_map::WrrmCell;

use crate::harness::{in_one_step, model, model_with, race, reclaim_in_one_step};
use crate::value::{self, Value};

fn map_of_one() -> ListMap<u64, Value> {
    let map = ListMap::from([(0, Value::new(7))]);
    // Other models leave out the scan that ends a removal.
    explore_housekeeping();
    map
}

#[test]
fn a_removal_disregards_no_slot_but_its_own() {
    let seen = model_with(1, || {
        let map = map_of_one();
        let read = || map.get(&0).map(|value| value.get());
        let remove = || map.remove(&0).map(|value| value.get());
        race([&read, &remove])
    });
    assert_eq!(seen, [[None, Some(7)], [Some(7), Some(7)]].into());
}

/// If another thread's scan could claim the value, its destructor might still be running.
#[test]
fn a_removed_value_has_gone_when_its_guard_has_dropped() {
    // That takes two preemptions: before the removal's scan, and between the other's claim and the destructor.
    model(|| {
        let map = map_of_one();
        let removed = std::cell::Cell::new(map.remove(&0));
        let end_removal = || {
            drop(removed.take());
            assert_eq!(value::live(), 0);
        };
        race([&end_removal, &|| map.reclaim()]);
    });
}

#[test]
fn a_version_stays_until_its_last_reader_has_left() {
    model(|| {
        let cell = WrrmCell::new(Value::new(0));
        let early = std::cell::Cell::new(Some(cell.reader()));
        let leave = || drop(early.take());
        let join = || {
            let mut reader = cell.reader();
            let version = reader.load();
            reclaim_in_one_step();
            version.get();
        };
        let replace = || {
            let replaced = cell.swap(Value::new(1));
            in_one_step(move || drop(replaced));
        };
        race([&|| (leave(), join()).1, &replace]);
        cell.reclaim();
        assert_eq!(value::live(), 1, "the old version is still protected");
    });
}
