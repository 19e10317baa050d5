//! Processes that may not start a thread.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use hazptr_core::use_fences;
use hazptr_test_plugin::{Item, Subject};
use hazptr_testkit::adapters::HashMapKind;
use hazptr_testkit::seccomp::filter_on_all_threads;

use crate::support::{
    in_a_process, in_a_process_with, item_with, leaked, on_the_reclaimer, remove_guarded,
};
use crate::without_thread::assert_does_without;

fn enter_the_sandbox() {
    let calls = [libc::SYS_clone, libc::SYS_clone3, libc::SYS_membarrier];
    filter_on_all_threads(&calls, libc::SECCOMP_RET_KILL_PROCESS);
}

#[test]
fn a_sandbox_may_start_after_use_fences() {
    in_a_process(|| {
        let _guard = remove_guarded::<HashMapKind>(leaked::<HashMapKind>(), Item::from(0));
        on_the_reclaimer(|| ());
        use_fences();
        enter_the_sandbox();
        assert_does_without::<HashMapKind>();
    });
}

#[test]
fn a_sandbox_may_start_first_with_fences_from_the_environment() {
    in_a_process_with(&[("HAZPTR_FENCE_ONLY", "1")], || {
        enter_the_sandbox();
        assert_does_without::<HashMapKind>();
    });
}

fn writes_go_on_when_no_thread_can_be_spawned<C: Subject>() {
    in_a_process(|| {
        let refuse = libc::SECCOMP_RET_ERRNO | libc::EAGAIN as u32;
        filter_on_all_threads(&[libc::SYS_clone, libc::SYS_clone3], refuse);
        assert_does_without::<C>();
        // It has no thread to wait for.
        use_fences();
    });
}

for_each_guarded!(writes_go_on_when_no_thread_can_be_spawned);

/// Each of the reclaimer's passes outlasts its alert, so the writer calls it again during each.
#[test]
fn use_fences_returns_beside_a_writer_of_slow_values() {
    in_a_process(|| {
        let slow = || item_with(0, || thread::sleep(Duration::from_millis(60)));
        let has_returned = AtomicBool::new(false);
        let write = || {
            // Its own container, so that only the reclaimer drops the value.
            let _guard = remove_guarded::<HashMapKind>(leaked::<HashMapKind>(), slow());
        };
        write();
        thread::scope(|scope| {
            scope.spawn(|| {
                let saw_it_return = (0..1_000).any(|_| {
                    write();
                    thread::sleep(Duration::from_millis(40));
                    has_returned.load(Relaxed)
                });
                assert!(saw_it_return);
            });
            thread::sleep(Duration::from_millis(100));
            use_fences();
            has_returned.store(true, Relaxed);
        });
    });
}
