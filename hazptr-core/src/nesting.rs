//! Runs sweeps whose destructors may panic or call back in.
//!
//! A destructor may retire, reclaim or drop a container, and so start a sweep inside a sweep. A
//! nested sweep does not wait, as it might wait for itself. The exception is a cohort's drop inside
//! others, whose members no outer sweep can be running. Past a small depth a sweep is left to an
//! outer one, so a chain of any length needs little stack.

use crate::Domain;
use crate::cohort::Members;
use crate::list::{Kind, Wait};

/// Work that is put off when sweeps are nested too deeply.
#[cfg_attr(not(feature = "std"), allow(dead_code))]
pub(crate) enum Job {
    Reclaim,
    Drain(Members),
}

pub(crate) use imp::sweep;

/// Runs a scan of lists of one kind.
pub(crate) fn scan(domain: &Domain, kind: Kind, mut scan: impl FnMut()) {
    match kind {
        Kind::Memory => scan(),
        Kind::Destructor => sweep(domain, Job::Reclaim, &mut |_: Wait| scan()),
    }
}

#[cfg(feature = "std")]
mod imp {
    use core::any::Any;
    use core::cell::{Cell, RefCell};
    use core::mem::ManuallyDrop;
    use core::{iter, ptr};
    use std::boxed::Box;
    use std::panic::{self, AssertUnwindSafe};
    use std::vec::Vec;

    use super::{Domain, Job, Members, Wait};
    use crate::sync::{LOOM, per_thread};

    /// Deeper nesting finishes more drops before they return, and needs more stack.
    const MAX_DEPTH: usize = 4;

    /// It has no destructor, so it works at any point in a thread's life.
    struct Nesting {
        innermost: Cell<*const Sweep<'static>>,
        drains: ManuallyDrop<RefCell<Vec<Members>>>,
    }

    per_thread! {
        static NESTING: Nesting = Nesting {
            innermost: Cell::new(ptr::null()),
            drains: ManuallyDrop::new(RefCell::new(Vec::new())),
        };
    }

    /// A sweep that this thread is running.
    struct Sweep<'a> {
        domain: &'a Domain,
        /// Whether a deeper sweep has left it a scan of the whole domain.
        reclaim: Cell<bool>,
        /// Whether it has run nothing but the members of dropped cohorts.
        only_drains: Cell<bool>,
        outer: Option<&'a Self>,
    }

    type Panic = Box<dyn Any + Send>;

    /// Runs `work` to its end, or else has an outer sweep do `job`. `work` is told whether it may
    /// wait. If destructors panic, the others still run and the first panic then goes on.
    pub(crate) fn sweep(domain: &Domain, job: Job, work: &mut dyn FnMut(Wait)) {
        let mut panic = None;
        NESTING.with(|nesting| {
            let innermost = nesting.innermost.get();
            // SAFETY: it is null, or a sweep further up this stack, which withdraws it at its end.
            let outer: Option<&Sweep<'_>> = unsafe { innermost.as_ref() };
            let outer_sweeps = || iter::successors(outer, |sweep| sweep.outer);
            let is_drain = matches!(job, Job::Drain(_));
            if outer_sweeps().count() >= MAX_DEPTH {
                // Only a sweep of the same domain knows that the domain will still be there.
                let heir = outer_sweeps().filter(|sweep| ptr::eq(sweep.domain, domain));
                match (job, heir.last()) {
                    (Job::Drain(members), _) => return nesting.drains.borrow_mut().push(members),
                    (Job::Reclaim, Some(heir)) => return heir.reclaim.set(true),
                    (Job::Reclaim, None) => {}
                }
            }
            let this = Sweep {
                domain,
                reclaim: Cell::new(false),
                only_drains: Cell::new(is_drain),
                outer,
            };
            nesting.innermost.set(ptr::from_ref(&this).cast());
            let _withdraw = SetOnDrop(&nesting.innermost, innermost);
            let may_wait = outer_sweeps().all(|outer| is_drain && outer.only_drains.get());
            let wait = if may_wait { Wait::Yes } else { Wait::No };
            finish(&mut panic, &mut || work(wait));
            finish(&mut panic, &mut || nesting.catch_up(&this));
        });
        // A second panic during unwinding would abort. The hook has reported it already.
        if let Some(panic) = panic
            && !std::thread::panicking()
        {
            panic::resume_unwind(panic);
        }
    }

    impl Nesting {
        /// Does what deeper sweeps have left to `sweep`. Cohorts fall to the outermost one.
        fn catch_up(&self, sweep: &Sweep<'_>) {
            let is_outermost = sweep.outer.is_none();
            loop {
                // It stays listed until it is done, in case a destructor panics.
                let next = self.drains.borrow().first().copied();
                if is_outermost && let Some(members) = next {
                    members.drain(Wait::No);
                    self.drains.borrow_mut().swap_remove(0);
                } else if sweep.reclaim.take() {
                    let again_after_a_panic = SetOnDrop(&sweep.reclaim, true);
                    sweep.only_drains.set(false);
                    sweep.domain.scan_all(Wait::No);
                    core::mem::forget(again_after_a_panic);
                } else {
                    break;
                }
            }
            if is_outermost {
                self.drains.take();
            }
        }
    }

    struct SetOnDrop<'a, T: Copy>(&'a Cell<T>, T);

    impl<T: Copy> Drop for SetOnDrop<'_, T> {
        fn drop(&mut self) {
            self.0.set(self.1);
        }
    }

    /// Repeats `work` until it returns. Each panic has used up the object that caused it.
    fn finish(first: &mut Option<Panic>, work: &mut dyn FnMut()) {
        if LOOM {
            // Loom reports what it finds by panicking.
            return work();
        }
        while let Err(panic) = panic::catch_unwind(AssertUnwindSafe(&mut *work)) {
            match first {
                None => *first = Some(panic),
                // A payload's own destructor may panic too.
                Some(_) => core::mem::forget(panic::catch_unwind(AssertUnwindSafe(|| drop(panic)))),
            }
        }
    }
}

#[cfg(not(feature = "std"))]
mod imp {
    use super::{Domain, Job, Wait};

    /// With no thread-local state, any sweep may be a nested one.
    pub(crate) fn sweep(_: &Domain, _: Job, work: &mut dyn FnMut(Wait)) {
        work(Wait::No);
    }
}
