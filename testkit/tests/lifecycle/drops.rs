//! A container's drop pays for its own garbage, and neither walks nor waits for anybody else's.

use std::collections::VecDeque;
use std::sync::Barrier;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use hazptr_core::sync::AtomicPtr;
use hazptr_core::{Cohort, Domain, HazardPointer, Retired};
use hazptr_hash_map::HashMap;
use hazptr_test_plugin::{Element, Item, Subject};
use hazptr_testkit::steps::at_each_step;
use hazptr_testkit::{Ledger, Watchdog, alone};
use hazptr_wrrm_map::WrrmCell;

use crate::support::quieten;

/// The most steps that a drop may take, over its steps alone.
const FACTOR: usize = 5;
/// On top of that, it may look once at each cell of two chunks that its garbage shares with others'.
const SHARED_CELLS: usize = 2 * 64;

#[track_caller]
fn assert_flat(beside: usize, alone: usize, when: &str) {
    assert!(
        beside <= FACTOR * alone + SHARED_CELLS,
        "{when}, a drop takes {beside} steps, and {alone} alone"
    );
}

/// Retires one value of `container`, which stays pending.
fn litter<C: Subject>(container: &C::Of<Item>) {
    C::put(container, 0, Item::from(0));
    // The guard keeps a cell from reclaiming the value at once.
    let _guard = C::read::<Item>(container, 0);
    C::take::<Item>(container, 0);
}

/// A container that holds one value and has retired another.
fn used<C: Subject>() -> C::Of<Item> {
    let container = C::Of::<Item>::default();
    litter::<C>(&container);
    C::put(&container, 1, Item::from(1));
    container
}

/// The mean steps of dropping one of `containers`.
fn steps_of_a_drop<T>(containers: Vec<T>) -> usize {
    let (count, mut steps) = (containers.len(), 0_usize);
    at_each_step(|| steps += 1, || drop(containers));
    steps.div_ceil(count)
}

/// The mean steps of dropping what `make` gives, with no other garbage around.
fn steps_alone<T>(make: impl Fn() -> T) -> usize {
    let once = |_| {
        Domain::global().reclaim();
        steps_of_a_drop(vec![make()])
    };
    (0..8).map(once).sum::<usize>().div_ceil(8)
}

fn a_drop_ignores_removals_whose_guards_were_held_together<C: Subject>() {
    const REMOVALS: u64 = 4_000;

    alone(|| {
        quieten(Domain::global());
        let alone = steps_alone(used::<C>);
        let some = || (0..4).map(|_| used::<C>()).collect::<Vec<_>>();
        let [during, after, again, swept] = [(); 4].map(|()| some());
        let other: HashMap<_, _> = (0..REMOVALS).map(|key| (key, Item::from(key))).collect();

        let guards: Vec<_> = (0..REMOVALS).map(|key| other.remove(&key)).collect();
        assert_flat(steps_of_a_drop(during), alone, "beside the guards");
        drop(guards);
        assert_flat(steps_of_a_drop(after), alone, "after the guards");
        again.iter().for_each(litter::<C>);
        assert_flat(steps_of_a_drop(again), alone, "with newer garbage");
        assert_flat(steps_of_a_drop(some()), alone, "if it is younger");
        Domain::global().reclaim();
        assert_flat(steps_of_a_drop(swept), alone, "after a scan");
    });
}

const MANY: usize = 2_000;

/// Drops the oldest, some in the middle and the youngest of many that `make` gives.
fn assert_ignores_its_like<T>(count: usize, make: impl Fn() -> T) {
    const SOME: usize = 50;

    alone(|| {
        quieten(Domain::global());
        let alone = steps_alone(&make);
        let mut many: Vec<_> = (0..count).map(|_| make()).collect();
        for first in [count - SOME, count / 2, 0] {
            let steps = steps_of_a_drop(many.drain(first..first + SOME).collect());
            assert_flat(steps, alone, &format!("as number {first} of {count}"));
        }
    });
}

fn with_a_deferred_version<T: Element>() -> WrrmCell<T> {
    let cell = WrrmCell::new(T::from(0));
    cell.store_deferred(T::from(1));
    cell
}

#[test]
fn a_drop_ignores_the_deferred_versions_of_other_cells() {
    assert_ignores_its_like(MANY, with_a_deferred_version::<Item>);
}

#[test]
fn a_drop_ignores_the_plain_deferred_versions_of_other_cells() {
    assert_ignores_its_like(MANY, with_a_deferred_version::<u64>);
}

fn a_drop_ignores_the_garbage_of_many_small_containers<C: Subject>() {
    // Each of the three writes retires a leaf of a tree, so fewer trees leave as much garbage.
    let count = if C::NAME == "TreeMap" { MANY / 3 } else { MANY };
    assert_ignores_its_like(count, used::<C>);
}

/// So many pass through each chunk that it forgets cohorts again and again.
#[test]
fn a_drop_finds_its_garbage_among_that_of_containers_which_came_and_went() {
    alone(|| {
        quieten(Domain::global());
        let (ledger, mut cells) = (Ledger::new(), VecDeque::new());
        for _ in 0..4_000 {
            let cell = WrrmCell::new(ledger.track(0));
            let guard = cell.load();
            cell.store_deferred(ledger.track(1));
            drop(guard);
            cells.push_front(cell);
            cells.truncate(1_500);
            ledger.assert_live(2 * cells.len());
        }
    });
}

/// `free_slowly` pauses by meeting another thread here twice.
static MEETING: Barrier = Barrier::new(2);

unsafe fn free_slowly(table: *mut u64) {
    MEETING.wait();
    MEETING.wait();
    // SAFETY: it was boxed, and is reclaimed once.
    drop(unsafe { Box::from_raw(table) });
}

/// Retires a stand-in for a large table as a map does, while a reader has it.
fn retire_a_table_that_is_being_read(cohort: &Cohort) {
    let link = AtomicPtr::new(Box::into_raw(Box::new(0_u64)));
    let mut hazard = HazardPointer::new();
    let _ = hazard.protect(&link);
    let table = Retired::memory(link.load(Relaxed), free_slowly);
    // SAFETY: nobody else knows the link, and the deleter suits the box and does not panic.
    unsafe { cohort.retire_and_scan(table) };
}

fn a_drop_does_not_wait_while_an_unrelated_table_is_freed<C: Subject>() {
    alone(|| {
        quieten(Domain::global());
        let without_garbage = || {
            let container = used::<C>();
            Domain::global().reclaim();
            container
        };
        let alone = steps_alone(without_garbage);
        let (older, cohort) = (without_garbage(), Cohort::new());
        retire_a_table_that_is_being_read(&cohort);

        let mut steps = 0;
        thread::scope(|scope| {
            scope.spawn(|| Domain::global().reclaim());
            MEETING.wait();
            // A wait is a run of steps. Past the limit the other thread goes on, so that it ends.
            let count = || {
                steps += 1;
                if steps == FACTOR * alone + SHARED_CELLS + 1 {
                    MEETING.wait();
                }
            };
            at_each_step(count, || drop(older));
            if steps <= FACTOR * alone + SHARED_CELLS {
                MEETING.wait();
            }
        });
        assert_flat(steps, alone, "while a table is being freed");
    });
}

#[test]
fn a_plain_cells_drop_does_not_wait_while_the_memory_beside_its_version_is_freed() {
    alone(|| {
        quieten(Domain::global());
        let cell = WrrmCell::new(0);
        let neighbour = Retired::memory(Box::into_raw(Box::new(0_u64)), free_slowly);
        // SAFETY: the box was never shared, and the deleter suits it and does not panic.
        unsafe { Domain::global().retire_object(neighbour) };
        cell.store_deferred(1);
        thread::scope(|scope| {
            scope.spawn(|| Domain::global().reclaim());
            MEETING.wait();
            let _watchdog = Watchdog::start();
            drop(cell);
            MEETING.wait();
        });
    });
}

for_each_container!(
    a_drop_ignores_removals_whose_guards_were_held_together,
    a_drop_does_not_wait_while_an_unrelated_table_is_freed,
);

for_each_guarded!(a_drop_ignores_the_garbage_of_many_small_containers);
