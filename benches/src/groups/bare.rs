//! The reclamation schemes themselves, with no container around them.

use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crossbeam_epoch as epoch;
use hazptr_core::{Domain, HazardPointer};
use seize::Guard as _;

use crate::options::Options;
use crate::plan::{Figures, Group, Row};
use crate::timing::{self, Lineup, Worker};

/// What the shared object holds in a workload that only reads.
pub(crate) const VALUE: u64 = 7;

/// Repeats `load`, which has to find [`VALUE`] each time.
#[inline(always)]
pub(crate) fn read(worker: &mut Worker<'_>, mut load: impl FnMut() -> u64) {
    read_pinned(worker, || (), |()| load());
}

/// A read can take less time than a turn of the loop, so each turn makes several.
#[inline(always)]
fn read_pinned<P>(
    worker: &mut Worker<'_>,
    pin: impl FnMut() -> P,
    mut load: impl FnMut(&P) -> u64,
) {
    const READS: u64 = 8;
    let sum = worker.run_pinned(pin, |pin, _| {
        let mut sum = 0;
        for _ in 0..READS {
            sum += load(pin);
        }
        sum
    });
    worker.count_each_as(READS);
    assert_eq!(sum, VALUE * worker.operations(), "a read was wrong");
}

/// A value that is never replaced or freed.
pub(crate) struct HaphazardCell(haphazard::AtomicPtr<u64>);

impl HaphazardCell {
    pub(crate) fn new() -> Self {
        Self(Box::new(VALUE).into())
    }

    #[inline(always)]
    pub(crate) fn load(&self, hazard: &mut haphazard::HazardPointer<'static>) -> u64 {
        *self.0.safe_load(hazard).unwrap()
    }
}

fn boxed(value: u64) -> *mut u64 {
    Box::into_raw(Box::new(value))
}

fn rows(name: &str, options: &Options) -> Vec<Row> {
    let row = |threads| Row::new(name).threads(threads).figures(Figures::Cost);
    options.threads_with_cores().map(row).collect()
}

pub(crate) fn protect(options: &Options) -> Group {
    Group {
        name: "protect",
        title: "Protecting a pointer",
        about: "Each operation takes a hazard pointer or a pin, reads through a shared pointer and \
                lets go. \"Kept\" reuses one hazard pointer, and \"batch pin\" holds a pin over 512 reads.",
        jobs: vec![timing::job(rows("protect", options), enlist_protect)],
    }
}

pub(crate) fn enlist_protect(lineup: &mut Lineup<'_>) {
    let link = || AtomicPtr::new(boxed(VALUE));
    lineup.add_shared("hazptr", link(), |link, worker| {
        // SAFETY: the box is never freed.
        read(worker, || unsafe { *HazardPointer::new().protect(link) });
    });
    lineup.add_shared("hazptr, kept", link(), |link, worker| {
        let mut hazard = HazardPointer::new();
        // SAFETY: the box is never freed.
        read(worker, || unsafe { *hazard.protect(link) });
    });
    lineup.add_shared("haphazard", HaphazardCell::new(), |cell, worker| {
        read(worker, || cell.load(&mut haphazard::HazardPointer::new()));
    });
    lineup.add_shared("haphazard, kept", HaphazardCell::new(), |cell, worker| {
        let mut hazard = haphazard::HazardPointer::new();
        read(worker, || cell.load(&mut hazard));
    });
    let shared = (seize::Collector::new(), link());
    lineup.add_shared("seize", shared, |(collector, link), worker| {
        // SAFETY: the box is never freed.
        read(worker, || unsafe {
            *collector.enter().protect(link, Acquire)
        });
    });

    let link = || epoch::Atomic::new(VALUE);
    lineup.add_shared("crossbeam-epoch", link(), |link, worker| {
        // SAFETY: the box is never freed.
        read(worker, || unsafe {
            *link.load(Acquire, &epoch::pin()).deref()
        });
    });
    lineup.add_shared("crossbeam-epoch, batch pin", link(), |link, worker| {
        // SAFETY: the box is never freed.
        let load = |pin: &_| unsafe { *link.load(Acquire, pin).deref() };
        read_pinned(worker, epoch::pin, load);
    });
}

pub(crate) fn retire(options: &Options) -> Group {
    Group {
        name: "retire",
        title: "Retiring an object",
        about: "Each thread swaps a new box into a link of its own and retires the old one. The \
                time includes the allocation, the scans and the frees.",
        jobs: vec![timing::job(rows("retire", options), enlist_retire)],
    }
}

pub(crate) fn enlist_retire(lineup: &mut Lineup<'_>) {
    lineup.add_shared("hazptr", (), |(), worker| {
        // SAFETY: `replace` hands over a box that it has unlinked.
        replace(worker, |old| unsafe { Domain::global().retire(old) });
    });
    lineup.add_shared("haphazard", (), |(), worker| {
        replace(worker, |old| {
            // SAFETY: `replace` hands over a box that it has unlinked.
            unsafe { haphazard::Domain::global().retire_ptr::<u64, Box<u64>>(old) };
        });
    });
    lineup.add_shared("seize", seize::Collector::new(), |collector, worker| {
        // SAFETY: `replace` hands over a box that it has unlinked.
        replace(worker, |old| unsafe {
            collector.retire(old, seize::reclaim::boxed)
        });
    });
    lineup.add_shared("crossbeam-epoch", (), |(), worker| {
        // SAFETY: `replace` hands over a box that it has unlinked.
        replace(worker, |old| unsafe {
            epoch::pin().defer_destroy(old.cast_const().into())
        });
    });
}

/// Swaps numbered boxes through a link, and checks that each comes out intact and in turn.
#[inline(always)]
fn replace(worker: &mut Worker<'_>, retire: impl Fn(*mut u64)) {
    let (link, mut number) = (AtomicPtr::new(boxed(0)), 0);
    let steps = worker.run(|_| {
        number += 1;
        let old = link.swap(boxed(number), AcqRel);
        // SAFETY: the box is this thread's until it is retired.
        let step = number - unsafe { *old };
        retire(old);
        step
    });
    assert_eq!(steps, worker.operations(), "a box was overwritten");
    retire(link.into_inner());
}
