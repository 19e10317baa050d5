//! The user's code calls back in or blocks, and runs only where it is expected.

use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex};
use std::thread;

use hazptr_testkit::calls::Op::*;

use crate::support::race::{Intruder, at_each_event, busiest, race};
use crate::support::{
    Container, Element, Family, Shape, Subject, Witness, assert_live, elsewhere, live, reclaim,
    retire, scan_every, scans, select_hashes, subjects, with_stack,
};

const CHAIN: u64 = if cfg!(hazptr_tiny) { 700 } else { 2_000 };
/// Room for the few sweeps that may nest, and far too little for a frame per link of a chain.
const STACK: usize = 192 << 10;

fn any_callback_may_write_to_its_own_container(subject: &Subject) {
    select_hashes(Shape::Constant);
    let victims = [
        Get.at(20),
        subject.adding(25, 7),
        subject.deleting(20),
        Insert.with(20, 7),
        GetOrInsertWith.with(25, 7),
        Update.with(20, 1),
        RemoveIf.with(20, 2),
        Toggle.with(20, 7),
        Take.at(20),
        Reserve.of(30),
        Entries.call(),
        Duplicate.call(),
        Retain.of(0),
        Clear.call(),
    ];
    let mut script = vec![
        subject.adding(25, 8),
        subject.deleting(10),
        subject.deleting(20),
        Reclaim.call(),
    ];
    script.extend((40..48).map(|key| subject.adding(key, 0)));
    race(
        subject,
        Intruder::Callback,
        &[
            subject.adding(10, 1),
            subject.adding(20, 2),
            subject.adding(30, 3),
        ],
        &victims,
        &script,
    );
}

/// Retires an element whose destructor does the same, `links` times over, and then calls `and_then`.
fn retire_a_chain(container: Arc<Container>, links: u64, and_then: fn(), end: Element) {
    let next = Arc::clone(&container);
    let link = Element::on_drop(links, move || {
        if links > 1 {
            retire_a_chain(next, links - 1, and_then, end);
        } else {
            drop(end);
        }
        and_then();
    });
    drop(retire(&container, link));
}

fn destructors_that_write_and_reclaim_do_not_recurse(subject: &Subject) {
    let end = Witness::default();
    with_stack(STACK, || {
        retire_a_chain(subject.empty().into(), CHAIN, reclaim, end.element(0));
        reclaim();
    });
    assert!(end.saw_the_drop());
}

fn destructors_whose_writes_start_scans_do_not_recurse(subject: &Subject) {
    scan_every(1);
    let (container, end) = (Arc::<Container>::from(subject.empty()), Witness::default());
    with_stack(STACK, || {
        retire_a_chain(Arc::clone(&container), CHAIN, || {}, end.element(0));
        // A scan need not take what was retired while it ran, but it takes one link at least.
        for _ in (0..CHAIN).take_while(|_| !end.saw_the_drop()) {
            reclaim();
        }
    });
    assert!(end.saw_the_drop());
}

/// Each container has retired an element that owns the next container.
fn containers_nested_in_garbage_drop_without_recursion(subject: &Subject) {
    let containers: Vec<Arc<Container>> = (0..CHAIN).map(|_| subject.empty().into()).collect();
    let guards: Vec<_> = containers
        .windows(2)
        .map(|pair| {
            let next = Arc::clone(&pair[1]);
            retire(&pair[0], Element::on_drop(0, move || drop(next)))
        })
        .collect();
    drop(guards);
    let head = containers.into_iter().next();
    assert!(live() >= CHAIN as usize - 1);
    with_stack(STACK, || drop(head));
    assert_live(0);
}

fn a_blocked_destructor_does_not_hold_up_the_drop_of_another_container(subject: &Subject) {
    static LOCK: Mutex<()> = Mutex::new(());
    let (blocked, unrelated) = (subject.empty(), subject.empty());
    let (witness, (started, has_started)) = (Witness::default(), channel());
    let block = move || {
        started.send(()).unwrap();
        drop(LOCK.lock());
    };
    // The scan meets the blocking destructor first, with the other one next in the same list.
    drop([
        retire(&blocked, Element::on_drop(0, block)),
        retire(&unrelated, witness.element(0)),
    ]);

    let held = LOCK.lock().unwrap();
    let scanner = thread::spawn(reclaim);
    has_started.recv().unwrap();
    drop(unrelated);
    assert!(witness.saw_the_drop());
    for other in subjects() {
        assert!(other.filled(3).delete(1).is_some());
    }
    drop(held);
    scanner.join().unwrap();
}

/// The readers meet marked nodes and half-moved tables, which they might be tempted to tidy up.
fn a_read_runs_no_destructor(subject: &Subject) {
    scan_every(1);
    let reads = subject.supported(&[
        Get.at(0),
        Get.at(2),
        Get.at(99),
        Read.at(0),
        First.call(),
        Entries.call(),
    ]);
    let read = |container: &Container| {
        let before = live();
        reads.iter().for_each(|&call| drop(container.run(call)));
        assert_eq!(live(), before);
    };
    // Enough for a table to move, or for a leaf to split. A tiny leaf does so soon.
    let len = if subject.copies {
        3
    } else if subject.separates && cfg!(hazptr_tiny) {
        5
    } else {
        16
    };
    let history: Vec<_> = (0..len).map(|key| Add.with(key, 0)).collect();
    for index in busiest(subject, &history, 2) {
        at_each_event(subject, &history[..index], history[index], read);
    }
    select_hashes(Shape::Constant);
    for victim in subject.supported(&[Discard.at(1), Insert.with(1, 1), Reserve.of(20)]) {
        at_each_event(subject, &history[..3], victim, read);
    }
}

/// The other containers' garbage is overdue, and lies with this thread and with one that is gone.
fn push_and_pop_run_no_destructor_of_another_container(subject: &Subject) {
    let keyed = subjects()
        .into_iter()
        .filter(|other| other.family == Family::Keyed);
    let others: Vec<_> = keyed.map(|other| other.empty()).collect();
    let witness = Witness::default();
    let retire_in_each =
        || Vec::from_iter(others.iter().map(|other| retire(other, witness.element(0))));
    drop([retire_in_each(), elsewhere(retire_in_each)]);

    scan_every(1);
    let (sequence, before) = (subject.empty(), scans());
    // Enough to retire more of a queue's segments than twice the slots.
    for key in 0..40_000 {
        sequence.add(Element::new(key));
        assert_eq!(sequence.delete(0), Some(key));
    }
    drop(sequence);
    assert!(
        scans() > before,
        "the sequence's own garbage was never scanned"
    );
    assert!(!witness.saw_the_drop());
}

on!(all: any_callback_may_write_to_its_own_container);
on!(keyed:
    destructors_that_write_and_reclaim_do_not_recurse,
    destructors_whose_writes_start_scans_do_not_recurse,
    containers_nested_in_garbage_drop_without_recursion,
    a_blocked_destructor_does_not_hold_up_the_drop_of_another_container,
    a_read_runs_no_destructor,
);
on!(sequences: push_and_pop_run_no_destructor_of_another_container);
