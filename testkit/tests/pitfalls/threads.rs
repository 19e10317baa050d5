//! Threads at the very start and end of their lives, and in their thousands.

use std::cell::RefCell;
use std::sync::{Arc, Barrier, RwLock};
use std::thread;

use hazptr_core::Domain;
use hazptr_testkit::calls::Op::*;

use crate::support::events::cost;
use crate::support::{
    Container, Element, Family, HEAP, OnDrop, Subject, alone, elsewhere, reclaim, retire,
    scan_every, scans, subjects,
};

thread_local! {
    static EARLY: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
    static LATE: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
}

/// Leaves `container` as it was. It may hold other keys only if it has keys.
fn add_and_delete(container: &Container, key: u64) {
    assert!(container.add(Element::new(key)));
    assert_eq!(container.delete(key), Some(key));
}

/// A panic in a thread-local's destructor aborts the process, and so fails the test.
fn thread_local_destructors_may_do_anything(subject: &Subject) {
    scan_every(4);
    let container: Arc<Container> = subject.empty().into();
    let everything = || {
        let container = Arc::clone(&container);
        let subject = subject.clone();
        OnDrop::new(move || {
            (0..40).for_each(|key| add_and_delete(&container, key));
            if subject.family == Family::Keyed {
                let guards = [1, 2].map(|key| retire(&container, Element::new(key)));
                elsewhere(reclaim);
                assert_eq!(guards.map(|guard| guard.key()), [1, 2]);
            }
            assert_eq!(
                subject.filled(20).delete(0),
                Some(if subject.family == Family::Fifo {
                    19
                } else {
                    0
                })
            );
            reclaim();
            container.add(Element::new(100));
        })
    };
    let ran_once = || {
        assert_eq!(
            (container.delete(100), container.delete(100)),
            (Some(100), None)
        )
    };

    // Whichever way the platform orders destructors, one of these two runs after the crate's own.
    elsewhere(|| {
        EARLY.set(Some(everything()));
        add_and_delete(&container, 0);
    });
    ran_once();
    elsewhere(|| {
        add_and_delete(&container, 0);
        LATE.set(Some(everything()));
    });
    ran_once();
    // The destructor is the thread's very first use.
    elsewhere(|| EARLY.set(Some(everything())));
    ran_once();
    assert_eq!(Domain::global().stats().slots_in_use, 0);
}

fn a_guard_in_a_thread_local_protects_to_the_end(subject: &Subject) {
    static KEPT: std::sync::OnceLock<Container> = std::sync::OnceLock::new();
    let container = KEPT.get_or_init(|| subject.empty());
    elsewhere(|| {
        // One is registered before the crate's own thread-local, and one after it.
        EARLY.set(None);
        for (key, local) in [(0, &EARLY), (1, &LATE)] {
            let guard = retire(container, Element::new(key));
            local.set(Some(OnDrop::new(move || {
                // This thread may inherit the slots of the one that is ending.
                elsewhere(|| add_and_delete(container, 9));
                reclaim();
                assert_eq!(guard.key(), key);
            })));
        }
    });
    reclaim();
    assert_eq!(Domain::global().stats().slots_in_use, 0);
}

#[test]
fn memory_levels_off_under_ten_thousand_short_threads() {
    alone(|| {
        scan_every(64);
        let containers: Vec<_> = subjects().iter().map(Subject::empty).collect();
        // No thread retires enough to reach the limit by itself.
        let run = |threads: std::ops::Range<usize>| {
            for thread in threads {
                elsewhere(|| add_and_delete(&containers[thread % containers.len()], thread as u64));
            }
            (HEAP.live(), Domain::global().stats().slots_allocated)
        };
        let (early_bytes, early_slots) = run(0..1_000);
        let (bytes, slots) = run(1_000..10_000);
        assert_eq!(slots, early_slots);
        // Less than 16 bytes a thread.
        assert!(
            bytes < early_bytes + (128 << 10),
            "{early_bytes} bytes grew to {bytes}"
        );
    });
}

/// Runs `work` while 2,000 other threads, which have all used a container, do nothing.
fn among_idle_threads(work: impl FnOnce()) {
    const IDLE: usize = 2_000;
    let (stack, ready, gate) = (
        hazptr_treiber_stack::Stack::new(),
        Barrier::new(IDLE + 1),
        RwLock::new(()),
    );
    thread::scope(|scope| {
        let _closed = gate.write().unwrap();
        for _ in 0..IDLE {
            let idle = || {
                stack.push(0u8);
                stack.pop();
                ready.wait();
                drop(gate.read());
            };
            let thread = thread::Builder::new().stack_size(128 << 10);
            thread.spawn_scoped(scope, idle).unwrap();
        }
        ready.wait();
        work();
    });
}

/// A `WrrmCell` or `WrrmMap` write scans by design, so only their reads are flat.
#[test]
fn idle_threads_do_not_make_operations_dearer() {
    alone(|| {
        let cost_of_reads = |subject: &Subject| {
            let container = subject.filled(3);
            let reads = subject.supported(&[Get.at(1), Read.at(1), IsEmpty.call(), Entries.call()]);
            cost(|| reads.iter().for_each(|&call| drop(container.run(call))))
        };
        let cost_of_writes = |subject: &Subject| {
            // Lasting keys would weigh on every write by the luck of a skip list's towers.
            let container = subject.empty();
            let round = |_| {
                cost(|| {
                    for key in 10..110 {
                        container.add(Element::new(key));
                        container.delete(key);
                    }
                })
            };
            // The best round is one that has no credit left for scans at once.
            (0..12).map(round).min().unwrap()
        };
        let costs = |subject: &Subject| {
            cost_of_reads(subject)
                + if subject.copies {
                    0
                } else {
                    cost_of_writes(subject)
                }
        };
        let quiet: Vec<_> = subjects().iter().map(costs).collect();
        among_idle_threads(|| {
            for (subject, quiet) in subjects().iter().zip(quiet) {
                let crowded = costs(subject);
                assert!(
                    crowded <= 2 * quiet,
                    "{}: {quiet} became {crowded}",
                    subject.name
                );
            }
            // That leaves the scans. Each reads every slot, so they have to become that much rarer.
            // A few more are paid for by the budget for dropping at once. A tiny build gives this up, to
            // scan often.
            if cfg!(hazptr_tiny) {
                return;
            }
            scan_every(1);
            for subject in subjects().into_iter().filter(|subject| !subject.copies) {
                const ROUNDS: u64 = 20_000;
                let (container, before) = (subject.empty(), scans());
                (0..ROUNDS).for_each(|_| add_and_delete(&container, 0));
                let slots_read =
                    (scans() - before) * Domain::global().stats().slots_allocated as u64;
                assert!(
                    slots_read <= 10 * ROUNDS,
                    "{}: scans read {slots_read} slots",
                    subject.name
                );
            }
        });
    });
}

on!(all: thread_local_destructors_may_do_anything);
on!(keyed: a_guard_in_a_thread_local_protects_to_the_end);
