//! `membarrier` in sandboxes. Each test filters the system calls of its own child process.

use std::os::unix::process::ExitStatusExt;
use std::{ptr, thread};

use hazptr_core::{BarrierMode, Cohort, Domain, HazardPointer, Retired, pool, use_fences};
use hazptr_testkit::seccomp::filter_membarrier;
use hazptr_testkit::{Ledger, busy_reader, has_membarrier_or_skips, run_alone};

use crate::support::{alone_with, limit, on_a_thread, retire, retire_guarded};

const MAY_ASK: &[(&str, &str)] = &[("HAZPTR_FENCE_ONLY", "0")];
const KILL: u32 = libc::SECCOMP_RET_KILL_PROCESS;

const fn fail_with(errno: i32) -> u32 {
    libc::SECCOMP_RET_ERRNO | errno as u32
}

/// Runs `test` in a process that is in asymmetric mode, if the kernel offers that. `prepare` runs
/// in that process before its first scan.
fn once_asymmetric(prepare: fn(), test: impl FnOnce()) {
    let has_membarrier = has_membarrier_or_skips();
    alone_with(MAY_ASK, || {
        prepare();
        if has_membarrier {
            assert_reclaims_in(BarrierMode::Asymmetric, 0);
            test();
        } else {
            assert_reclaims_in(BarrierMode::Fences, 0);
        }
    });
}

#[track_caller]
fn assert_reclaims_in(mode: BarrierMode, failed_barriers: u64) {
    for domain in [Domain::global(), &Domain::new()] {
        let ledger = Ledger::new();
        let guard = on_a_thread(|| retire_guarded(domain, ledger.track(7)));
        (0..100).for_each(|number| retire(domain, ledger.track(number)));
        domain.reclaim();
        ledger.assert_live(1);
        assert_eq!(guard.get(), 7);
        let stats = domain.stats();
        assert_eq!(
            (stats.barrier_mode, stats.failed_barriers),
            (mode, failed_barriers)
        );
    }
}

#[test]
fn a_registration_refused_with_eperm_means_fences() {
    alone_with(MAY_ASK, || {
        filter_membarrier(None, fail_with(libc::EPERM));
        assert_reclaims_in(BarrierMode::Fences, 0);
    });
}

#[test]
fn a_registration_refused_with_enosys_means_fences() {
    alone_with(MAY_ASK, || {
        filter_membarrier(None, fail_with(libc::ENOSYS));
        assert_reclaims_in(BarrierMode::Fences, 0);
    });
}

#[test]
fn a_first_barrier_that_is_refused_means_fences() {
    alone_with(MAY_ASK, || {
        filter_membarrier(
            Some(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED),
            fail_with(libc::EPERM),
        );
        assert_reclaims_in(BarrierMode::Fences, 0);
    });
}

#[test]
fn nothing_is_reclaimed_after_a_refusal_until_a_barrier_succeeds() {
    // With an age limit the reclaimer starts, outside the filter, and its barrier would succeed.
    let keep_the_reclaimer_off = || limit(Domain::global(), |_| {});
    once_asymmetric(keep_the_reclaimer_off, || {
        let (domain, ledger) = (Domain::global(), Ledger::new());
        limit(domain, |policy| policy.count = 100);
        let _silent = busy_reader(domain);
        on_a_thread(|| {
            filter_membarrier(None, fail_with(libc::EPERM));
            (0..1_000).for_each(|number| retire(domain, ledger.track(number)));
            domain.reclaim();
            assert!(domain.is_protected(ptr::dangling_mut::<u64>()));
            assert_eq!(use_fences(), BarrierMode::Refused);

            // A cohort's drop needs no barrier.
            let cohort = Cohort::new();
            // SAFETY: the node was never shared.
            unsafe { cohort.retire_and_scan(Retired::pooled(pool::alloc(ledger.track(0)))) };
            ledger.assert_live(1_001);
        });
        ledger.assert_live(1_000);
        let refused = domain.stats();
        assert!(refused.barrier_mode == BarrierMode::Refused && refused.failed_barriers >= 4);

        // The filter never covered this thread.
        domain.reclaim();
        ledger.assert_live(0);
        filter_membarrier(None, KILL);
        assert_reclaims_in(BarrierMode::Fences, refused.failed_barriers);
    });
}

#[test]
fn a_sandbox_kills_a_process_that_asks() {
    let ask = || {
        filter_membarrier(None, KILL);
        drop(HazardPointer::new());
    };
    if let Some(output) = run_alone(MAY_ASK, ask) {
        assert_eq!(output.status.signal(), Some(libc::SIGSYS));
    }
}

#[test]
fn with_the_variable_set_it_never_asks() {
    alone_with(&[("HAZPTR_FENCE_ONLY", "1")], || {
        filter_membarrier(None, KILL);
        assert_reclaims_in(BarrierMode::Fences, 0);
    });
}

#[test]
fn after_an_early_use_fences_it_never_asks() {
    alone_with(MAY_ASK, || {
        filter_membarrier(None, KILL);
        assert_eq!(use_fences(), BarrierMode::Fences);
        assert_reclaims_in(BarrierMode::Fences, 0);
    });
}

#[test]
fn after_a_late_use_fences_it_never_asks_again() {
    let keep_the_default_policy = || {};
    once_asymmetric(keep_the_default_policy, || {
        assert_eq!(use_fences(), BarrierMode::Fences);
        filter_membarrier(None, KILL);
        assert_reclaims_in(BarrierMode::Fences, 0);
    });
}

/// The filter turns the call into a signal, whose handler never returns.
#[test]
fn no_thread_waits_for_a_slow_registration() {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    static REGISTERING: AtomicBool = AtomicBool::new(false);

    extern "C" fn stall(_: libc::c_int) {
        REGISTERING.store(true, Relaxed);
        loop {
            // SAFETY: it takes no arguments, and is async-signal-safe.
            unsafe { libc::pause() };
        }
    }

    alone_with(MAY_ASK, || {
        // SAFETY: the handler is async-signal-safe.
        unsafe { libc::signal(libc::SIGSYS, stall as *const () as usize) };
        thread::spawn(|| {
            filter_membarrier(None, libc::SECCOMP_RET_TRAP);
            drop(HazardPointer::new());
        });
        crate::support::wait_until(|| REGISTERING.load(Relaxed));
        assert_reclaims_in(BarrierMode::Fences, 0);
    });
}
