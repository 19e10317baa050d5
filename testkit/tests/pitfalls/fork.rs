//! A child process has only the thread that forked. The others stay for ever where they were.

use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Barrier};
use std::thread;

use hazptr_testkit::calls::Op::*;

use crate::support::race::at_each_event;
use crate::support::{
    Container, Element, Family, Subject, Witness, assert_live, reclaim, retire, scan_every,
};

/// Runs `child` in a forked process, and asserts that it ends well.
fn in_a_fork(child: impl FnOnce()) {
    // SAFETY: the child uses the allocator, which survives a fork, and code under test. It leaves
    // by `_exit`, or by the alarm if it hangs.
    unsafe {
        let pid = libc::fork();
        assert!(pid >= 0, "cannot fork");
        if pid == 0 {
            libc::alarm(120);
            libc::_exit(panic::catch_unwind(AssertUnwindSafe(child)).is_err().into());
        }
        let mut status = 0;
        assert_eq!(libc::waitpid(pid, &mut status, 0), pid);
        assert_eq!(
            status,
            0,
            "the child failed, or hung if this is {}",
            libc::SIGALRM
        );
    }
}

/// Checks that operations, scans and `reclaim` all work.
fn carry_on(subject: &Subject, container: &Container) {
    scan_every(4);
    let witness = Witness::default();
    assert!(container.add(witness.element(100)));
    if subject.family == Family::Keyed {
        assert_eq!(container.delete(100), Some(100));
    } else {
        assert!(
            std::iter::from_fn(|| container.delete(0))
                .filter(|&key| key == 100)
                .count()
                == 1
        );
    }
    for key in 101..110 {
        assert!(container.add(Element::new(key)));
        assert_eq!(container.delete(key), Some(key));
    }
    reclaim();
    assert!(witness.saw_the_drop());
}

fn a_child_carries_on_from_any_point_of_another_threads_operation(subject: &Subject) {
    let history = [
        subject.adding(1, 0),
        subject.adding(2, 0),
        subject.adding(3, 0),
        subject.deleting(3),
    ];
    // A write that copies also scans objects with destructors. A sequence's garbage is bare memory.
    let victims: &[_] = match subject.family {
        Family::Keyed if subject.copies => &[Get.at(1), subject.deleting(1)],
        Family::Keyed => &[subject.adding(4, 0), subject.deleting(1)],
        Family::Lifo | Family::Fifo => &[subject.adding(4, 0), subject.deleting(1), Reclaim.call()],
    };
    for &victim in victims {
        at_each_event(subject, &history, victim, |container| {
            in_a_fork(|| carry_on(subject, container))
        });
    }
}

fn a_child_does_not_wait_for_a_destructor_that_it_did_not_inherit(subject: &Subject) {
    let (mut container, meeting) = (Some(subject.empty()), Arc::new(Barrier::new(2)));
    let (behind, other) = (Witness::default(), Arc::clone(&meeting));
    let block = move || {
        other.wait();
        other.wait();
    };
    let elements = [Element::on_drop(0, block), behind.element(1)];
    drop(elements.map(|element| retire(container.as_ref().unwrap(), element)));
    let scanner = thread::spawn(reclaim);
    meeting.wait();
    in_a_fork(|| carry_on(subject, container.as_ref().unwrap()));
    in_a_fork(|| {
        container = None;
        assert!(behind.saw_the_drop());
    });
    meeting.wait();
    scanner.join().unwrap();
}

fn guards_protect_in_the_child_whichever_thread_took_them(subject: &Subject) {
    let (container, may_exit) = (subject.empty(), Barrier::new(2));
    let (send, receive) = std::sync::mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(|| {
            send.send(retire(&container, Element::new(1))).unwrap();
            may_exit.wait();
        });
        let guards = [receive.recv().unwrap(), retire(&container, Element::new(2))];
        let forked = panic::catch_unwind(AssertUnwindSafe(|| {
            in_a_fork(|| {
                carry_on(subject, &container);
                assert_eq!(guards.map(|guard| guard.key()), [1, 2]);
                reclaim();
                assert_live(0);
            });
        }));
        may_exit.wait();
        forked.unwrap();
    });
}

on!(all: a_child_carries_on_from_any_point_of_another_threads_operation);
on!(keyed:
    a_child_does_not_wait_for_a_destructor_that_it_did_not_inherit,
    guards_protect_in_the_child_whichever_thread_took_them,
);

/// The other thread asks for its turn half of the time, and does not exist in the child.
#[test]
fn a_child_walks_a_lock_map_whose_gate_another_thread_was_closing() {
    let map: hazptr_lock_map::LockMap<_, _> = (0..100).map(|key| (key, ())).collect();
    thread::scope(|scope| {
        // The writer meets another entry first, and so waits at the gate.
        let held = map.iter().last();
        scope.spawn(|| map.iter_mut().count());
        for pause in 1..=12 {
            thread::sleep(std::time::Duration::from_millis(pause));
            in_a_fork(|| {
                // The writer locks an entry for a moment before it waits. One that is locked stays so.
                if (0..100).all(|key| map.try_get(&key).is_present()) {
                    assert_eq!(map.iter().count(), 100);
                }
            });
        }
        drop(held);
    });
}
