//! A signal handler that protects and retires while it interrupts the same operations.

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::thread;
use std::time::Duration;

use hazptr_core::sync::AtomicPtr;
use hazptr_core::{Domain, HazardPointer, Retired};
use hazptr_testkit::{alone, depth};

use crate::support::{HEAP, Private};

/// Odd while it is in use. Each use has a number of its own.
type Place = AtomicU32;

static MEMORY: Private = Private::new();
static DOMAIN: Domain = Domain::with_allocator(&MEMORY);
static PLACES: [Place; 32] = [const { Place::new(0) }; 32];
static LINK: AtomicPtr<Place> = AtomicPtr::new(ptr::null_mut());

static IN_OPERATION: AtomicBool = AtomicBool::new(false);
static INTERRUPTED: AtomicUsize = AtomicUsize::new(0);

fn take_place() -> Option<*mut Place> {
    let take = |use_number: u32| use_number.is_multiple_of(2).then_some(use_number + 1);
    let place = PLACES
        .iter()
        .find(|place| place.fetch_update(Acquire, Relaxed, take).is_ok());
    place.map(|place| ptr::from_ref(place).cast_mut())
}

unsafe fn give_back(place: *mut Place) {
    // SAFETY: the places are static.
    let use_number = unsafe { &*place }.fetch_add(1, Release);
    assert_eq!(use_number % 2, 1, "reclaimed twice");
}

/// Protects the linked place and replaces it. The place has to outlast `meanwhile`.
fn operate(meanwhile: impl FnOnce()) {
    let mut hazard = HazardPointer::try_new_in(&DOMAIN).unwrap();
    // SAFETY: the link always holds a place, and the places are static.
    let seen = unsafe { &*hazard.protect(&LINK) };
    let use_number = seen.load(Relaxed);
    if let Some(new) = take_place() {
        // SAFETY: the swap unlinks the old place, and the deleter suits it.
        unsafe { DOMAIN.try_retire(Retired::new(LINK.swap(new, AcqRel), give_back)) }.unwrap();
    }
    meanwhile();
    assert!(use_number % 2 == 1 && seen.load(Relaxed) == use_number);
}

extern "C" fn handle(_: libc::c_int) {
    let requests = MEMORY.requests.load(Relaxed);
    operate(|| {});
    assert_eq!(MEMORY.requests.load(Relaxed), requests);
    INTERRUPTED.fetch_add(IN_OPERATION.load(Relaxed).into(), Relaxed);
}

/// Runs `work` with the handler installed, and checks that no place was lost.
fn with_handler(work: impl FnOnce()) {
    DOMAIN.reserve(2, PLACES.len()).unwrap();
    LINK.store(take_place().unwrap(), Release);
    // SAFETY: the handler is async-signal-safe unless the test fails.
    let previous = unsafe { libc::signal(libc::SIGUSR1, handle as *const () as usize) };
    assert_ne!(previous, libc::SIG_ERR);
    work();
    DOMAIN.reclaim();
    let in_use = PLACES.iter().filter(|place| place.load(Relaxed) % 2 == 1);
    assert_eq!(in_use.count(), 1);
    assert_eq!(
        (DOMAIN.stats().pending, DOMAIN.stats().slots_in_use),
        (0, 0)
    );
}

#[test]
fn signals_arrive_at_random_instructions() {
    let churn = |enough: &dyn Fn() -> bool| {
        while !enough() {
            IN_OPERATION.store(true, Relaxed);
            (0..8).for_each(|_| operate(|| {}));
            IN_OPERATION.store(false, Relaxed);
            operate(|| DOMAIN.reclaim());
        }
    };
    let test = || {
        let signals = depth(300);
        let enough = || INTERRUPTED.load(Relaxed) >= signals;
        // SAFETY: it takes no arguments and cannot fail.
        let this_thread = unsafe { libc::pthread_self() } as usize;
        thread::scope(|scope| {
            scope.spawn(|| {
                while !enough() {
                    // SAFETY: the target outlives the scope.
                    unsafe { libc::pthread_kill(this_thread as _, libc::SIGUSR1) };
                    thread::sleep(Duration::from_micros(20));
                }
            });
            assert_eq!(HEAP.allocations_in(|| churn(&enough)), 0);
        });
    };
    alone(|| with_handler(test));
}

#[test]
#[cfg(hazptr_hooks)]
fn a_signal_arrives_before_each_step_in_turn() {
    let interrupt_at = |target: usize| {
        let mut step = 0;
        let maybe_raise = || {
            step += 1;
            if step == target {
                // SAFETY: the signal has a handler.
                assert_eq!(unsafe { libc::raise(libc::SIGUSR1) }, 0);
            }
        };
        hazptr_testkit::steps::at_each_step(maybe_raise, || operate(|| DOMAIN.reclaim()));
        step >= target
    };
    alone(|| {
        with_handler(|| {
            IN_OPERATION.store(true, Relaxed);
            let steps = (1..).take_while(|&target| interrupt_at(target)).count();
            assert!(steps > 20 && INTERRUPTED.load(Relaxed) == steps);
        });
    });
}
