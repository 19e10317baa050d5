//! Filters on the system calls of a test's own process. Each lasts until the process ends.

use std::ffi::{c_int, c_long, c_ulong};
use std::io;
use std::mem::offset_of;

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W, seccomp_data, sock_filter};

/// Has `action` meet this thread's calls of `membarrier`, and those of the threads that it starts.
/// With a `command`, it meets only those calls.
pub fn filter_membarrier(command: Option<c_int>, action: u32) {
    let program = vec![
        load(offset_of!(seccomp_data, nr)),
        skip_unless(libc::SYS_membarrier as u32, 3),
        load(offset_of!(seccomp_data, args)),
        skip_unless(command.unwrap_or(0) as u32, command.is_some().into()),
        instruction(BPF_RET, action, 0),
    ];
    install(program, 0);
}

/// Has `action` meet these system calls, on all of the process's threads.
pub fn filter_on_all_threads(calls: &[c_long], action: u32) {
    let mut program = vec![load(offset_of!(seccomp_data, nr))];
    for &call in calls {
        program.push(skip_unless(call as u32, 1));
        program.push(instruction(BPF_RET, action, 0));
    }
    install(program, libc::SECCOMP_FILTER_FLAG_TSYNC);
}

fn instruction(code: u32, k: u32, jf: u8) -> sock_filter {
    sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    }
}

fn load(offset: usize) -> sock_filter {
    instruction(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0)
}

fn skip_unless(value: u32, skipped: u8) -> sock_filter {
    instruction(BPF_JMP | BPF_JEQ, value, skipped)
}

/// A call that reaches the end of `program` is allowed. One that kills the process dumps no core.
fn install(mut program: Vec<sock_filter>, flags: c_ulong) {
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
                flags,
                &program,
            ) == 0
    };
    assert!(
        is_installed,
        "no seccomp filter: {}",
        io::Error::last_os_error()
    );
}
