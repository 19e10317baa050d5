//! Guards in any number, in any order, on any thread, and never in the way of a writer.

use std::future::poll_fn;
use std::mem;
use std::task::{Context, Poll, Waker};

use hazptr_core::{Domain, Guard};
use hazptr_testkit::calls::Op::*;

use crate::support::events::cost;
use crate::support::{
    Element, Subject, Witness, assert_live, elsewhere, live, reclaim, retire, scan_every, scans,
    subjects,
};

const FLOOD: usize = 100_000;
/// A flood, except under the slow checkers.
const MANY: usize = if cfg!(hazptr_tiny) { 5_000 } else { FLOOD };

fn slots_in_use() -> usize {
    Domain::global().stats().slots_in_use
}

/// Twenty guards are more than a thread's own slots, and each write in between takes some too.
fn guards_dropped_out_of_order_release_only_their_own(subject: &Subject) {
    let container = subject.empty();
    let witnesses: Vec<_> = (0..20).map(|_| Witness::default()).collect();
    let mut guards: Vec<_> = (0..)
        .zip(&witnesses)
        .map(|(key, witness)| Some(retire(&container, witness.element(key))))
        .collect();
    for turn in 0..20 {
        guards[turn * 7 % 20] = None;
        drop(retire(&container, Element::new(99)));
        reclaim();
        for ((key, guard), witness) in (0..).zip(&guards).zip(&witnesses) {
            assert_eq!(witness.saw_the_drop(), guard.is_none(), "key {key}");
            assert!(guard.as_ref().is_none_or(|element| element.key() == key));
        }
    }
}

fn dropping_one_container_frees_nothing_of_another(subject: &Subject) {
    let (kept, witness) = (subject.empty(), Witness::default());
    let guard = retire(&kept, witness.element(1));
    for other in subjects() {
        let other = other.filled(3);
        other.delete(1);
        drop(other);
        assert!(!witness.saw_the_drop());
    }
    assert_eq!(guard.key(), 1);
}

fn a_mapped_guard_survives_being_moved(subject: &Subject) {
    let (container, witness) = (subject.empty(), Witness::default());
    let boxed = Box::new(retire(&container, witness.element(1)));
    let mapped = Guard::map(*boxed, std::slice::from_ref);
    let moved = elsewhere(move || vec![mapped]).pop().unwrap();
    reclaim();
    assert_eq!(moved[0].key(), 1);
    drop(moved);
    reclaim();
    assert!(witness.saw_the_drop());
}

fn no_write_waits_for_a_guard(subject: &Subject) {
    let container = subject.filled(40);
    let guards: Vec<_> = (0..40).map(|key| container.get(key).unwrap()).collect();
    let writes = [
        Insert.with(1, 0),
        Update.with(2, 1),
        Discard.at(3),
        Take.at(4),
        Reserve.of(500),
        Retain.of(0),
        Shrink.call(),
        Clear.call(),
        Add.with(1, 0),
    ];
    for call in subject.supported(&writes) {
        container.run(call);
        elsewhere(|| container.run(call));
        reclaim();
    }
    assert!(
        guards
            .iter()
            .map(|guard| guard.entry())
            .eq((0..40).map(|key| (key, key)))
    );
}

fn a_guard_is_held_across_await_by_a_task_that_changes_threads(subject: &Subject) {
    let container = subject.filled(1);
    let mut task = Box::pin(async {
        let guard = container.get(0).unwrap();
        for _ in 0..3 {
            let mut polled = false;
            poll_fn(|_| {
                if mem::replace(&mut polled, true) {
                    Poll::Ready(())
                } else {
                    Poll::Pending
                }
            })
            .await;
            assert_eq!(container.delete(0), Some(0));
            assert!(container.add(Element::pair(0, 1)));
            reclaim();
        }
        guard.value()
    });
    let mut poll = || task.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    let polls = [(); 4].map(|()| elsewhere(&mut poll));
    assert_eq!(
        polls,
        [Poll::Pending, Poll::Pending, Poll::Pending, Poll::Ready(0)]
    );
    assert_eq!(slots_in_use(), 0);
}

fn a_flood_of_guards_costs_linear_time_and_leaves_scans_cheap(subject: &Subject) {
    let container = subject.filled(1);
    let mut guards = Vec::with_capacity(FLOOD);
    let mut take = |count| cost(|| guards.extend((0..count).map(|_| container.get(0).unwrap())));
    let (first, rest) = (take(FLOOD / 100), take(FLOOD - FLOOD / 100));
    assert!(
        rest <= 2 * 99 * first,
        "a hundredth cost {first}, and the rest {rest}"
    );
    let slots = Domain::global().stats().slots_allocated;
    assert!(slots <= 4 * FLOOD, "{slots} slots");

    container.delete(0);
    reclaim();
    // The last guard is enough, wherever its slot is.
    let last = guards.pop().unwrap();
    drop(guards);
    reclaim();
    assert_eq!(last.key(), 0);
    drop(last);
    reclaim();
    assert_live(0);

    // Scans are as far apart as they are long, so their number shows their cost in every build.
    scan_every(1);
    let (before, rounds) = (
        scans(),
        if cfg!(hazptr_tiny) || subject.copies {
            10
        } else {
            FLOOD / 5
        },
    );
    let total = cost(|| (0..rounds).for_each(|_| drop(retire(&container, Element::new(0)))));
    let scans = (scans() - before) as usize;
    assert!(scans >= 2, "{scans} scans");
    if cfg!(hazptr_tiny) || subject.copies {
        assert!(
            total / scans < FLOOD / 5,
            "each scan costs {}",
            total / scans
        );
    }
}

fn guards_outlive_the_thread_that_took_them(subject: &Subject) {
    let container = subject.filled(1);
    let guards: Vec<_> = elsewhere(|| (0..MANY).map(|_| container.get(0).unwrap()).collect());
    // The next thread inherits the slots, and must not take those that are in use.
    elsewhere(|| {
        assert_eq!(container.delete(0), Some(0));
        drop(retire(&container, Element::new(1)));
    });
    reclaim();
    assert_eq!(slots_in_use(), MANY);
    assert!(guards.iter().all(|guard| guard.key() == 0));
    elsewhere(|| drop(guards));
    reclaim();
    assert_eq!((live(), slots_in_use()), (0, 0));
}

fn forgotten_guards_pin_only_what_they_name(subject: &Subject) {
    let (container, pinned, other) = (subject.empty(), Witness::default(), Witness::default());
    container.add(pinned.element(0));
    elsewhere(|| (0..MANY).for_each(|_| mem::forget(container.get(0))));
    container.delete(0);
    drop(retire(&container, other.element(1)));
    reclaim();
    assert!(!pinned.saw_the_drop() && other.saw_the_drop());
    drop(container);
    assert!(pinned.saw_the_drop());
}

/// A scan reads the slots one by one. If a reader copied its protection to a slot that the scan has
/// read, and cleared one that it has not, the scan would miss both. So this stops a reader at each
/// step, removes its entry, and lets the reader finish at each step of the scan.
#[cfg(hazptr_hooks)]
fn a_scan_never_misses_a_protection_that_changes_hands(subject: &Subject) {
    use std::sync::mpsc::channel;
    use std::thread;

    use crate::support::events::interrupt;
    use crate::support::race::Context;
    use crate::support::{Shape, select_hashes};

    // Returns whether the reader was stopped, and whether it found the entry during the scan.
    let trial = |key, read_point, scan_point| {
        let _context = Context(|| format!("key {key}, steps {read_point} and {scan_point}"));
        let container = &subject.filled(2);
        let (stopped, is_stopped) = channel();
        let (resume, may_resume) = channel();
        thread::scope(|scope| {
            let reader = scope.spawn(move || {
                container.get(key);
                let stop = move || stopped.send(()).map(|()| may_resume.recv());
                interrupt(read_point, |_| true, stop, || container.get(key)).0
            });
            if is_stopped.recv().is_err() {
                return (false, false);
            }
            let mut reader = Some(reader);
            let mut finish = || {
                resume.send(()).unwrap();
                reader.take().unwrap().join().unwrap()
            };
            let remove_and_scan = || {
                container.delete(key);
                reclaim();
            };
            let ((), during) = interrupt(scan_point, |_| true, &mut finish, remove_and_scan);
            let within = during.is_some();
            let guard = during.unwrap_or_else(finish);
            assert!(guard.as_ref().is_none_or(|element| element.key() == key));
            (true, within && guard.is_some())
        })
    };
    select_hashes(Shape::Constant);
    let mut found = 0;
    // A walk swaps its slots at each node, so the two keys meet them in opposite orders.
    for key in [0, 1] {
        for read_point in (0..).take_while(|&point| trial(key, point, 0).0) {
            found += (1..)
                .take_while(|&point| trial(key, read_point, point).1)
                .count();
        }
    }
    assert!(found > 0);
}

on!(keyed:
    guards_dropped_out_of_order_release_only_their_own,
    dropping_one_container_frees_nothing_of_another,
    a_mapped_guard_survives_being_moved,
    no_write_waits_for_a_guard,
    a_guard_is_held_across_await_by_a_task_that_changes_threads,
    a_flood_of_guards_costs_linear_time_and_leaves_scans_cheap,
    guards_outlive_the_thread_that_took_them,
    forgotten_guards_pin_only_what_they_name,
);
#[cfg(hazptr_hooks)]
on!(maps, wrrm: a_scan_never_misses_a_protection_that_changes_hands);
