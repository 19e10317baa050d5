//! The figures of a domain. Those of the barrier are tested with it.

use std::time::Duration;
use std::{mem, ptr, thread};

use hazptr_core::sync::AtomicPtr;
use hazptr_core::{Cohort, Domain, HazardPointer, Retired, pool};
use hazptr_testkit::{Ledger, alone};

use crate::support::{
    limit, on_a_thread, on_drop, quiet_domain, quiet_global, retire, retire_guarded,
};

#[test]
fn a_new_domain_has_nothing_to_report() {
    let stats = Domain::new().stats();
    assert_eq!((stats.pending, stats.pending_bytes, stats.bound), (0, 0, 0));
    assert_eq!((stats.retired, stats.reclaimed, stats.scans), (0, 0, 0));
    assert_eq!((stats.slots_allocated, stats.reclaimed_per_scan), (0, 0.0));
    assert_eq!(
        [stats.scan_time_p99, stats.scan_time_max],
        [Duration::ZERO; 2]
    );
}

#[test]
fn objects_bytes_and_scans_are_counted() {
    let (domain, ledger) = (quiet_domain(), Ledger::new());
    let guard = retire_guarded(&domain, ledger.track(0));
    let size = size_of_val(&*guard);
    (0..8).for_each(|_| retire(&domain, [0_u8; 100]));
    // SAFETY: the node was never shared.
    unsafe { domain.retire_object(Retired::pooled(pool::alloc(0)).with_bytes(5_000)) };

    // The scan alone has to sample the peaks.
    domain.reclaim();
    let stats = domain.stats();
    assert_eq!((stats.pending, stats.pending_bytes), (1, size));
    assert_eq!(
        (stats.peak_pending, stats.peak_pending_bytes),
        (10, 5_800 + size)
    );
    assert_eq!((stats.retired, stats.reclaimed), (10, 9));
    assert_eq!((stats.scans, stats.reclaimed_per_scan), (1, 9.0));

    drop(guard);
    domain.reclaim();
    // With no garbage there is no scan.
    domain.reclaim();
    let stats = domain.stats();
    assert_eq!(
        (stats.pending, stats.pending_bytes, stats.reclaimed),
        (0, 0, 10)
    );
    assert_eq!((stats.scans, stats.reclaimed_per_scan), (2, 5.0));
}

#[test]
fn scan_times_include_destructors() {
    alone(|| {
        let (domain, pause) = (quiet_domain(), Duration::from_millis(20));
        retire(&domain, on_drop(move || thread::sleep(pause)));
        domain.reclaim();
        let slow = domain.stats();
        assert!(slow.scan_time_max >= pause);
        assert_eq!(slow.scan_time_p99, slow.scan_time_max);

        // Quick scans push the slow one out of the percentile, however often one is preempted.
        while domain.stats().scan_time_p99 >= pause {
            retire(&domain, 0);
            domain.reclaim();
        }
        let stats = domain.stats();
        assert!(stats.scans >= 100 && stats.scan_time_p99 > Duration::ZERO);
        assert!(stats.scan_time_max >= slow.scan_time_max);
    });
}

#[test]
fn slots_and_retries_are_counted() {
    let domain = Domain::new();
    let mut hazards = Vec::from_iter((0..100).map(|_| HazardPointer::new_in(&domain)));
    let link = AtomicPtr::new(ptr::null_mut::<u64>());
    for hazard in &mut hazards[..7] {
        hazard.try_protect(ptr::dangling_mut(), &link).unwrap_err();
        hazard.protect(&link);
    }
    assert_eq!(domain.stats().slots_in_use, 100);

    hazards.truncate(3);
    let stats = domain.stats();
    assert_eq!((stats.slots_in_use, stats.peak_slots_in_use), (3, 100));
    assert_eq!((stats.slots_allocated, stats.protect_retries), (128, 7));
}

#[test]
fn slots_that_are_set_when_their_thread_exits_are_counted() {
    alone(|| {
        on_a_thread(|| drop(HazardPointer::many::<20>()));
        assert_eq!(Domain::global().stats().slots_set_at_exit, 0);
        on_a_thread(|| mem::forget(HazardPointer::many::<20>()));
        assert_eq!(Domain::global().stats().slots_set_at_exit, 20);
    });
}

#[test]
fn the_bound_follows_its_formula_and_is_tight() {
    alone(|| {
        let (domain, ledger) = (quiet_global(), Ledger::new());
        limit(domain, |policy| policy.count = 1_000);
        let _guards = [0; 5].map(|_| retire_guarded(domain, ledger.track(0)));
        (0..10_000).for_each(|_| retire(domain, ledger.track(0)));
        let stats = domain.stats();
        assert_eq!(stats.bound, 1_005);
        assert!((1_000..=1_005).contains(&stats.peak_pending), "{stats:?}");

        retire(domain, 0);
        assert_eq!(domain.stats().bound, 2 * 1_005);
    });
}

/// Each writer of a private domain stalls at the same step of the retirement that starts a scan,
/// and the next one fills another batch meanwhile.
#[test]
#[cfg(hazptr_hooks)]
fn the_bound_holds_when_the_scans_of_a_shared_list_stall() {
    const COUNT: usize = 10;

    fn write(domain: &Domain, writers: usize, stall_at: usize) {
        for _ in 1..COUNT {
            retire(domain, 0);
            let stats = domain.stats();
            assert!(stats.pending <= stats.bound, "{stats:?}");
        }
        let mut step = 0;
        let stall = || {
            step += 1;
            if step == stall_at && writers > 1 {
                write(domain, writers - 1, stall_at);
            }
        };
        hazptr_testkit::steps::at_each_step(stall, || retire(domain, 0));
    }

    let peaks = (1..160).map(|stall_at| {
        let domain = Domain::new();
        limit(&domain, |policy| policy.count = COUNT);
        write(&domain, 4, stall_at);
        domain.stats().peak_pending
    });
    let peak = peaks.max();
    assert!(peak > Some(2 * COUNT), "no scans overlapped: {peak:?}");
}

#[test]
fn the_bound_holds_beside_the_scans_of_another_cohort() {
    alone(|| {
        let (domain, ledger) = (Domain::global(), Ledger::new());
        limit(domain, |policy| policy.count = 1_000);
        let other = Cohort::new();
        for number in 0..10_000 {
            retire(domain, ledger.track(number));
            if number % 100 == 0 {
                // SAFETY: the box was never shared.
                unsafe { other.retire(Retired::boxed(Box::into_raw(Box::new(ledger.track(0))))) };
                other.reclaim();
            }
        }
        let stats = domain.stats();
        assert!(stats.peak_pending <= stats.bound, "{stats:?}");
    });
}
