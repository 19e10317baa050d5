//! The atomic steps of an operation do not remember a peak, nor grow with other threads' garbage.

use std::sync::mpsc;
use std::thread;

use hazptr_core::{Domain, Policy, use_fences};
use hazptr_test_plugin::{Item, Subject};
use hazptr_testkit::alone;
use hazptr_testkit::steps::at_each_step;
use hazptr_treiber_stack::Stack;

use crate::support::{quieten, retire, scan_every, with_idle_threads};

const THREADS: usize = 1_000;

fn steps_in(work: impl FnOnce()) -> usize {
    let mut steps = 0;
    at_each_step(|| steps += 1, work);
    steps
}

/// The mean steps of a write, after a few to warm up.
fn steps_of_a_store<C: Subject>(cell: &C::Of<u64>) -> usize {
    let store = |times| (0..times).for_each(|number| C::put(cell, 0, number));
    store(8);
    steps_in(|| store(16)) / 16
}

fn leave_garbage_of_both_kinds() {
    retire(Domain::global(), 0);
    retire(Domain::global(), Item::from(0));
}

/// Lets the reclaimer drop the values of exited threads, which no store may. Their bare memory stays.
fn let_the_reclaimer_work() {
    let domain = Domain::global();
    domain.set_policy(Policy::default()).unwrap();
    while domain.stats().pending > THREADS + 2 {
        thread::yield_now();
    }
    // It waits for the thread's last pass.
    use_fences();
    quieten(domain);
}

fn take_and_drop_guards<C: Subject>(cell: &C::Of<u64>) {
    let guards: Vec<_> = (0..100_000).map(|_| C::read::<u64>(cell, 0)).collect();
    assert!(guards.iter().all(Option::is_some));
}

/// Compares a store's steps with those that `spike` returns.
fn assert_forgets<C: Subject>(spike: impl FnOnce(&C::Of<u64>) -> usize) {
    alone(|| {
        quieten(Domain::global());
        let cell = C::Of::<u64>::default();
        let before = steps_of_a_store::<C>(&cell);
        let after = spike(&cell);
        assert!(
            after <= 3 * before,
            "a store takes {after} steps, and took {before}"
        );
    });
}

fn a_store_forgets_exited_threads<C: Subject>() {
    assert_forgets::<C>(|cell| {
        with_idle_threads(THREADS, leave_garbage_of_both_kinds, || {});
        let_the_reclaimer_work();
        steps_of_a_store::<C>(cell)
    });
}

fn a_store_forgets_dropped_guards<C: Subject>() {
    assert_forgets::<C>(|cell| {
        take_and_drop_guards::<C>(cell);
        steps_of_a_store::<C>(cell)
    });
}

fn a_store_forgets_the_dropped_guards_of_an_idle_thread<C: Subject>() {
    assert_forgets::<C>(|cell| {
        let spike = || take_and_drop_guards::<C>(cell);
        with_idle_threads(1, spike, || steps_of_a_store::<C>(cell))
    });
}

fn a_store_by_the_last_thread_to_come_forgets_both<C: Subject>() {
    assert_forgets::<C>(|cell| {
        thread::scope(|scope| {
            let ((arrive, arrival), (resume, resumption)) = (mpsc::channel(), mpsc::channel());
            let last = with_idle_threads(THREADS, leave_garbage_of_both_kinds, || {
                let last = scope.spawn(move || {
                    C::put(cell, 0, 0_u64);
                    arrive.send(()).unwrap();
                    resumption.recv().unwrap();
                    take_and_drop_guards::<C>(cell);
                    steps_of_a_store::<C>(cell)
                });
                arrival.recv().unwrap();
                last
            });
            let_the_reclaimer_work();
            resume.send(()).unwrap();
            last.join().unwrap()
        })
    });
}

for_each_cell!(
    a_store_forgets_exited_threads,
    a_store_forgets_dropped_guards,
    a_store_forgets_the_dropped_guards_of_an_idle_thread,
    a_store_by_the_last_thread_to_come_forgets_both,
);

/// `scan` runs about one scan, of a kind that leaves other threads' values alone. It may take a few
/// steps for each group of records, but not one for each record.
fn assert_passes_over_the_values_of_exited_threads(scan: impl Fn()) {
    alone(|| {
        let steps = || {
            (0..8).for_each(|_| scan());
            steps_in(|| (0..16).for_each(|_| scan())) / 16
        };
        scan_every(200, Domain::global());
        let before = steps();
        with_idle_threads(THREADS, leave_garbage_of_both_kinds, || {});
        let after = steps();
        assert!(
            after < before + THREADS,
            "it takes {after} steps, and took {before}"
        );
    });
}

#[test]
fn a_stack_passes_over_the_values_of_exited_threads() {
    let stack = Stack::new();
    assert_passes_over_the_values_of_exited_threads(|| {
        for number in 0..100 {
            stack.push(number);
            stack.pop();
        }
    });
}

#[test]
fn take_passes_over_the_values_of_exited_threads() {
    let map = hazptr_hash_map::HashMap::new();
    assert_passes_over_the_values_of_exited_threads(|| {
        map.insert(0, Item::from(0));
        drop(map.take(&0));
    });
}

/// The mean steps of dropping a container that holds one value and has retired another.
fn steps_of_a_drop<C: Subject>() -> usize {
    let once = |_| {
        let container = C::Of::<Item>::default();
        C::put(&container, 0, Item::from(0));
        // The guard keeps a cell from reclaiming the value at once.
        let guard = C::read::<Item>(&container, 0);
        C::take::<Item>(&container, 0);
        C::put(&container, 1, Item::from(1));
        drop(guard);
        steps_in(|| drop(container))
    };
    (0..8).map(once).sum::<usize>() / 8
}

fn a_drop_ignores_the_garbage_of_idle_threads<C: Subject>() {
    alone(|| {
        quieten(Domain::global());
        let alone = steps_of_a_drop::<C>();
        let shared = hazptr_hash_map::HashMap::new();
        let litter = || (0..20).for_each(|_| drop(shared.insert(0, Item::from(0))));
        let beside = with_idle_threads(THREADS, litter, steps_of_a_drop::<C>);
        // It may also look once at each cell of a chunk in which it has no garbage.
        assert!(
            beside <= 5 * alone + 64,
            "a drop takes {beside} steps, and {alone} alone"
        );
    });
}

for_each_guarded!(a_drop_ignores_the_garbage_of_idle_threads);
