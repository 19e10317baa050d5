//! Models that are wrong on purpose, to show that the others can fail.

use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use hazptr_core::sync::{AtomicPtr, AtomicU64};
use hazptr_core::{Domain, HazardPointer, Retired, pool};

use crate::harness::{model, model_with, race};
use crate::link::Link;
use crate::orders::{Operation, assert_some_order};
use crate::value::Value;

/// Protects what `link` holds, without the validating load.
fn announce_only<T>(hazard: &mut HazardPointer, link: &AtomicPtr<T>) -> *mut T {
    let node = link.load(Acquire);
    hazard.announce(node);
    node
}

#[test]
#[should_panic = "read of a reclaimed value"]
fn a_read_without_validation_fails() {
    model(|| {
        let link = Link::new();
        let read = || {
            let mut hazard = HazardPointer::new();
            // SAFETY: unsound in the model, where reclaimed memory stays allocated.
            unsafe { (*announce_only(&mut hazard, &link.ptr)).get() }
        };
        race([&read, &|| link.replace_and_reclaim(1)]);
    });
}

#[test]
#[should_panic = "index out of bounds"]
fn an_atomic_in_freed_memory_fails() {
    model(|| {
        let node = pool::alloc(AtomicU64::new(0));
        // SAFETY: unsound in the model, where freed memory stays allocated.
        unsafe {
            pool::free(node);
            (*node).load(Relaxed)
        }
    });
}

#[test]
#[should_panic = "Causality violation"]
fn a_load_that_only_happens_to_precede_the_free_fails() {
    model(|| {
        let link = AtomicPtr::new(pool::alloc(AtomicU64::new(0)));
        let read = || {
            let mut hazard = HazardPointer::new();
            // SAFETY: unsound in the model, where reclaimed memory stays allocated.
            if let Some(node) = unsafe { hazard.protect(&link).as_ref() } {
                hazard.reset();
                node.load(Relaxed);
            }
        };
        let write = || {
            let old = link.swap(std::ptr::null_mut(), AcqRel);
            // SAFETY: the node is from the pool, and has just been unlinked.
            unsafe { Domain::global().retire_object(Retired::pooled_memory(old)) };
            Domain::global().reclaim();
        };
        race([&read, &write]);
    });
}

#[test]
#[should_panic = "Causality violation"]
fn a_read_after_the_reset_fails() {
    model(|| {
        let link = Link::new();
        let read = || {
            let mut hazard = HazardPointer::new();
            let value = hazard.protect(&link.ptr);
            hazard.reset();
            // SAFETY: unsound in the model. No step lies between the reset and this read, so only
            // the lack of an ordering gives it away.
            unsafe { (*value).get() }
        };
        race([&read, &|| link.replace_and_reclaim(1)]);
    });
}

#[test]
#[should_panic = "Causality violation"]
fn a_relaxed_publication_fails_even_behind_a_protect() {
    model(|| {
        let link = Link::new();
        let publish = || {
            let new = pool::alloc(Value::new(1));
            let _old = link.guard();
            let old = link.ptr.swap(new, Relaxed);
            // SAFETY: the node is from the pool, and has just been unlinked.
            unsafe { Domain::global().retire_object(Retired::pooled(old)) };
            1
        };
        race([&|| link.read(), &publish]);
    });
}

#[test]
#[should_panic = "freed twice"]
fn a_double_free_fails() {
    model(|| {
        let node = pool::alloc(0_u64);
        // SAFETY: unsound in the model, where freed memory stays allocated.
        (0..2).for_each(|_| unsafe { pool::free(node) });
    });
}

#[test]
#[should_panic = "values have leaked"]
fn a_leak_fails() {
    model(|| std::mem::forget(Value::new(0)));
}

#[test]
#[should_panic = "no sequential order"]
fn a_lost_update_fails() {
    #[derive(Clone, Copy, Debug)]
    struct Increment;

    impl Operation<u64> for Increment {
        fn apply(self, count: &mut u64) -> Option<u64> {
            Some(std::mem::replace(count, *count + 1))
        }
    }

    model(|| {
        let link = Link::new();
        let increment = || vec![Some(link.replace(link.read() + 1) - 1)];
        let results = race([&increment, &increment]);
        assert_some_order(
            &0,
            &[vec![Increment], vec![Increment]],
            &results,
            &link.read(),
        );
    });
}

#[test]
fn a_reader_is_preempted_for_a_writer_that_loads_first() {
    let seen = model_with(1, || {
        let (first, second, written) = (AtomicU64::new(0), AtomicU64::new(0), Cell::new(false));
        let read = || {
            [&first, &second].map(|word| {
                word.load(Relaxed);
                written.get()
            })
        };
        let write = || {
            second.store(second.load(Relaxed) + 1, Relaxed);
            written.set(true);
            [true; 2]
        };
        race([&read, &write])[0]
    });
    assert!(seen.contains(&[false, true]));
}
