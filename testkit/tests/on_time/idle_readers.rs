//! A reader that is merely kept costs a scan nothing, and still keeps its version.

use std::sync::Arc;

use hazptr_core::Domain;
use hazptr_testkit::Ledger;
use hazptr_wrrm_map::{OwnedReader, WrrmCell, WrrmMap};

use crate::support::{in_a_process, wait_until};

/// A reader for each of 10,000 connections, which has served one request.
fn idle_readers<T>(mut make: impl FnMut() -> OwnedReader<T>) -> Vec<OwnedReader<T>> {
    let mut readers: Vec<_> = (0..10_000).map(|_| make()).collect();
    for reader in &mut readers {
        reader.load();
    }
    readers
}

#[test]
fn idle_readers_hold_no_slots() {
    in_a_process(|| {
        let cell = Arc::new(WrrmCell::new(0));
        let map = Arc::new(WrrmMap::<u64, u64>::new());
        let _of_the_cell = idle_readers(|| cell.owned_reader());
        let _of_the_map = idle_readers(|| map.owned_reader());
        let stats = Domain::global().stats();
        assert!(stats.slots_in_use <= 8, "{stats:?}");
        assert!(stats.slots_allocated <= 64, "{stats:?}");
    });
}

#[test]
fn the_last_idle_reader_keeps_its_version() {
    in_a_process(|| {
        let ledger = Ledger::new();
        let cell = Arc::new(WrrmCell::new(ledger.track(0)));
        let mut readers = idle_readers(|| cell.owned_reader());
        cell.store(ledger.track(1));

        let last = readers.pop();
        for reader in &mut readers {
            assert_eq!(reader.load().get(), 1);
        }
        Domain::global().reclaim();
        ledger.assert_live(2);
        drop(last);
        wait_until(|| ledger.live() == 1);
    });
}

#[cfg(hazptr_hooks)]
mod steps {
    use hazptr_hash_map::HashMap;
    use hazptr_testkit::steps::at_each_step;

    use super::*;

    /// The fewest steps among a few calls of `write`, so that no first use counts.
    fn steps_of(write: impl Fn()) -> usize {
        let count = |_| {
            let mut steps = 0;
            at_each_step(|| steps += 1, &write);
            steps
        };
        (0..3).map(count).min().unwrap()
    }

    /// The steps of a `store` and of an overwrite, both of which drop the old value.
    fn steps_of_writes() -> [usize; 2] {
        let ledger = Ledger::new();
        let cell = WrrmCell::new(ledger.track(0));
        let map = HashMap::from([(0, ledger.track(0))]);
        let store = steps_of(|| cell.store(ledger.track(0)));
        let insert = steps_of(|| drop(map.insert(0, ledger.track(0))));
        ledger.assert_live(2);
        [store, insert]
    }

    #[test]
    fn unrelated_writes_cost_the_same_beside_idle_readers() {
        in_a_process(|| {
            let lone = steps_of_writes();
            let cell = Arc::new(WrrmCell::new(0));
            let _readers = idle_readers(|| cell.owned_reader());
            for (beside, lone) in steps_of_writes().into_iter().zip(lone) {
                assert!(beside <= 3 * lone, "{beside} steps, against {lone}");
            }
        });
    }

    #[test]
    fn a_store_costs_the_same_beside_the_cells_own_idle_readers() {
        in_a_process(|| {
            let cell = Arc::new(WrrmCell::new(String::new()));
            let lone = steps_of(|| cell.store(String::new()));
            let _readers = idle_readers(|| cell.owned_reader());
            let beside = steps_of(|| cell.store(String::new()));
            assert!(beside <= 3 * lone, "{beside} steps, against {lone}");
        });
    }
}

#[test]
#[cfg(not(hazptr_tiny))]
fn a_thread_that_writes_beside_its_own_reader_calls_no_barrier() {
    in_a_process(|| {
        let cell = WrrmCell::new(0);
        let mut reader = cell.reader();
        for number in 1..=2_000 {
            cell.store(number);
            assert_eq!(*reader.load(), number);
        }
        assert_eq!(Domain::global().stats().barriers, 0);
    });
}
