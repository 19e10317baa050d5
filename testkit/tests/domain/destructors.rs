//! Destructors that panic, block or call back in.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use hazptr_core::{Cohort, Domain};
use hazptr_testkit::{Ledger, Tracked, alone};

use crate::support::{Gate, OnDrop, leave_in, limit, on_drop, quiet_domain, quiet_global, retire};

/// Panics without the noise of the panic hook.
fn bomb(payload: usize) -> OnDrop {
    on_drop(move || panic::resume_unwind(Box::new(payload)))
}

fn payload_of(work: impl FnOnce()) -> usize {
    let panic = panic::catch_unwind(AssertUnwindSafe(work)).unwrap_err();
    *panic.downcast().unwrap()
}

fn cohort_of<T: Send + 'static>(member: T) -> Cohort {
    let cohort = Cohort::new();
    leave_in(&cohort, member);
    cohort
}

fn on_a_small_stack(work: impl FnOnce() + Send) {
    thread::scope(|scope| {
        let small = thread::Builder::new().stack_size(256 << 10);
        small.spawn_scoped(scope, work).unwrap();
    });
}

#[test]
fn a_scan_finishes_before_it_passes_the_first_panic_on() {
    let (domain, ledger) = (quiet_domain(), Ledger::new());
    for first in 0..70 {
        let turns = Arc::new(AtomicUsize::new(0));
        for _ in 0..70 {
            let turns = Arc::clone(&turns);
            let take_a_turn = move || {
                let turn = turns.fetch_add(1, Relaxed);
                drop((turn == first || turn == 69).then(|| bomb(turn)));
            };
            retire(&domain, (on_drop(take_a_turn), ledger.track(0)));
        }
        assert_eq!(payload_of(|| domain.reclaim()), first);
        ledger.assert_live(0);
        assert_eq!(domain.stats().pending, 0);
    }
}

#[test]
fn a_retirement_whose_scan_panics_has_taken_effect() {
    let (domain, ledger) = (Domain::new(), Ledger::new());
    limit(&domain, |policy| policy.count = 2);
    for round in 0..3 {
        retire(&domain, bomb(round));
        assert_eq!(payload_of(|| retire(&domain, ledger.track(0))), round);
        ledger.assert_live(0);
    }
}

#[test]
fn a_scan_during_unwinding_survives_a_second_panic() {
    let (domain, ledger) = (Arc::new(quiet_domain()), Ledger::new());
    retire(&domain, bomb(2));
    retire(&domain, ledger.track(0));
    let kept = Arc::clone(&domain);
    assert_eq!(
        payload_of(|| drop((bomb(1), on_drop(move || kept.reclaim())))),
        1
    );
    ledger.assert_live(0);
}

#[test]
fn the_drop_of_a_domain_or_a_cohort_finishes_after_a_panic() {
    alone(|| {
        let (domain, ledger) = (quiet_domain(), Ledger::new());
        retire(&domain, bomb(1));
        retire(&domain, ledger.track(0));
        assert_eq!(payload_of(|| drop(domain)), 1);
        ledger.assert_live(0);

        quiet_global();
        let cohort = Cohort::new();
        drop((
            leave_in(&cohort, bomb(2)),
            leave_in(&cohort, ledger.track(0)),
        ));
        assert_eq!(payload_of(|| drop(cohort)), 2);
        ledger.assert_live(0);
    });
}

/// An object whose destructor retires the next of `left` more, and reclaims it.
fn chain(domain: &'static Domain, left: usize, end: Tracked) -> OnDrop {
    on_drop(move || {
        if left == 0 {
            return drop(end);
        }
        retire(domain, chain(domain, left - 1, end));
        domain.reclaim();
    })
}

#[test]
fn a_long_chain_of_reclaims_needs_little_stack() {
    alone(|| {
        let (domain, ledger) = (quiet_global(), Ledger::new());
        retire(domain, chain(domain, 5_000, ledger.track(0)));
        on_a_small_stack(|| domain.reclaim());
        ledger.assert_live(0);
    });
}

#[test]
fn a_chain_finishes_inside_the_scan_of_another_domain() {
    static DOMAINS: [Domain; 7] = [const { Domain::new() }; 7];

    /// Passes through a scan of each domain in turn, and starts a chain in the last.
    fn enter(domains: &'static [Domain], end: Tracked) {
        match domains {
            [] => unreachable!(),
            [last] => retire(last, chain(last, 2_000, end)),
            [first, rest @ ..] => retire(first, on_drop(move || enter(rest, end))),
        }
        domains[0].reclaim();
    }

    let ledger = Ledger::new();
    DOMAINS.iter().for_each(|domain| limit(domain, |_| {}));
    for len in 2..=DOMAINS.len() {
        on_a_small_stack(|| enter(&DOMAINS[..len], ledger.track(0)));
        ledger.assert_live(0);
    }
}

#[test]
fn a_long_chain_of_cohorts_needs_little_stack() {
    alone(|| {
        quiet_global();
        let ledger = Ledger::new();
        let innermost = cohort_of(ledger.track(0));
        let outermost = (0..2_000).fold(innermost, |inner, _| cohort_of(inner));
        on_a_small_stack(|| drop(outermost));
        ledger.assert_live(0);
    });
}

#[test]
fn a_blocked_destructor_holds_up_nothing_else() {
    alone(|| {
        let (domain, ledger) = (quiet_global(), Ledger::new());
        let (gate, blocker) = Gate::new();
        retire(domain, blocker);
        // It lies right behind the blocker, in the path of the same scan.
        let unrelated = cohort_of(ledger.track(0));
        thread::scope(|scope| {
            scope.spawn(|| domain.reclaim());
            gate.wait_for_arrival();
            drop(unrelated);
            ledger.assert_live(0);

            limit(domain, |policy| policy.count = 100);
            (0..1_000).for_each(|_| retire(domain, ledger.track(0)));
            assert!(ledger.live() <= 100);
            drop(gate);
        });
    });
}

#[test]
fn destructors_on_two_threads_reclaim_without_waiting_for_each_other() {
    alone(|| {
        let (domain, ledger) = (quiet_global(), Ledger::new());
        let (gate, blocker) = Gate::new();
        retire(domain, blocker);
        thread::scope(|scope| {
            scope.spawn(|| domain.reclaim());
            gate.wait_for_arrival();
            retire(domain, ledger.track(0));
            drop(cohort_of(on_drop(|| domain.reclaim())));
            ledger.assert_live(0);
            drop(gate);
        });
    });
}
