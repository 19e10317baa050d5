//! Scans, `reclaim`, cohorts and exiting threads against each other.

use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering::Relaxed;

use hazptr_core::sync::{AtomicBool, UnsafeCell};
use hazptr_core::{Cohort, Domain, HazardPointer, Retired, pool};

use crate::harness::{
    alongside, model, model_with, race, race_from_birth, scan_at_every_retirement, set_count,
};
use crate::link::Link;
use crate::value::{self, Value};

/// Notes that a destructor has run. Loom fails a look at it that the destructor does not happen
/// before.
struct Witness {
    dropped: UnsafeCell<bool>,
    step: AtomicBool,
}

struct Watched<'a>(&'a Witness);

impl Witness {
    fn new() -> Self {
        Self {
            dropped: UnsafeCell::new(false),
            step: AtomicBool::new(false),
        }
    }

    fn object(&self) -> Retired {
        Retired::pooled(pool::alloc(Watched(self)))
    }

    fn assert_dropped(&self) {
        // A conflict with the destructor, so that loom tries to stop a thread inside it.
        self.step.load(Relaxed);
        // SAFETY: loom checks the access.
        assert!(self.dropped.with(|dropped| unsafe { *dropped }));
    }
}

impl Drop for Watched<'_> {
    fn drop(&mut self) {
        self.0.step.store(true, Relaxed);
        // SAFETY: loom checks the access.
        self.0
            .dropped
            .with_mut(|dropped| unsafe { *dropped = true });
    }
}

pub(crate) fn retire(domain: &Domain, object: Retired) {
    // SAFETY: the objects of these models are never shared, and are reclaimed before they end.
    unsafe { domain.retire_object(object) };
}

pub(crate) fn value() -> Retired {
    Retired::pooled(pool::alloc(Value::new(0)))
}

fn memory() -> Retired {
    Retired::pooled_memory(pool::alloc(0_u64))
}

#[test]
fn each_of_two_reclaims_returns_after_the_destructor() {
    model(|| {
        let (domain, witness) = (Domain::global(), Witness::new());
        retire(domain, witness.object());
        let reclaim = || {
            domain.reclaim();
            witness.assert_dropped();
        };
        race([&reclaim, &reclaim]);
    });
}

#[test]
fn reclaim_waits_for_an_object_that_a_scan_has_claimed() {
    model_with(1, || {
        let (domain, witness) = (Domain::new(), Witness::new());
        set_count(&domain, 2);
        retire(&domain, witness.object());
        let reclaim = || {
            domain.reclaim();
            witness.assert_dropped();
        };
        // The second retirement may refill the cell that `reclaim` is looking at.
        let scan = || {
            retire(&domain, value());
            retire(&domain, value());
        };
        race([&reclaim, &scan]);
    });
}

#[test]
fn two_sweeps_free_bare_memory_once() {
    model_with(1, || {
        let domain = Domain::global();
        (0..3).for_each(|_| retire(domain, memory()));
        race([&|| domain.reclaim(), &|| domain.reclaim()]);
        assert_eq!(domain.stats().reclaimed, 3);
    });
}

#[test]
fn the_owner_refills_cells_that_another_thread_sweeps() {
    for object in [value, memory] {
        model(move || {
            let domain = Domain::global();
            set_count(domain, 100);
            // Three objects pass the end of the first chunk.
            let fill = || (0..3).for_each(|_| retire(domain, object()));
            race([&fill, &|| domain.reclaim()]);
            assert_eq!(domain.stats().retired, 3);
        });
    }
}

#[test]
fn a_late_sweep_spares_the_next_tenant_of_a_cell() {
    model(|| {
        scan_at_every_retirement();
        let link = Link::new();
        let write = || {
            link.replace(1);
            let guard = link.guard();
            link.replace(2);
            assert_eq!(guard.get(), 1);
        };
        race([&write, &|| Domain::global().reclaim()]);
    });
}

#[test]
fn two_threads_grow_a_shared_list() {
    model(|| {
        let domain = Domain::new();
        set_count(&domain, 100);
        let fill = || retire(&domain, value());
        race([&fill, &|| (0..2).for_each(|_| fill())]);
        assert_eq!(domain.stats().pending, 3);
        drop(domain);
        assert_eq!(value::live(), 0);
    });
}

#[test]
fn two_threads_race_for_the_last_reserved_slot_and_cell() {
    let winners = model_with(3, || {
        let domain = Domain::new();
        // One chunk of each, which under loom holds two.
        domain.reserve(1, 1).unwrap();
        let _first = HazardPointer::try_new_in(&domain).unwrap();
        // SAFETY: the object was never shared.
        unsafe { domain.try_retire(value()) }.unwrap();

        let (hazards, refused) = (RefCell::new(Vec::new()), Cell::new(None));
        let take = || {
            let hazard = HazardPointer::try_new_in(&domain);
            hazards.borrow_mut().extend(hazard);
            // SAFETY: the object was never shared.
            let result = unsafe { domain.try_retire(value()) };
            result.map_err(|object| refused.set(Some(object))).is_ok()
        };
        let winners = race([&take, &take]);
        assert_eq!(hazards.borrow().len(), 1);
        retire(&domain, refused.take().unwrap());
        winners
    });
    assert_eq!(winners, [[false, true], [true, false]].into());
}

#[test]
fn a_cohorts_drop_returns_after_a_destructor_that_a_scan_runs() {
    model_with(3, || {
        let (cohort, witness) = (Cohort::new(), Witness::new());
        // SAFETY: the object was never shared.
        unsafe { cohort.retire(witness.object()) };
        let cohort = Cell::new(Some(cohort));
        let end = || {
            drop(cohort.take());
            witness.assert_dropped();
        };
        race([&end, &|| Domain::global().reclaim()]);
    });
}

#[test]
fn a_cohorts_drop_spares_a_stranger_in_its_members_cell() {
    model(|| {
        let (link, cohort, witness) = (Link::new(), Cohort::new(), Witness::new());
        set_count(Domain::global(), 100);
        // SAFETY: the object was never shared.
        unsafe { cohort.retire(witness.object()) };
        let cohort = Cell::new(Some(cohort));
        let end = || {
            drop(cohort.take());
            witness.assert_dropped();
        };
        alongside([&end], || {
            // This scan frees the member's cell and rewinds the list, so the next object takes it.
            let other = Cohort::new();
            // SAFETY: the object was never shared.
            unsafe { other.retire_and_scan(value()) };
            let guard = link.guard();
            link.replace(1);
            assert_eq!(guard.get(), 0);
        });
    });
}

#[test]
fn a_cohort_collects_from_every_thread() {
    model(|| {
        let cohort = Cohort::new();
        // SAFETY: the object was never shared.
        let join = || unsafe { cohort.retire(value()) };
        race_from_birth([&join, &join]);
        drop(cohort);
        assert_eq!(value::live(), 0);
    });
}

#[test]
fn a_scan_adopts_the_garbage_of_a_thread_that_exits() {
    let left = model(|| {
        let link = Link::new();
        alongside([&|| link.replace(1)], || {
            let guard = link.guard();
            scan_at_every_retirement();
            // SAFETY: the object was never shared.
            unsafe { Domain::global().retire_object(value()) };
            set_count(Domain::global(), 100);
            guard.get();
        });
        value::live() - 1
    });
    assert_eq!(left, [0, 1].into(), "adopted in some executions");
}

#[test]
fn a_new_thread_inherits_the_list_of_one_that_exits() {
    model(|| {
        set_count(Domain::global(), 100);
        let fill = || retire(Domain::global(), value());
        race_from_birth([&fill, &fill]);
        assert_eq!(Domain::global().stats().pending, 2);
    });
}
