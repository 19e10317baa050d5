//! What triggers a scan.

use std::collections::BTreeSet;
use std::thread;
use std::time::Duration;

use hazptr_core::sync::TINY;
use hazptr_core::{Domain, HazardPointer, Policy, PolicyError, Retired, pool};
use hazptr_testkit::{Ledger, alone};

use crate::support::{HEAP, limit, retire};

const MILLISECOND: Duration = Duration::from_millis(1);

/// Runs `test` on a private domain and on the global one, whose threads have lists of their own.
fn on_both_domains(test: impl Fn(&Domain, &Ledger)) {
    alone(|| {
        for domain in [&Domain::new(), Domain::global()] {
            let ledger = Ledger::new();
            test(domain, &ledger);
            domain.reclaim();
            ledger.assert_live(0);
        }
    });
}

/// The numbers of calls of `retire` that it takes to reclaim everything, over 20 rounds.
fn batch_sizes(ledger: &Ledger, retire: impl Fn()) -> BTreeSet<usize> {
    let batch = || {
        let ends_the_batch = |_: &usize| {
            retire();
            ledger.live() == 0
        };
        (1..100_000).find(ends_the_batch).expect("no scan")
    };
    (0..20).map(|_| batch()).collect()
}

#[test]
fn the_count_triggers_a_scan() {
    on_both_domains(|domain, ledger| {
        limit(domain, |policy| policy.count = 1_000);
        let sizes = batch_sizes(ledger, || retire(domain, ledger.track(0)));
        assert_eq!(sizes, [1_000].into());
    });
}

#[test]
fn the_bytes_trigger_a_scan() {
    on_both_domains(|domain, ledger| {
        limit(domain, |policy| policy.bytes = 100_000);
        let sizes = batch_sizes(ledger, || {
            let object = Retired::pooled(pool::alloc(ledger.track(0))).with_bytes(10_000);
            // SAFETY: the node was never shared.
            unsafe { domain.retire_object(object) };
        });
        assert_eq!(sizes, [10].into());
    });
}

#[test]
fn the_age_triggers_a_slow_writers_scan_unless_it_is_off() {
    on_both_domains(|domain, ledger| {
        let retire_slowly = || {
            thread::sleep(2 * MILLISECOND);
            retire(domain, ledger.track(0));
        };
        limit(domain, |policy| policy.age = MILLISECOND);
        assert_eq!(batch_sizes(ledger, retire_slowly), [2].into());

        limit(domain, |_| {});
        (0..5).for_each(|_| retire_slowly());
        ledger.assert_live(5);
    });
}

#[test]
fn a_fast_writer_looks_at_the_clock_every_32nd_time() {
    on_both_domains(|domain, ledger| {
        limit(domain, |_| {});
        (0..1_000).for_each(|_| retire(domain, ledger.track(0)));
        limit(domain, |policy| policy.age = MILLISECOND);
        thread::sleep(2 * MILLISECOND);
        (0..32).for_each(|_| retire(domain, ledger.track(0)));
        assert!(ledger.live() < 32);
    });
}

#[test]
fn jitter_varies_the_batches_within_its_share() {
    let (domain, ledger) = (Domain::new(), Ledger::new());
    limit(&domain, |policy| {
        (policy.count, policy.jitter) = (1_000, 0.25)
    });
    let sizes = batch_sizes(&ledger, || retire(&domain, ledger.track(0)));
    assert!(
        sizes.iter().all(|size| (750..=1_000).contains(size)),
        "{sizes:?}"
    );
    assert!(sizes.len() > 5, "{sizes:?}");
}

#[test]
fn a_batch_is_twice_the_slots_except_under_a_checker() {
    let (domain, ledger) = (Domain::new(), Ledger::new());
    let _hazards = HazardPointer::many_in::<256>(&domain);
    limit(&domain, |policy| policy.count = 1);
    // The first scan counts the slots.
    retire(&domain, ledger.track(0));
    let sizes = batch_sizes(&ledger, || retire(&domain, ledger.track(0)));
    assert_eq!(sizes, [if TINY { 1 } else { 512 }].into());
}

#[test]
fn retiring_allocates_nothing_once_the_list_has_grown() {
    on_both_domains(|domain, ledger| {
        limit(domain, |policy| policy.count = 1_000);
        let allocations = || {
            let boxes = (0..10_000).map(|_| Box::into_raw(Box::new(ledger.track(0))));
            let boxes = Vec::from_iter(boxes);
            // SAFETY: the boxes were never shared.
            HEAP.allocations_in(|| boxes.iter().for_each(|&ptr| unsafe { domain.retire(ptr) }))
        };
        // A batch takes 16 chunks of cells, and a thread's first use three blocks for its record.
        assert!(allocations() <= 19);
        assert_eq!(allocations(), 0);
    });
}

#[test]
fn retiring_bare_memory_runs_no_destructor() {
    on_both_domains(|domain, ledger| {
        limit(domain, |policy| policy.count = 100);
        retire(domain, ledger.track(0));
        for _ in 0..1_000 {
            // SAFETY: the node was never shared.
            unsafe { domain.retire_object(Retired::pooled_memory(pool::alloc(0_u64))) };
        }
        assert!(domain.stats().pending <= 101);
        ledger.assert_live(1);
    });
}

#[test]
fn nonsense_is_refused_and_changes_nothing() {
    let domain = Domain::new();
    let refuses = |change: &dyn Fn(&mut Policy), error: PolicyError, word: &str| {
        let mut policy = Policy::default();
        (policy.count, policy.bytes) = (77, 77);
        change(&mut policy);
        assert_eq!(domain.set_policy(policy), Err(error));
        assert!(error.to_string().contains(word));
        assert_eq!(domain.policy(), Policy::default());
    };
    refuses(&|policy| policy.count = 0, PolicyError::Count, "count");
    refuses(&|policy| policy.bytes = 0, PolicyError::Bytes, "byte");
    refuses(
        &|policy| policy.age = Duration::ZERO,
        PolicyError::Age,
        "age",
    );
    for jitter in [-0.1, 1.0, f64::INFINITY, f64::NAN] {
        refuses(
            &|policy| policy.jitter = jitter,
            PolicyError::Jitter,
            "jitter",
        );
    }
}

#[test]
fn extreme_policies_are_kept_and_work() {
    on_both_domains(|domain, ledger| {
        // In the other order, the reclaimer's last pass could take values that are to stay.
        for (size, age) in [(usize::MAX, Duration::MAX), (1, Duration::from_nanos(1))] {
            let mut policy = Policy::default();
            (policy.count, policy.bytes, policy.age, policy.jitter) = (size, size, age, 0.999);
            domain.set_policy(policy).unwrap();
            assert_eq!(domain.policy(), policy);
            (0..100).for_each(|_| retire(domain, ledger.track(0)));
            assert_eq!(ledger.live() >= 100, size > 1);
            assert!(domain.stats().pending <= domain.stats().bound);
        }
    });
}
