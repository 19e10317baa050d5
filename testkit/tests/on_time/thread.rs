//! The reclaimer thread: when it starts and ends, and how it gets on with the process.

use std::cell::Cell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier};
use std::time::Duration;
use std::{mem, process, ptr, thread};

use hazptr_core::{Atomic, Domain, HazardPointer, use_fences};
use hazptr_test_plugin::{Item, Subject};
use hazptr_testkit::Ledger;
use hazptr_testkit::adapters::{HashMapKind, Kind, WrrmMapKind};

use crate::support::{
    Gate, always_prompt_after_inserts, assert_starts_no_thread, block_the_reclaimer, change_policy,
    in_a_process, item, item_with, leaked, leave_over, on_the_reclaimer, pass_through, pause,
    reclaimers, remove_guarded, thread_id, threads, wait_for_drops, wait_until,
};

mod is_not_started {
    use super::*;

    fn by_plain_values<C: Subject>() {
        // A version of this map owns a table, so it has a destructor whatever it holds.
        if C::NAME == WrrmMapKind::NAME {
            return;
        }
        in_a_process(|| {
            let container = C::Of::<u64>::default();
            assert_starts_no_thread(|| {
                for _ in 0..5_000 {
                    C::put(&container, 0, 0_u64);
                    let _guard = C::read::<u64>(&container, 0);
                    C::take::<u64>(&container, 0);
                }
            });
        });
    }

    fn by_calm_removals<C: Subject>() {
        in_a_process(|| {
            let container = C::Of::<Item>::default();
            assert_starts_no_thread(|| {
                for number in 0..always_prompt_after_inserts::<C>() {
                    pass_through::<C>(&container, Item::from(number));
                }
                drop(container);
            });
        });
    }

    hazptr_testkit::with_all!(hazptr_testkit::stamp, by_plain_values, by_calm_removals);

    #[test]
    fn by_a_private_domain() {
        in_a_process(|| {
            let domain = Domain::new();
            let atomic = Atomic::new_in(String::new(), &domain);
            let mut hazard = HazardPointer::new_in(&domain);
            assert_starts_no_thread(|| {
                let _ = atomic.load(&mut hazard);
                atomic.store(String::new());
            });
        });
    }
}

#[test]
fn it_ends_when_idle_and_starts_again() {
    in_a_process(|| {
        let before = threads();
        let first = on_the_reclaimer(thread_id);
        wait_until(|| threads() == before);
        assert_ne!(on_the_reclaimer(thread_id), first);
    });
}

#[test]
fn time_in_a_destructor_does_not_count_as_idle() {
    in_a_process(|| {
        let (gate, ledger) = (block_the_reclaimer(), Ledger::new());
        leave_over(item(&ledger, 0));
        (0..12).for_each(|_| pause());
        gate.open();
        wait_for_drops(&ledger);
    });
}

#[test]
fn threads_that_need_it_at_once_start_only_one() {
    in_a_process(|| {
        let (before, start) = (threads().len(), Barrier::new(8));
        let remove = || {
            start.wait();
            remove_guarded::<HashMapKind>(leaked::<HashMapKind>(), Item::from(0))
        };
        let _guards = thread::scope(|scope| {
            let removers = [(); 8].map(|()| scope.spawn(remove));
            removers.map(|remover| remover.join().unwrap())
        });
        wait_until(|| !reclaimers().is_empty());
        pause();
        assert_eq!(reclaimers().len(), 1);
        wait_until(|| threads().len() == before + 1);
    });
}

#[test]
fn it_ends_when_the_age_limit_is_turned_off_and_returns_with_it() {
    in_a_process(|| {
        let age = Domain::global().policy().age;
        let _guard = remove_guarded::<HashMapKind>(leaked::<HashMapKind>(), Item::from(0));
        on_the_reclaimer(|| ());
        change_policy(|policy| policy.age = Duration::MAX);
        wait_until(|| reclaimers().is_empty());
        change_policy(|policy| policy.age = age);
        on_the_reclaimer(|| ());
    });
}

#[test]
fn use_fences_returns_once_it_has_ended() {
    static HAS_ENDED: AtomicBool = AtomicBool::new(false);
    thread_local! {
        static AT_THE_END: Cell<Option<Item>> = const { Cell::new(None) };
    }

    fn end_slowly() {
        pause();
        HAS_ENDED.store(true, SeqCst);
    }

    in_a_process(|| {
        // It would stay for this value's sake.
        let _guard = remove_guarded::<HashMapKind>(leaked::<HashMapKind>(), Item::from(0));
        on_the_reclaimer(|| AT_THE_END.set(Some(item_with(0, end_slowly))));
        use_fences();
        assert!(HAS_ENDED.load(SeqCst));
        assert_starts_no_thread(|| leave_over(Item::from(0)));
    });
}

#[test]
fn every_call_of_use_fences_waits_for_its_destructor() {
    in_a_process(|| {
        let gate = block_the_reclaimer();
        let callers = [(); 2].map(|()| thread::spawn(use_fences));
        pause();
        assert!(!callers.iter().any(|caller| caller.is_finished()));
        gate.open();
        for caller in callers {
            caller.join().unwrap();
        }
    });
}

#[test]
fn its_destructor_may_call_use_fences() {
    in_a_process(|| {
        on_the_reclaimer(use_fences);
        wait_until(|| reclaimers().is_empty());
    });
}

#[test]
fn its_destructor_may_call_reclaim() {
    in_a_process(|| {
        on_the_reclaimer(|| Domain::global().reclaim());
        on_the_reclaimer(|| ());
    });
}

fn blocked_signals() -> Vec<libc::c_int> {
    // SAFETY: all zeroes are a valid set, and with no new mask the call only reports the old one.
    unsafe {
        let mut mask = mem::zeroed();
        let error = libc::pthread_sigmask(libc::SIG_BLOCK, ptr::null(), &mut mask);
        assert_eq!(error, 0);
        let mut signals: Vec<_> = (1..=libc::SIGRTMAX()).collect();
        signals.retain(|&signal| libc::sigismember(&mask, signal) == 1);
        signals
    }
}

#[test]
fn it_blocks_all_signals_but_faults_and_leaves_its_starters_mask() {
    use libc::{SIGBUS, SIGFPE, SIGILL, SIGKILL, SIGSEGV, SIGSTOP, SIGSYS, SIGTRAP};

    in_a_process(|| {
        let own = blocked_signals();
        let blocked = on_the_reclaimer(blocked_signals);
        assert_eq!(blocked_signals(), own);

        let faults = [SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGSYS];
        for signal in (1..32).chain([libc::SIGRTMIN()]) {
            let is_open = faults.contains(&signal) || [SIGKILL, SIGSTOP].contains(&signal);
            assert_eq!(blocked.contains(&signal), !is_open, "signal {signal}");
        }
    });
}

#[test]
fn main_may_return_while_it_waits_for_a_guard() {
    in_a_process(|| {
        let guard = remove_guarded::<HashMapKind>(leaked::<HashMapKind>(), Item::from(0));
        mem::forget(guard);
        on_the_reclaimer(|| ());
    });
}

#[test]
fn main_may_return_while_it_is_blocked() {
    in_a_process(|| drop(block_the_reclaimer()));
}

#[test]
fn the_process_may_exit_while_it_is_blocked() {
    in_a_process(|| {
        let _gate = block_the_reclaimer();
        process::exit(0);
    });
}

#[test]
fn its_destructor_may_exit_the_process() {
    in_a_process(|| on_the_reclaimer(|| process::exit(0)));
}

#[test]
fn a_thread_may_start_it_from_a_thread_local_destructor() {
    thread_local! {
        static AT_THE_END: Cell<Option<Item>> = const { Cell::new(None) };
    }

    in_a_process(|| {
        let ledger = Ledger::new();
        let leftover = item(&ledger, 0);
        let exiting = thread::spawn(|| {
            AT_THE_END.set(Some(item_with(0, || leave_over(leftover))));
            // The library's own exit hook comes later, so it runs first.
            drop(HazardPointer::new());
        });
        exiting.join().unwrap();
        wait_for_drops(&ledger);
    });
}

fn it_survives_destructors_that_panic<C: Subject>() {
    in_a_process(|| {
        let (container, ledger) = (leaked::<C>(), Ledger::new());
        // The reclaimer does not end for idleness while this value waits.
        let _guard = remove_guarded::<C>(leaked::<C>(), Item::from(0));
        let reclaimer = on_the_reclaimer(thread_id);
        let mut guards = Vec::new();
        for number in 0..6 {
            let tracked = ledger.track(number);
            let destructor = move || assert!(tracked.get() % 2 == 0, "a destructor fails");
            let item = item_with(number, destructor);
            guards.push(remove_guarded::<C>(container, item));
        }
        drop(guards);
        wait_for_drops(&ledger);

        drop(remove_guarded::<C>(container, item(&ledger, 0)));
        wait_for_drops(&ledger);
        assert_eq!(on_the_reclaimer(thread_id), reclaimer);
    });
}

fn its_destructor_may_drop_the_values_own_container<C: Subject>() {
    in_a_process(|| {
        let (container, ledger) = (Arc::new(C::Of::<Item>::default()), Ledger::new());
        let gate = block_the_reclaimer();
        let (last_owner, tracked) = (Arc::clone(&container), ledger.track(0));
        let destructor = move || {
            drop(last_owner);
            drop(tracked);
        };
        drop(remove_guarded::<C>(&container, item_with(0, destructor)));
        drop(container);
        gate.open();
        wait_for_drops(&ledger);
    });
}

fn a_container_stays_usable_while_its_destructor_blocks<C: Subject>() {
    in_a_process(|| {
        let (container, gate, ledger) = (leaked::<C>(), Gate::new(), Ledger::new());
        drop(remove_guarded::<C>(container, gate.item(0)));
        gate.wait_for_arrival();
        (0..1_000).for_each(|_| pass_through::<C>(container, item(&ledger, 0)));
        gate.open();
        wait_for_drops(&ledger);
    });
}

fn a_drop_waits_for_its_own_destructor<C: Subject>() {
    in_a_process(|| {
        let (container, gate) = (C::Of::<Item>::default(), Gate::new());
        drop(remove_guarded::<C>(&container, gate.item(0)));
        gate.wait_for_arrival();
        let dropper = thread::spawn(move || drop(container));
        thread::sleep(Duration::from_millis(20));
        assert!(!dropper.is_finished());
        gate.open();
        dropper.join().unwrap();
    });
}

/// The reclaimer finds all three values in one look, whichever way round it goes.
fn a_drop_does_not_wait_for_another_containers_destructor<C: Subject>() {
    in_a_process(|| {
        let (first_gate, gate, ledger) = (block_the_reclaimer(), Gate::new(), Ledger::new());
        let (before, after) = (C::Of::<Item>::default(), C::Of::<Item>::default());
        drop([
            remove_guarded::<C>(&before, item(&ledger, 0)),
            remove_guarded::<C>(leaked::<C>(), gate.item(0)),
            remove_guarded::<C>(&after, item(&ledger, 0)),
        ]);
        first_gate.open();
        gate.wait_for_arrival();
        drop((before, after));
        ledger.assert_live(0);
    });
}

for_each_guarded!(
    it_survives_destructors_that_panic,
    its_destructor_may_drop_the_values_own_container,
    a_container_stays_usable_while_its_destructor_blocks,
    a_drop_waits_for_its_own_destructor,
    a_drop_does_not_wait_for_another_containers_destructor,
);
