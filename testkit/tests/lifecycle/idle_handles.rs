//! A reader, an iterator or a hazard pointer that is merely kept costs others nothing.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use hazptr_core::{Atomic, Domain, HazardPointer, Reclaimer};
#[cfg(hazptr_hooks)]
use hazptr_test_plugin::Subject;
use hazptr_testkit::{Ledger, alone};
use hazptr_wrrm_map::WrrmCell;

#[test]
fn a_reclaimer_runs_no_barriers_for_an_idle_reader_of_an_old_version() {
    alone(|| {
        let (domain, ledger) = (Domain::global(), Ledger::new());
        let cell = Arc::new(WrrmCell::new(ledger.track(0)));
        let mut reader = cell.owned_reader();
        // As a busy reader, it runs no fence of its own.
        (0..1_000).for_each(|_| _ = reader.load());
        cell.store(ledger.track(1));

        let before = domain.stats();
        let reclaimer = Reclaimer::builder().spawn(domain).unwrap();
        // Each pass has to look whether the reader has moved on.
        while domain.stats().scans < before.scans + 50 {
            thread::sleep(Duration::from_millis(1));
        }
        let barriers = domain.stats().barriers - before.barriers;
        assert!(barriers <= 1, "50 scans ran {barriers} barriers");

        ledger.assert_live(2);
        drop(reader);
        while ledger.live() > 1 {
            thread::sleep(Duration::from_millis(1));
        }
        reclaimer.stop().unwrap();
    });
}

/// Keeps a hazard pointer beyond its `Atomic`, and has new cells take the memory that is free.
fn assert_blocks_no_new_cell<const WORDS: usize>(meanwhile: fn()) {
    let mut hazard = HazardPointer::new();
    let atomic = Atomic::new([0_u64; WORDS]);
    let _ = atomic.load(&mut hazard);
    drop(atomic);
    meanwhile();
    let cells: Vec<_> = (0..100).map(|_| WrrmCell::new([0_u64; WORDS])).collect();
    for cell in &cells {
        // `into_inner` would wait until this succeeds.
        let is_free = cell.swap([1; WORDS]).try_into_inner().is_ok();
        assert!(is_free, "a version that nobody has read seems protected");
    }
}

#[test]
fn a_hazard_pointer_that_outlives_its_atomic_blocks_no_new_cell() {
    alone(|| {
        for meanwhile in [|| {}, || Domain::global().reclaim()] {
            assert_blocks_no_new_cell::<1>(meanwhile);
            assert_blocks_no_new_cell::<8>(meanwhile);
            assert_blocks_no_new_cell::<200>(meanwhile);
        }
    });
}

#[test]
fn guards_that_outlive_their_threads_do_not_cost_a_record_each() {
    alone(|| {
        let leave = |_| thread::spawn(HazardPointer::new).join().unwrap();
        drop((0..500).map(leave).collect::<Vec<_>>());
        Domain::global().reclaim();
        let slots = Domain::global().stats().slots_allocated;
        assert!(slots <= 40 * 8, "{slots} slots stay");
    });
}

#[cfg(hazptr_hooks)]
fn a_new_thread_reads_as_fast_beside_the_readers_of_an_exited_one<C: Subject>() {
    use hazptr_testkit::steps::at_each_step;

    use crate::support::{HEAP, on_a_thread};

    alone(|| {
        let container = C::Of::<u64>::default();
        C::put(&container, 0, 0_u64);
        let read = || drop(C::read::<u64>(&container, 0));
        let steps_and_allocations = || {
            read();
            // This takes back any further slots, which the reads would have to allocate again.
            Domain::global().reclaim();
            let mut steps = 0;
            let reads = || at_each_step(|| steps += 1, || (0..16).for_each(|_| read()));
            let allocations = HEAP.allocations_in(reads);
            (steps, allocations)
        };
        let (fresh, _) = on_a_thread(steps_and_allocations);

        let cell = Arc::new(WrrmCell::new(0));
        let _readers = on_a_thread(|| [(); 8].map(|()| cell.owned_reader()));
        let (steps, allocations) = on_a_thread(steps_and_allocations);
        assert_eq!(allocations, 0, "reads allocate");
        assert!(steps <= fresh, "reads take {steps} steps, and took {fresh}");
    });
}

#[cfg(hazptr_hooks)]
for_each_guarded!(a_new_thread_reads_as_fast_beside_the_readers_of_an_exited_one);

/// The other iterator is idle, or is renewed so that their lives overlap as those of several threads do.
#[cfg(hazptr_hooks)]
#[test]
fn draining_a_lock_map_by_its_first_key_costs_the_same_beside_other_iterators() {
    use hazptr_lock_map::LockMap;
    use hazptr_testkit::steps::at_each_step;

    alone(|| {
        let [lone, idle, overlapping] =
            [(false, false), (true, false), (true, true)].map(|(has_other, renews)| {
                let map: LockMap<_, _> = (0..4_000).map(|key| (key, ())).collect();
                let mut other = has_other.then(|| map.iter_mut());
                drop(other.as_mut().map(Iterator::next));
                let mut steps = 0;
                let drain = || {
                    while let Some(key) = map.iter().next().map(|entry| *entry.key()) {
                        map.remove(&key);
                        if renews {
                            other = Some(map.iter_mut());
                        }
                    }
                };
                at_each_step(|| steps += 1, drain);
                assert!(map.is_empty());
                steps
            });
        assert!(
            idle.max(overlapping) < 3 * lone,
            "{idle} and {overlapping} steps, against {lone}"
        );
    });
}
