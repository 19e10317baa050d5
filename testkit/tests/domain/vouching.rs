//! When a scan calls the kernel's barrier, and when it does without.

use hazptr_core::{BarrierMode, Domain, HazardPointer};
use hazptr_testkit::{Ledger, alone, busy_reader, keep_busy};
use hazptr_wrrm_map::WrrmCell;

use crate::support::{limit, on_a_thread, retire};

const COUNT: usize = 1_000;

/// The barriers that 20 batches cost, with a call of `between` after each retirement.
fn barriers_of_a_writer(domain: &Domain, mut between: impl FnMut()) -> u64 {
    let (ledger, before) = (Ledger::new(), domain.stats().barriers);
    limit(domain, |policy| policy.count = COUNT);
    for _ in 0..20 * COUNT {
        retire(domain, ledger.track(0));
        assert!(ledger.live() < COUNT as _);
        between();
    }
    let barriers = domain.stats().barriers - before;
    domain.reclaim();
    barriers
}

fn on_both_domains(test: impl Fn(&Domain)) {
    alone(|| {
        [Domain::global(), &Domain::new()]
            .into_iter()
            .for_each(test)
    });
}

/// What a busy reader that has fallen silent costs on this system.
fn one_barrier() -> u64 {
    u64::from(Domain::global().stats().barrier_mode == BarrierMode::Asymmetric)
}

#[test]
fn a_busy_reader_costs_a_writer_no_barrier() {
    on_both_domains(|domain| {
        let mut reader = busy_reader(domain);
        let read = || reader.announce(std::ptr::null_mut::<u64>());
        assert_eq!(barriers_of_a_writer(domain, read), 0);
    });
}

#[test]
fn a_reader_that_falls_silent_costs_one_barrier() {
    on_both_domains(|domain| {
        let mut reader = busy_reader(domain);
        assert_eq!(barriers_of_a_writer(domain, || {}), one_barrier());
        assert_eq!(barriers_of_a_writer(domain, || {}), 0);
        keep_busy(&mut reader);
        assert_eq!(barriers_of_a_writer(domain, || {}), one_barrier());
    });
}

/// Under a checker one read makes a slot busy.
#[test]
#[cfg(not(hazptr_tiny))]
fn a_reader_that_reads_now_and_then_costs_no_barrier() {
    on_both_domains(|domain| {
        let (mut reader, mut turns) = (HazardPointer::new_in(domain), (0..700).cycle());
        let read = || {
            if turns.next() == Some(0) {
                reader.announce(std::ptr::null_mut::<u64>());
            }
        };
        assert_eq!(barriers_of_a_writer(domain, read), 0);
    });
}

/// Its silence costs a barrier only if it has skipped its fences.
#[test]
fn a_new_thread_skips_its_fences_after_a_run_of_barriers_and_no_scan() {
    alone(|| {
        let domain = Domain::global();
        let barriers_beside = |_silent: HazardPointer<'_>| {
            let before = domain.stats().barriers;
            assert!(!domain.is_protected(std::ptr::dangling_mut::<u64>()));
            domain.stats().barriers - before
        };
        (0..8).for_each(|_| _ = barriers_beside(busy_reader(domain)));
        std::thread::sleep(std::time::Duration::from_millis(25));
        let reader = on_a_thread(|| busy_reader(domain));
        assert_eq!(barriers_beside(reader), one_barrier());
    });
}

#[test]
fn a_busy_thread_that_has_exited_costs_no_barrier() {
    alone(|| {
        on_a_thread(|| keep_busy(&mut HazardPointer::new()));
        assert_eq!(barriers_of_a_writer(Domain::global(), || {}), 0);
    });
}

/// Under a checker the table is resized all the time, which scans while the caller holds a slot.
#[test]
#[cfg(not(hazptr_tiny))]
fn calls_that_free_at_once_call_the_kernel_only_for_a_silent_reader() {
    alone(|| {
        // The reclaimer's own scans would find this thread's slots silent.
        let (domain, ledger) = (crate::support::quiet_global(), Ledger::new());
        let (cell, map) = (
            WrrmCell::new(ledger.track(0)),
            hazptr_hash_map::HashMap::new(),
        );
        let filled = || {
            assert!(map.insert(0, ledger.track(0)).is_none());
            &map
        };
        let calls: [(_, &dyn Fn()); 5] = [
            ("store", &|| cell.store(ledger.track(0))),
            ("take", &|| drop(filled().take(&0))),
            ("clear", &|| filled().clear()),
            ("retain", &|| filled().retain(|_, _| false)),
            ("reclaim", &|| {
                filled().remove(&0);
                map.reclaim();
            }),
        ];
        for (name, call) in calls {
            let barriers = |times| {
                let before = domain.stats().barriers;
                for _ in 0..times {
                    call();
                    ledger.assert_live(1);
                }
                domain.stats().barriers - before
            };
            // The caller's own slots become busy.
            assert_eq!(barriers(200), 0, "{name}");
            let _silent = busy_reader(domain);
            assert_eq!(barriers(200), one_barrier(), "{name}");
        }
    });
}

#[test]
#[cfg(hazptr_hooks)]
fn a_call_that_frees_at_once_lets_a_running_reader_answer() {
    alone(|| {
        let (domain, ledger) = (Domain::global(), Ledger::new());
        let (cell, mut reader) = (WrrmCell::new(ledger.track(0)), busy_reader(domain));
        let before = domain.stats().barriers;
        let stores = || (0..20).for_each(|_| cell.store(ledger.track(0)));
        hazptr_testkit::steps::at_each_step(|| keep_busy(&mut reader), stores);
        ledger.assert_live(1);
        assert_eq!(domain.stats().barriers, before);
    });
}
