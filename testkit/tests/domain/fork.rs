//! A child process, which has the parent's memory and only one of its threads.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::thread;

use hazptr_core::{Atomic, Cohort, Domain, HazardPointer, Reclaimer};
use hazptr_testkit::{Ledger, alone, depth};

use crate::support::{Gate, leave_in, limit, quiet_global, retire, retire_guarded, wait_until};

/// Tells whether `test` passes in a forked child.
#[must_use]
fn passes_in_a_child(test: impl FnOnce()) -> bool {
    let mut status = 0;
    // SAFETY: the child takes no lock but the allocator's, which the C library resets, and ends
    // without running the parent's destructors.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(200);
            libc::_exit(panic::catch_unwind(AssertUnwindSafe(test)).is_err().into());
        }
        assert!(child > 0 && libc::waitpid(child, &mut status, 0) == child);
    }
    status == 0
}

/// Asserts that scans run by themselves, keep what is protected and reclaim the rest.
fn assert_works(domain: &Domain) {
    limit(domain, |policy| policy.count = 200);
    let ledger = Ledger::new();
    let guard = retire_guarded(domain, ledger.track(7));
    (0..1_000).for_each(|number| retire(domain, ledger.track(number)));
    assert!(ledger.live() <= 201);
    domain.reclaim();
    ledger.assert_live(1);
    assert_eq!((guard.get(), domain.stats().failed_barriers), (7, 0));
}

#[test]
fn the_barrier_works_in_a_child_and_a_grandchild() {
    alone(|| {
        let domain = Domain::global();
        assert_works(domain);
        let mode = domain.stats().barrier_mode;
        assert!(passes_in_a_child(|| {
            assert_works(domain);
            assert_eq!(domain.stats().barrier_mode, mode);
            assert!(passes_in_a_child(|| assert_works(domain)));
        }));
    });
}

#[test]
fn a_lost_thread_pins_what_it_protected_and_nothing_else() {
    alone(|| {
        let (domain, ledger) = (quiet_global(), Ledger::new());
        let ((gate, blocker), (send, sent)) = (Gate::new(), mpsc::channel());
        thread::scope(|scope| {
            scope.spawn(|| {
                (0..10).for_each(|number| retire(domain, ledger.track(number)));
                let _kept = retire_guarded(domain, ledger.track(0));
                send.send(retire_guarded(domain, ledger.track(7))).unwrap();
                drop(blocker);
            });
            gate.wait_for_arrival();
            let guard = sent.recv().unwrap();
            assert!(passes_in_a_child(|| {
                domain.reclaim();
                ledger.assert_live(2);
                assert_eq!(guard.get(), 7);
                drop(guard);
                assert_works(domain);
                ledger.assert_live(1);
            }));
            drop(gate);
        });
    });
}

#[test]
fn nobody_waits_for_a_destructor_that_a_lost_thread_was_running() {
    alone(|| {
        let (domain, ledger, cohort) = (quiet_global(), Ledger::new(), Cohort::new());
        let (gate, blocker) = Gate::new();
        drop((
            leave_in(&cohort, blocker),
            leave_in(&cohort, ledger.track(0)),
        ));
        let mut cohort = Some(cohort);
        thread::scope(|scope| {
            scope.spawn(|| domain.reclaim());
            gate.wait_for_arrival();
            assert!(passes_in_a_child(|| {
                drop(cohort.take());
                ledger.assert_live(0);
                assert_works(domain);
            }));
            drop(gate);
        });
    });
}

#[test]
fn a_child_works_wherever_the_other_threads_were() {
    alone(|| {
        let (domain, stop) = (Domain::global(), AtomicBool::new(false));
        let (cell, started) = (Atomic::new(0_u64), std::sync::Barrier::new(3));
        let step = || {
            cell.store(cell.load(&mut HazardPointer::new()) + 1);
            domain.reclaim();
        };
        thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| {
                    step();
                    started.wait();
                    while !stop.load(Relaxed) {
                        step();
                    }
                });
            }
            started.wait();
            let passed = (0..depth(20)).all(|_| {
                passes_in_a_child(|| {
                    step();
                    assert_works(domain);
                })
            });
            stop.store(true, Relaxed);
            assert!(passed);
        });
    });
}

#[test]
fn a_child_does_without_the_parents_reclaimer_and_can_start_its_own() {
    alone(|| {
        let (domain, ledger) = (quiet_global(), Ledger::new());
        let mut reclaimer = Reclaimer::builder().spawn(domain).ok();
        retire(domain, ledger.track(0));
        wait_until(|| domain.stats().scans > 0);
        assert!(passes_in_a_child(|| {
            let lost = reclaimer.take().unwrap();
            assert!(!lost.is_running());
            assert_works(domain);

            let _own = Reclaimer::builder().spawn(domain).unwrap();
            lost.stop().unwrap();
            assert!(Reclaimer::builder().spawn(domain).is_err());
            retire(domain, ledger.track(0));
            wait_until(|| ledger.live() == 0);
        }));
        assert!(reclaimer.unwrap().is_running());
    });
}
