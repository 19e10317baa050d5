//! A container's drop, and `reclaim`, finish their work wherever the garbage lies.

use std::sync::mpsc::channel;
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use crate::support::events::interrupt;
use crate::support::race::Context;
use crate::support::{
    Container, Element, Subject, Witness, assert_live, elsewhere, in_a_scan, reclaim, retire,
};

/// Each way to be rid of an empty container's garbage.
const ENDINGS: [fn(Container); 4] = [
    drop,
    |container| assert_eq!(container.into_elements().count(), 0),
    |_container| {
        reclaim();
        assert_live(0);
    },
    // As the garbage of another container, which is dropped.
    |container| {
        let outer = hazptr_hash_map::HashMap::from([((), container)]);
        // A guard that never ends leaves the entry to the drop, and not to a scan.
        std::mem::forget(outer.remove(&()));
        drop(outer);
    },
];

/// More than the bits of a word, in which a container might note the threads that hold its garbage.
const THREADS: usize = 70;

fn garbage_of_idle_and_exited_threads_is_dropped(subject: &Subject) {
    for end in ENDINGS {
        let container = Arc::new(subject.empty());
        let (retired, may_exit) = (Barrier::new(THREADS + 1), Barrier::new(THREADS / 2 + 1));
        thread::scope(|scope| {
            let mut threads: Vec<_> = (0..THREADS)
                .map(|index| {
                    let (container, retired, may_exit) =
                        (Arc::clone(&container), &retired, &may_exit);
                    scope.spawn(move || {
                        let guard = retire(&container, Element::new(index as u64));
                        retired.wait();
                        drop(guard);
                        drop(container);
                        retired.wait();
                        if index % 2 == 0 {
                            may_exit.wait();
                        }
                    })
                })
                .collect();
            retired.wait();
            retired.wait();
            for index in (1..THREADS).step_by(2).rev() {
                threads.remove(index).join().unwrap();
            }
            let _release = Release(&may_exit);
            end(Arc::into_inner(container).unwrap());
            assert_live(0);
        });
    }
}

/// Lets the idle threads go, even if the test fails.
struct Release<'a>(&'a Barrier);

impl Drop for Release<'_> {
    fn drop(&mut self) {
        self.0.wait();
    }
}

fn a_destructor_that_another_thread_is_running_is_waited_for(subject: &Subject) {
    for end in ENDINGS {
        let (container, slow, (started, has_started)) =
            (subject.empty(), Witness::default(), channel());
        let dawdle = move || {
            started.send(()).unwrap();
            // The pause only gives a drop that does not wait the time to show it.
            thread::sleep(Duration::from_millis(20));
        };
        let elements = [
            Element::new(0),
            slow.element_that(1, dawdle),
            Element::new(2),
        ];
        drop(elements.map(|element| retire(&container, element)));
        let scanner = thread::spawn(reclaim);
        has_started.recv().unwrap();
        end(container);
        assert!(slow.saw_the_drop());
        assert_live(0);
        scanner.join().unwrap();
    }
}

/// The drop begins at each event of another thread's scan. The scan goes on once the drop is over,
/// or has had the time to start waiting for a destructor that the scan is in.
fn a_drop_may_begin_at_any_point_of_a_scan(subject: &Subject) {
    for point in 0.. {
        let _context = Context(|| format!("a drop at event {point} of a scan"));
        let container = subject.empty();
        drop([0, 1].map(|key| retire(&container, Element::new(key))));
        let start_the_drop = || {
            let (done, is_done) = channel::<()>();
            let dropper = thread::spawn(move || {
                drop(container);
                assert_live(0);
                drop(done);
            });
            let _ = is_done.recv_timeout(Duration::from_millis(3));
            dropper
        };
        match interrupt(point, |_| true, start_the_drop, reclaim).1 {
            Some(dropper) => dropper.join().unwrap(),
            None => return assert!(point > 0),
        }
    }
}

/// If either waited, it would wait for a destructor that cannot end before it does.
fn neither_waits_when_a_scan_calls_it(subject: &Subject) {
    let (container, meeting) = (subject.empty(), Arc::new(Barrier::new(2)));
    let (blocked, other) = (Witness::default(), Arc::clone(&meeting));
    let block = move || {
        other.wait();
        other.wait();
    };
    drop(retire(&container, blocked.element_that(0, block)));
    let scanner = thread::spawn(reclaim);
    meeting.wait();
    elsewhere(|| {
        in_a_scan(move || {
            reclaim();
            drop(container);
        });
    });
    assert!(!blocked.saw_the_drop());
    meeting.wait();
    scanner.join().unwrap();
}

/// A garbage element may hold the last handle on its own container.
fn a_container_may_be_dropped_by_its_own_garbage(subject: &Subject) {
    let container = Arc::new(subject.filled(3));
    let handle = Arc::clone(&container);
    drop(
        [Element::on_drop(7, move || drop(handle)), Element::new(8)]
            .map(|element| retire(&container, element)),
    );
    drop(container);
    reclaim();
    assert_live(0);
}

fn a_drop_drops_what_is_left_at_every_size(subject: &Subject) {
    for len in 0..40 {
        let container = subject.filled(len);
        elsewhere(|| (0..len / 2).for_each(|key| assert!(container.delete(key).is_some())));
        drop(container);
        assert_live(0);
    }
}

on!(keyed:
    garbage_of_idle_and_exited_threads_is_dropped,
    a_destructor_that_another_thread_is_running_is_waited_for,
    a_drop_may_begin_at_any_point_of_a_scan,
    neither_waits_when_a_scan_calls_it,
    a_container_may_be_dropped_by_its_own_garbage,
);
on!(all: a_drop_drops_what_is_left_at_every_size);
