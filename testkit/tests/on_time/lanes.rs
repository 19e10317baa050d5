//! Containers that share a thread's lanes keep within the bound together, and hide nothing from scans.

use hazptr_core::{Domain, HazardPointer, use_fences};
use hazptr_hash_map::HashMap;
use hazptr_test_plugin::Item;
use hazptr_testkit::Ledger;
use hazptr_wrrm_map::WrrmCell;

use crate::support::{in_a_process, item, item_with, wait_for_drops};

#[test]
fn plain_versions_make_no_room_for_values_with_destructors() {
    in_a_process(|| {
        use_fences();
        let (ledger, plain) = (Ledger::new(), WrrmCell::new(0));
        let cells = Vec::from_iter((0..20_000).map(|_| WrrmCell::new(ledger.track(0))));
        let mut most_alive = 0;
        for cell in &cells {
            // The guard keeps a scan at once from dropping the value.
            let guard = cell.load();
            cell.store_deferred(ledger.track(1));
            drop(guard);
            (0..6).for_each(|number| plain.store_deferred(number));
            most_alive = most_alive.max(ledger.live() - cells.len());
        }
        let stats = Domain::global().stats();
        assert!(
            most_alive.max(stats.peak_pending) <= stats.bound,
            "{most_alive}, {stats:?}"
        );
    });
}

#[test]
fn a_removal_may_end_in_the_destructor_of_any_other_container() {
    in_a_process(|| {
        let ledger = Ledger::new();
        let inner: &'static HashMap<u64, Item> = Box::leak(Box::default());
        // One of these many shares its lane.
        for _ in 0..16 {
            inner.insert(0, item(&ledger, 0));
            let removed = inner.remove(&0);
            let outer = WrrmCell::new(item_with(0, move || drop(removed)));
            outer.store(Item::from(0));
            wait_for_drops(&ledger);
        }
    });
}

/// Here a scan outlasts the age limit of every other lane.
#[test]
#[cfg(not(hazptr_tiny))]
fn containers_that_are_written_in_turn_share_their_scans_beside_many_guards() {
    in_a_process(|| {
        const WRITES: u64 = 20_000;

        use_fences();
        let kept = WrrmCell::new(0);
        let _guards = Vec::from_iter((0..50_000).map(|_| kept.load()));
        let cells = [(); 16].map(|()| WrrmCell::new(Box::new(0)));
        for (number, cell) in (0..WRITES).zip(cells.iter().cycle()) {
            cell.store_deferred(Box::new(number));
        }
        let scans = Domain::global().stats().scans;
        assert!(scans < WRITES / 20, "{scans} scans");
    });
}

#[test]
fn without_a_reclaimer_a_past_spike_of_guards_leaves_no_more_garbage() {
    in_a_process(|| {
        use_fences();
        let spike = Vec::from_iter((0..50_000).map(|_| HazardPointer::new()));
        WrrmCell::new(Box::new(0)).store(Box::new(1));
        drop(spike);
        Domain::global().reclaim();

        let cells = Vec::from_iter((0..10_000).map(|_| WrrmCell::new(Box::new(0))));
        for round in 0..4 {
            for cell in &cells {
                // The guard keeps a scan at once from dropping the value.
                let _guard = cell.load();
                cell.store_deferred(Box::new(round));
            }
        }
        let pending = Domain::global().stats().pending;
        assert!(pending <= 10_000, "{pending} objects");
    });
}
