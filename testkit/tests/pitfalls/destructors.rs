//! The user's code calls back in or blocks, and runs only where it is expected.

use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex};
use std::thread;

use crate::support::Op::*;
use crate::support::race::{Intruder, at_each_event, busiest, race};
use crate::support::{
    Container, Element, Hashes, Shape, Subject, Witness, assert_live, elsewhere, live, reclaim,
    retire, scan_every, scans, subjects, with_stack,
};

const CHAIN: u64 = if cfg!(hazptr_tiny) { 700 } else { 2_000 };
/// Room for the few sweeps that may nest, and far too little for a frame per link of a chain.
const STACK: usize = 192 << 10;

fn any_callback_may_write_to_its_own_container(subject: Subject) {
    Hashes::Constant.select();
    let victims = [
        Get(20),
        Add(25, 7),
        Delete(20),
        Overwrite(20, 7),
        GetOrInsertWith(25, 7),
        Update(20),
        RemoveIf(20, 2),
        Toggle(20, 7),
        Take(20),
        Reserve(30),
        Iterate,
        Duplicate,
        KeepEven,
        Clear,
    ];
    let mut script = vec![Add(25, 8), Delete(10), Delete(20), Reclaim];
    script.extend((40..48).map(|key| Add(key, 0)));
    race(
        subject,
        Intruder::Callback,
        &[Add(10, 1), Add(20, 2), Add(30, 3)],
        &victims,
        &script,
    );
}

/// Retires an element whose destructor does the same, `links` times over, and then calls `and_then`.
fn retire_a_chain(container: Arc<dyn Container>, links: u64, and_then: fn(), end: Element) {
    let next = Arc::clone(&container);
    let link = Element::on_drop(links, move || {
        if links > 1 {
            retire_a_chain(next, links - 1, and_then, end);
        } else {
            drop(end);
        }
        and_then();
    });
    drop(retire(&*container, link));
}

fn destructors_that_write_and_reclaim_do_not_recurse(subject: Subject) {
    let end = Witness::default();
    with_stack(STACK, || {
        retire_a_chain(subject.empty().into(), CHAIN, reclaim, end.element(0));
        reclaim();
    });
    assert!(end.saw_the_drop());
}

fn destructors_whose_writes_start_scans_do_not_recurse(subject: Subject) {
    scan_every(1);
    let (container, end) = (
        Arc::<dyn Container>::from(subject.empty()),
        Witness::default(),
    );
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
fn containers_nested_in_garbage_drop_without_recursion(subject: Subject) {
    let containers: Vec<Arc<dyn Container>> = (0..CHAIN).map(|_| subject.empty().into()).collect();
    let guards: Vec<_> = containers
        .windows(2)
        .map(|pair| {
            let next = Arc::clone(&pair[1]);
            retire(&*pair[0], Element::on_drop(0, move || drop(next)))
        })
        .collect();
    drop(guards);
    let head = containers.into_iter().next();
    assert!(live() >= CHAIN as usize - 1);
    with_stack(STACK, || drop(head));
    assert_live(0);
}

fn a_blocked_destructor_does_not_hold_up_the_drop_of_another_container(subject: Subject) {
    static LOCK: Mutex<()> = Mutex::new(());
    let (blocked, unrelated) = (subject.empty(), subject.empty());
    let (witness, (started, has_started)) = (Witness::default(), channel());
    let block = move || {
        started.send(()).unwrap();
        drop(LOCK.lock());
    };
    // The scan meets the blocking destructor first, with the other one next in the same list.
    drop([
        retire(&*blocked, Element::on_drop(0, block)),
        retire(&*unrelated, witness.element(0)),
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
fn a_read_runs_no_destructor(subject: Subject) {
    scan_every(1);
    let reads = subject.supported(&[Get(0), Get(2), Get(99), Read(0), First, Iterate]);
    let read = |container: &dyn Container| {
        let before = live();
        reads.iter().for_each(|&op| drop(container.run(op)));
        assert_eq!(live(), before);
    };
    let history: Vec<_> = (0..if subject.copies { 3 } else { 16 })
        .map(|key| Add(key, 0))
        .collect();
    for index in busiest(subject, &history, 2) {
        at_each_event(subject, &history[..index], history[index], read);
    }
    Hashes::Constant.select();
    for victim in subject.supported(&[Delete(1), Overwrite(1, 1), Reserve(20)]) {
        at_each_event(subject, &history[..3], victim, read);
    }
}

/// The other containers' garbage is overdue, and lies with this thread and with one that is gone.
fn push_and_pop_run_no_destructor_of_another_container(subject: Subject) {
    let keyed = subjects()
        .into_iter()
        .filter(|other| other.shape == Shape::Keyed);
    let others: Vec<_> = keyed.map(Subject::empty).collect();
    let witness = Witness::default();
    let retire_in_each = || {
        Vec::from_iter(
            others
                .iter()
                .map(|other| retire(&**other, witness.element(0))),
        )
    };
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
