//! A forked child has lost the parent's reclaimer, and starts its own.

use std::panic::{self, AssertUnwindSafe};
use std::{mem, ptr};

use hazptr_core::{Domain, Reclaimer, use_fences};
use hazptr_test_plugin::Item;
use hazptr_testkit::Ledger;
use hazptr_testkit::adapters::HashMapKind;

use crate::support::{
    assert_starts_no_thread, block_the_reclaimer, in_a_process, item, leaked, leave_over,
    on_the_reclaimer, pause, remove_guarded, threads, wait_for_drops, wait_until,
};

#[track_caller]
fn in_a_child(test: impl FnOnce()) {
    let mut status = 0;
    // SAFETY: the child takes no lock that another thread holds but the C library's, which it
    // resets, and ends without running the parent's destructors.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(50);
            libc::_exit(panic::catch_unwind(AssertUnwindSafe(test)).is_err().into());
        }
        assert!(child > 0 && libc::waitpid(child, &mut status, 0) == child);
    }
    assert_eq!(status, 0, "the child's wait status");
}

/// Runs `test` while the reclaimer is at work, as it is for as long as a removed value is guarded.
fn beside_the_reclaimer(test: impl FnOnce()) {
    in_a_process(|| {
        let _guard = remove_guarded::<HashMapKind>(leaked::<HashMapKind>(), Item::from(0));
        on_the_reclaimer(|| ());
        test();
        on_the_reclaimer(|| ());
    });
}

#[test]
fn a_child_and_a_grandchild_start_their_own() {
    beside_the_reclaimer(|| {
        in_a_child(|| {
            assert_eq!(threads().len(), 1);
            on_the_reclaimer(|| ());
            in_a_child(|| on_the_reclaimer(|| ()));
        });
    });
}

#[test]
fn a_child_starts_its_own_for_a_container_that_had_leftovers() {
    in_a_process(|| {
        let (map, ledger) = (leaked::<HashMapKind>(), Ledger::new());
        let inherited = remove_guarded::<HashMapKind>(map, item(&ledger, 0));
        on_the_reclaimer(|| ());
        in_a_child(|| {
            let own = remove_guarded::<HashMapKind>(map, item(&ledger, 1));
            drop((inherited, own));
            wait_for_drops(&ledger);
        });
    });
}

#[test]
fn a_childs_own_starts_and_ends_although_the_parents_was_in_a_destructor() {
    in_a_process(|| {
        let _gate = block_the_reclaimer();
        in_a_child(|| {
            on_the_reclaimer(|| ());
            wait_until(|| threads().len() == 1);
        });
    });
}

#[test]
fn a_child_starts_its_own_although_the_parent_had_a_users() {
    in_a_process(|| {
        let _reclaimer = Reclaimer::builder().spawn(Domain::global()).unwrap();
        on_the_reclaimer(|| ());
        in_a_child(|| on_the_reclaimer(|| ()));
    });
}

#[test]
fn use_fences_in_a_child_does_not_wait_for_the_parents() {
    beside_the_reclaimer(|| {
        in_a_child(|| {
            use_fences();
            assert_starts_no_thread(|| leave_over(Item::from(0)));
        });
    });
}

#[test]
fn a_child_of_a_process_that_uses_fences_starts_none() {
    in_a_process(|| {
        use_fences();
        in_a_child(|| assert_starts_no_thread(|| leave_over(Item::from(0))));
    });
}

/// Only in a child can a test block a signal on all of the program's own threads.
#[test]
fn a_signal_that_the_program_blocks_later_waits_for_the_program() {
    in_a_process(|| {
        in_a_child(|| {
            let _guard = remove_guarded::<HashMapKind>(leaked::<HashMapKind>(), Item::from(0));
            on_the_reclaimer(|| ());
            let mut received = 0;
            // SAFETY: all zeroes are a valid set, and the signal goes to this process alone.
            unsafe {
                let mut signals = mem::zeroed();
                libc::sigaddset(&mut signals, libc::SIGTERM);
                libc::pthread_sigmask(libc::SIG_BLOCK, &signals, ptr::null_mut());
                libc::kill(libc::getpid(), libc::SIGTERM);
                pause();
                libc::sigwait(&signals, &mut received);
            }
            assert_eq!(received, libc::SIGTERM);
        });
    });
}
