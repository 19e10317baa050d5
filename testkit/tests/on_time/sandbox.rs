//! Processes that may not start a thread.

use std::ffi::c_long;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{io, mem, thread};

use hazptr_core::use_fences;
use hazptr_test_plugin::{Item, Subject};
use hazptr_testkit::adapters::HashMapKind;

use crate::support::{
    in_a_process, in_a_process_with, item_with, leaked, on_the_reclaimer, remove_guarded,
};
use crate::without_thread::assert_does_without;

/// Has `action` meet these system calls, on all of the process's threads.
fn filter(calls: &[c_long], action: u32) {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};

    let instruction = |code: u32, k: u32, jf: u8| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    };
    let number = mem::offset_of!(libc::seccomp_data, nr) as u32;
    let mut program = vec![instruction(BPF_LD | BPF_W | BPF_ABS, number, 0)];
    for &call in calls {
        program.push(instruction(BPF_JMP | BPF_JEQ, call as u32, 1));
        program.push(instruction(BPF_RET, action, 0));
    }
    program.push(instruction(BPF_RET, libc::SECCOMP_RET_ALLOW, 0));
    let program = libc::sock_fprog {
        len: program.len() as u16,
        filter: program.as_mut_ptr(),
    };
    let no_core_dump = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: the kernel copies both structures, which are valid for the calls.
    let is_installed = unsafe {
        libc::setrlimit(libc::RLIMIT_CORE, &no_core_dump) == 0
            && libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1_u64, 0_u64, 0_u64, 0_u64) == 0
            && libc::syscall(
                libc::SYS_seccomp,
                libc::SECCOMP_SET_MODE_FILTER,
                libc::SECCOMP_FILTER_FLAG_TSYNC,
                &program,
            ) == 0
    };
    assert!(is_installed, "no filter: {}", io::Error::last_os_error());
}

fn enter_the_sandbox() {
    let calls = [libc::SYS_clone, libc::SYS_clone3, libc::SYS_membarrier];
    filter(&calls, libc::SECCOMP_RET_KILL_PROCESS);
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
        filter(&[libc::SYS_clone, libc::SYS_clone3], refuse);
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
