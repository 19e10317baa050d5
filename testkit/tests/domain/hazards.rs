//! Hazard pointers and guards.

use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

use hazptr_core::sync::AtomicPtr;
use hazptr_core::{Atomic, Domain, Guard, HazardPointer, Retired};
use hazptr_testkit::{Ledger, alone};

use crate::support::{HEAP, on_a_thread, quiet_domain, quiet_global, retire, retire_guarded};

/// Addresses to protect. No test reads through them.
fn address(number: usize) -> *mut u64 {
    ptr::without_provenance_mut(number * 4096)
}

fn tagged(number: usize, tag: usize) -> *mut u64 {
    address(number).map_addr(|address| address | tag)
}

/// Which of the first ten addresses are protected.
fn protected(domain: &Domain) -> Vec<usize> {
    Vec::from_iter((1..10).filter(|&number| domain.is_protected(address(number))))
}

#[test]
fn protection_lasts_until_the_next_protect_reset_or_drop() {
    let check = |domain: &Domain| {
        let mut hazard = HazardPointer::new_in(domain);
        assert!(ptr::eq(hazard.domain(), domain));
        assert_eq!(protected(domain), [0; 0]);
        for number in [1, 2] {
            let link = AtomicPtr::new(address(number));
            assert_eq!(hazard.protect(&link), address(number));
            assert_eq!(protected(domain), [number]);
        }
        hazard.reset();
        assert_eq!(protected(domain), [0; 0]);
        hazard.announce(address(3));
        assert_eq!(protected(domain), [3]);
        assert_eq!(format!("{hazard:?}"), "HazardPointer(0x3000)");
        drop(hazard);
        assert_eq!(protected(domain), [0; 0]);
    };
    alone(|| {
        [&Domain::new(), Domain::global()]
            .into_iter()
            .for_each(check)
    });
}

#[test]
fn a_hazard_pointer_that_protects_null_keeps_its_slot() {
    let domain = Domain::new();
    let mut hazard = HazardPointer::new_in(&domain);
    assert!(hazard.protect(&AtomicPtr::new(address(0))).is_null());
    assert_eq!(domain.stats().slots_in_use, 1);
}

#[test]
fn try_protect_compares_the_tag_too() {
    let (domain, link) = (Domain::new(), AtomicPtr::new(tagged(1, 1)));
    let mut hazard = HazardPointer::new_in(&domain);
    assert_eq!(hazard.try_protect(address(2), &link), Err(tagged(1, 1)));
    assert_eq!(hazard.try_protect(address(1), &link), Err(tagged(1, 1)));
    assert_eq!(hazard.try_protect(tagged(1, 1), &link), Ok(tagged(1, 1)));
    assert_eq!(protected(&domain), [1]);
}

#[test]
fn every_tag_is_returned_and_the_object_is_protected() {
    let domain = Domain::new();
    let mut hazard = HazardPointer::new_in(&domain);
    for tag in 0..align_of::<u64>() {
        let link = AtomicPtr::new(tagged(1 + tag, tag));
        assert_eq!(hazard.protect(&link), link.load(Relaxed));
        assert_eq!(protected(&domain), [1 + tag]);
    }
}

#[test]
fn an_object_at_an_odd_address_is_protected() {
    let (domain, odd) = (Domain::new(), tagged(1, 1).cast::<u8>());
    let mut hazard = HazardPointer::new_in(&domain);
    assert_eq!(hazard.protect(&AtomicPtr::new(odd)), odd);
    assert!(domain.is_protected(odd));
}

#[test]
#[should_panic = "remove its tag"]
fn a_tagged_pointer_cannot_be_retired() {
    let _ = Retired::boxed(tagged(1, 1));
}

#[test]
#[should_panic = "remove its tag"]
fn is_protected_refuses_a_tagged_pointer() {
    let _ = Domain::new().is_protected(tagged(1, 1));
}

#[test]
fn swap_exchanges_what_is_protected() {
    let domain = Domain::new();
    let [mut first, mut second] = HazardPointer::many_in(&domain);
    first.announce(address(1));
    second.announce(address(2));
    first.swap(&mut second);
    assert_eq!(protected(&domain), [1, 2]);
    drop(first);
    assert_eq!(protected(&domain), [1]);
}

#[test]
fn many_gives_distinct_slots_whichever_are_taken() {
    fn check<const N: usize>(held: usize) {
        let mut hazards = HazardPointer::many::<N>();
        assert_eq!(Domain::global().stats().slots_in_use, held + N);
        for (hazard, number) in hazards.iter_mut().zip(1..) {
            hazard.announce(address(number));
        }
        assert_eq!(protected(Domain::global()), Vec::from_iter(1..=N));
    }

    alone(|| {
        for pattern in 0..1_u32 << 8 {
            let all = HazardPointer::many::<8>().into_iter().enumerate();
            let held = Vec::from_iter(all.filter(|(index, _)| pattern >> index & 1 == 1));
            check::<1>(held.len());
            check::<3>(held.len());
            check::<9>(held.len());
        }
    });
}

#[test]
fn a_narrowed_guard_protects_the_whole_value() {
    let (domain, ledger) = (quiet_domain(), Ledger::new());
    let guard = retire_guarded(&domain, ledger.track(7));
    let guard = Guard::filter_map(guard, |_| None::<&u8>).unwrap_err();
    let guard = Guard::filter_map(guard, |value| Some(value)).unwrap();
    assert_eq!(format!("{guard:?}"), "7");
    let guard = Guard::map(guard, |_| "part");
    domain.reclaim();
    ledger.assert_live(1);
    assert_eq!(guard.to_string(), "part");
    drop(guard);
    domain.reclaim();
    ledger.assert_live(0);
}

#[test]
fn a_read_neither_allocates_nor_scans() {
    alone(|| {
        let (domain, ledger) = (quiet_global(), Ledger::new());
        let cell = Atomic::new(ledger.track(1));
        cell.store(ledger.track(2));
        let read = || assert_eq!(cell.load(&mut HazardPointer::new()).get(), 2);
        assert_eq!(HEAP.allocations_in(|| (0..10_000).for_each(|_| read())), 0);
        assert_eq!(domain.stats().scans, 0);
        ledger.assert_live(2);
    });
}

const FLOOD: usize = 100_000;

#[test]
fn a_flood_of_guards_outlives_its_thread() {
    alone(|| {
        let (domain, ledger) = (quiet_global(), Ledger::new());
        let guard = |number| retire_guarded(domain, ledger.track(number as u64));
        let mut guards = on_a_thread(|| Vec::from_iter((0..FLOOD).map(guard)));
        let stats = domain.stats();
        assert_eq!(stats.slots_in_use, FLOOD);
        assert!(stats.slots_allocated <= 4 * FLOOD);

        domain.reclaim();
        ledger.assert_live(FLOOD);
        assert!(guards.iter().map(|guard| guard.get()).eq(0..FLOOD as u64));
        guards.truncate(FLOOD / 2);
        domain.reclaim();
        ledger.assert_live(FLOOD / 2);
        drop(guards);
        domain.reclaim();
        ledger.assert_live(0);
    });
}

#[test]
#[cfg(hazptr_hooks)]
fn guards_take_linear_time_and_scans_get_cheap_again() {
    fn steps(work: impl FnOnce()) -> usize {
        let mut steps = 0;
        hazptr_testkit::steps::at_each_step(|| steps += 1, work);
        steps
    }

    alone(|| {
        let domain = quiet_global();
        let scan = || steps(|| assert!(!domain.is_protected(address(1))));
        let mut hazards = Vec::new();
        assert!(steps(|| hazards.resize_with(FLOOD, HazardPointer::new)) < 50 * FLOOD);
        // Replacing the oldest each time keeps the only free slot as far away as it can be.
        let churn = || {
            hazards
                .iter_mut()
                .for_each(|old| *old = HazardPointer::new())
        };
        assert!(steps(churn) < 50 * FLOOD);
        assert!(scan() > FLOOD);

        drop(hazards);
        scan();
        assert!(scan() < FLOOD / 8);
    });
}

#[test]
fn a_forgotten_guard_pins_only_its_own_object() {
    alone(|| {
        let (domain, ledger) = (quiet_global(), Ledger::new());
        on_a_thread(|| mem::forget(retire_guarded(domain, ledger.track(0))));
        // This thread inherits the record.
        on_a_thread(|| {
            drop(HazardPointer::many::<9>());
            (0..100).for_each(|number| retire(domain, ledger.track(number)));
        });
        domain.reclaim();
        ledger.assert_live(1);
    });
}
