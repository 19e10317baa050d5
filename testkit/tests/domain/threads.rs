//! Threads that idle, exit, come in crowds, or use the domain while they are torn down.

use std::cell::RefCell;
use std::sync::Barrier;
use std::thread;

use hazptr_core::sync::TINY;
use hazptr_core::{Atomic, Cohort, Domain, HazardPointer, Retired, pool};
use hazptr_testkit::{Ledger, Watchdog, alone, depth};

use crate::support::{
    HEAP, OnDrop, leave_in, limit, on_a_thread, on_drop, quiet_global, retire, retire_guarded,
};

/// Runs `meanwhile` while `count` threads idle, each of which has run `first`.
fn with_idle_threads(count: usize, first: impl Fn() + Sync, meanwhile: impl FnOnce()) {
    struct Release<'a>(&'a Barrier);

    impl Drop for Release<'_> {
        fn drop(&mut self) {
            self.0.wait();
        }
    }

    let barrier = Barrier::new(count + 1);
    thread::scope(|scope| {
        for _ in 0..count {
            let idle = || {
                first();
                barrier.wait();
                barrier.wait();
            };
            let small = thread::Builder::new().stack_size(256 << 10);
            small.spawn_scoped(scope, idle).unwrap();
        }
        barrier.wait();
        let _release = Release(&barrier);
        meanwhile();
    });
}

#[test]
fn reclaim_reaches_idle_and_exited_threads() {
    alone(|| {
        let (domain, ledger) = (quiet_global(), Ledger::new());
        let litter = || {
            retire(domain, ledger.track(0));
            retire(domain, 0);
        };
        // More lists than one barrier serves.
        with_idle_threads(70, litter, || {
            on_a_thread(litter);
            assert_eq!(domain.stats().pending, 142);
            domain.reclaim();
            assert_eq!(domain.stats().pending, 0);
            ledger.assert_live(0);
        });
    });
}

#[test]
fn a_cohorts_drop_reaches_every_thread_and_only_its_members() {
    alone(|| {
        let (domain, members, others) = (quiet_global(), Ledger::new(), Ledger::new());
        let cohort = std::sync::RwLock::new(Cohort::new());
        let hazards = std::sync::Mutex::new(Vec::new());
        let litter = || {
            let hazard = leave_in(&cohort.read().unwrap(), members.track(0));
            hazards.lock().unwrap().push(hazard);
            retire(domain, others.track(0));
        };
        // More threads than a cohort has bits for.
        with_idle_threads(70, litter, || {
            on_a_thread(litter);
            members.assert_live(71);
            *cohort.write().unwrap() = Cohort::new();
            members.assert_live(0);
            others.assert_live(71);
        });
    });
}

#[test]
fn an_ordinary_scan_adopts_the_garbage_of_an_exited_thread() {
    alone(|| {
        let (domain, orphans, own) = (Domain::global(), Ledger::new(), Ledger::new());
        limit(domain, |policy| policy.count = 100);
        retire(domain, own.track(0));
        let guard = on_a_thread(|| {
            (0..10).for_each(|_| retire(domain, orphans.track(0)));
            retire_guarded(domain, orphans.track(7))
        });
        orphans.assert_live(11);
        (0..100).for_each(|_| retire(domain, own.track(0)));
        orphans.assert_live(1);
        assert_eq!(guard.get(), 7);
    });
}

#[test]
fn memory_levels_off_over_many_short_threads() {
    alone(|| {
        let (domain, ledger) = (Domain::global(), Ledger::new());
        limit(domain, |policy| policy.count = 100);
        let cell = Atomic::new(ledger.track(0));
        let run = |threads| {
            for _ in 0..threads {
                on_a_thread(|| cell.store(cell.load(&mut HazardPointer::new()).plus(1)));
            }
        };
        run(500);
        let (heap, slots) = (HEAP.live(), domain.stats().slots_allocated);
        run(if TINY { 1_500 } else { 9_500 });
        assert_eq!(domain.stats().slots_allocated, slots);
        assert!(HEAP.live() < heap + (8 << 10));
        assert!(ledger.live() <= 101);
    });
}

#[test]
#[cfg(not(hazptr_tiny))] // Which scans often whatever it costs.
fn idle_threads_leave_the_cost_per_object_flat() {
    const OBJECTS: usize = 200_000;

    alone(|| {
        let domain = Domain::global();
        let register = || drop(HazardPointer::new());
        with_idle_threads(2_000, register, || {
            (0..OBJECTS).for_each(|_| retire(domain, 0));
            let stats = domain.stats();
            assert!(stats.slots_allocated >= 16_000 && stats.reclaimed > 0);
            limit(domain, |policy| policy.count = 100);
            (0..OBJECTS).for_each(|_| retire(domain, 0));
            // One scan may have been due already.
            let scans = domain.stats().scans - stats.scans - 1;
            assert!(scans as usize * 16_000 <= OBJECTS, "{scans} scans");
        });
    });
}

#[test]
fn thread_local_destructors_can_use_the_domain() {
    thread_local! {
        static EARLY: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
        static LATE: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
    }

    alone(|| {
        let (domain, ledger) = (quiet_global(), Ledger::new());
        let use_everything = || {
            let ledger = ledger.clone();
            on_drop(move || {
                let guard = retire_guarded(domain, ledger.track(7));
                let (cohort, members) = (Cohort::new(), Ledger::new());
                // SAFETY: the node was never shared.
                unsafe { cohort.retire(Retired::pooled(pool::alloc(members.track(0)))) };
                drop(cohort);
                members.assert_live(0);
                let _more = HazardPointer::many::<12>();
                domain.reclaim();
                assert_eq!(guard.get(), 7);
            })
        };
        // Whichever way the platform orders them, one runs before the domain's and one after it.
        on_a_thread(|| {
            EARLY.set(Some(use_everything()));
            let guard = retire_guarded(domain, ledger.track(8));
            EARLY.with_borrow_mut(|slot| {
                let inner = slot.take();
                *slot = Some(on_drop(move || {
                    drop(inner);
                    assert_eq!(guard.get(), 8);
                }));
            });
            LATE.set(Some(use_everything()));
        });
        // A thread's very first use.
        on_a_thread(|| EARLY.set(Some(use_everything())));

        domain.reclaim();
        ledger.assert_live(0);
        let stats = domain.stats();
        assert_eq!((stats.retired, stats.slots_in_use), (7, 0));
    });
}

#[test]
fn readers_and_writers_never_meet_a_reclaimed_value() {
    let _watchdog = Watchdog::start();
    for domain in [&Domain::new(), Domain::global()] {
        let ledger = Ledger::new();
        let cell = Atomic::new_in(ledger.track(0), domain);
        let work = || {
            for round in 0..depth(5_000) {
                let mut hazard = HazardPointer::new_in(domain);
                let seen = cell.load(&mut hazard);
                cell.store(seen.plus(1));
                if round % 64 == 0 {
                    domain.reclaim();
                }
                seen.get();
            }
        };
        thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(work)));
        drop(cell);
        domain.reclaim();
        ledger.assert_live(0);
    }
}

/// The first 32 records are in a group that every scan enters, so idle threads take those up.
#[test]
#[cfg(hazptr_hooks)]
fn a_thread_that_exits_during_a_scan_hides_no_other_from_later_scans() {
    use crate::support::Gate;

    alone(|| {
        let (domain, ledger) = (quiet_global(), Ledger::new());
        let start = || {
            let (gate, blocker) = Gate::new();
            let idle = thread::spawn(|| drop((drop(HazardPointer::new()), blocker)));
            gate.wait_for_arrival();
            (gate, idle)
        };
        let _idle = [(); 32].map(|()| start());
        for exit_at in 1.. {
            let (mut leaver, mut step) = (Some(start()), 0);
            let exit = || {
                step += 1;
                if let Some((gate, thread)) = leaver.take_if(|_| step == exit_at) {
                    drop(gate);
                    thread.join().unwrap();
                }
            };
            hazptr_testkit::steps::at_each_step(exit, || domain.reclaim());
            if leaver.is_some() {
                break;
            }
            on_a_thread(|| {
                let _guard = retire_guarded(domain, ledger.track(0));
                domain.reclaim();
                ledger.assert_live(1);
            });
            domain.reclaim();
            ledger.assert_live(0);
        }
    });
}
