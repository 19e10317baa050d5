//! A sandbox that starts while other threads write: once `use_fences` has returned, no thread is in
//! a call of `membarrier`, or makes one.

use std::ffi::{c_int, c_void};
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{mem, ptr};

use hazptr_core::{BarrierMode, Domain, HazardPointer, use_fences};
use hazptr_testkit::seccomp::filter_membarrier;
use hazptr_testkit::{busy_reader, has_membarrier_or_skips, run_alone};
use hazptr_wrrm_map::WrrmCell;

use crate::support::{has_finished_within, retire, retire_until_a_scan, scan_every};

const REGISTER: c_int = libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED;
const BARRIER: c_int = libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED;

fn enter_the_sandbox() {
    filter_membarrier(None, libc::SECCOMP_RET_KILL_PROCESS);
}

/// Runs `test` in a process of its own that has not used the crate, if the kernel has the barrier.
fn with_membarrier(test: impl FnOnce()) {
    if !has_membarrier_or_skips() {
        return;
    }
    if let Some(output) = run_alone(&[("HAZPTR_FENCE_ONLY", "0")], test) {
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{}:\n{stderr}", output.status);
    }
}

/// Runs `test` in a forked child, and returns its wait status.
fn in_a_child(test: impl FnOnce() -> c_int) -> c_int {
    let mut status = 0;
    // SAFETY: the child takes no lock that another thread holds but the C library's, which it
    // resets, and ends without running the parent's destructors.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(200);
            libc::_exit(panic::catch_unwind(AssertUnwindSafe(test)).unwrap_or(101));
        }
        assert!(child > 0 && libc::waitpid(child, &mut status, 0) == child);
    }
    status
}

/// One way in which a thread comes to call `membarrier`.
struct Call {
    command: c_int,
    is_first_use: bool,
    work: fn(),
}

static STALLED: AtomicBool = AtomicBool::new(false);
static RESUMED: AtomicBool = AtomicBool::new(false);

/// Stands in for the call: it takes until [`RESUMED`] is set, and succeeds.
extern "C" fn slow_call(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    STALLED.store(true, SeqCst);
    while !RESUMED.load(SeqCst) {
        thread::sleep(Duration::from_millis(1));
    }
    // SAFETY: the kernel passes the interrupted thread's registers, and restores them afterwards.
    unsafe { (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs[libc::REG_RAX as usize] = 0 };
}

impl Call {
    fn prepare(&self) {
        if !self.is_first_use {
            WrrmCell::new(0).store(1);
            let mode = Domain::global().stats().barrier_mode;
            assert_eq!(mode, BarrierMode::Asymmetric);
        }
    }

    /// Returns a thread that is in the middle of the call.
    fn stall(self) -> JoinHandle<()> {
        self.prepare();
        // SAFETY: all zeroes are a valid `sigaction`, and the handler is async-signal-safe.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            action.sa_sigaction = slow_call as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO;
            assert_eq!(libc::sigaction(libc::SIGSYS, &action, ptr::null_mut()), 0);
        }
        let caller = thread::spawn(move || {
            filter_membarrier(Some(self.command), libc::SECCOMP_RET_TRAP);
            (self.work)();
        });
        while !STALLED.load(SeqCst) {
            assert!(!has_finished_within(1, &caller), "it made no such call");
        }
        caller
    }

    fn assert_is_waited_for(self) {
        with_membarrier(|| {
            let caller = self.stall();
            // The second may find that the first has changed the mode already.
            let switchers = [(); 2].map(|()| {
                let switcher = thread::spawn(use_fences);
                let returned = has_finished_within(100, &switcher);
                assert!(!returned, "`use_fences` returned during the call");
                switcher
            });
            RESUMED.store(true, SeqCst);
            for switcher in switchers {
                assert_eq!(switcher.join().unwrap(), BarrierMode::Fences);
            }
            caller.join().unwrap();
            enter_the_sandbox();
            WrrmCell::new(0).store(1);
        });
    }

    fn assert_is_not_waited_for_in_a_child(self) {
        with_membarrier(|| {
            let _lost = self.stall();
            let status = in_a_child(|| {
                assert_eq!(use_fences(), BarrierMode::Fences);
                enter_the_sandbox();
                WrrmCell::new(0).store(1);
                0
            });
            assert_eq!(status, 0, "the child's wait status");
        });
    }

    /// Stops the caller at each step in turn, in a new process each time. If `use_fences` returns
    /// meanwhile, the sandbox closes around the caller before it goes on.
    #[cfg(hazptr_hooks)]
    fn assert_never_follows(self) {
        const NO_SUCH_STEP: c_int = 1;

        let stop_at = |stop| {
            let (mut steps, mut switcher) = (0, None);
            let at_a_step = || {
                steps += 1;
                if steps == stop
                    && has_finished_within(20, switcher.insert(thread::spawn(use_fences)))
                {
                    enter_the_sandbox();
                }
            };
            hazptr_testkit::steps::at_each_step(at_a_step, self.work);
            switcher.map_or(NO_SUCH_STEP, |switcher| {
                assert_eq!(switcher.join().unwrap(), BarrierMode::Fences);
                0
            })
        };
        with_membarrier(|| {
            self.prepare();
            for stop in 1.. {
                let status = in_a_child(|| stop_at(stop));
                if libc::WIFEXITED(status) && libc::WEXITSTATUS(status) == NO_SUCH_STEP {
                    return assert!(stop > 1, "it takes no steps");
                }
                assert_eq!(status, 0, "the wait status after a stop at step {stop}");
            }
        });
    }
}

macro_rules! calls {
    ($($name:ident: $command:expr, first: $is_first_use:expr, $work:expr;)*) => {$(
        mod $name {
            use super::*;

            const CALL: Call = Call { command: $command, is_first_use: $is_first_use, work: $work };

            #[test]
            fn use_fences_waits_for_the_call() {
                CALL.assert_is_waited_for();
            }

            #[test]
            fn use_fences_does_not_wait_for_a_thread_lost_in_a_fork() {
                CALL.assert_is_not_waited_for_in_a_child();
            }

            #[test]
            #[cfg(hazptr_hooks)]
            fn the_call_never_follows_use_fences() {
                CALL.assert_never_follows();
            }
        }
    )*};
}

calls! {
    registration: REGISTER, first: true, || drop(HazardPointer::new());
    first_barrier: BARRIER, first: true, || WrrmCell::new(0).store(1);
    store: BARRIER, first: false, || {
        let _silent = busy_reader(Domain::global());
        WrrmCell::new(0).store(1);
    };
    is_protected: BARRIER, first: false, || {
        let _silent = busy_reader(Domain::global());
        let _ = Domain::global().is_protected(ptr::dangling_mut::<u64>());
    };
    reclaim: BARRIER, first: false, || {
        let _silent = busy_reader(Domain::global());
        retire(Domain::global(), 0);
        Domain::global().reclaim();
    };
    private_scan: BARRIER, first: false, || {
        let domain = Domain::new();
        let _silent = busy_reader(&domain);
        scan_every(1, &domain);
        retire_until_a_scan(&domain);
    };
}
