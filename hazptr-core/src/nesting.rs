//! Runs sweeps whose destructors may panic or call back in.
//!
//! A destructor may retire, reclaim or drop a container, and so start a sweep inside a sweep. A
//! nested sweep never waits, as it might wait for itself. Past a small depth it is left to the
//! outermost one, so a chain of any length needs little stack.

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
    use std::boxed::Box;
    use std::panic::{self, AssertUnwindSafe};
    use std::vec::Vec;

    use super::{Domain, Job, Members, Wait};
    use crate::sync::{LOOM, per_thread};

    /// Deeper nesting finishes more drops before they return, and needs more stack.
    const MAX_DEPTH: usize = 4;

    /// It has no destructor, so it works at any point in a thread's life.
    struct Nesting {
        depth: Cell<usize>,
        reclaim: Cell<bool>,
        drains: ManuallyDrop<RefCell<Vec<Members>>>,
    }

    per_thread! {
        static NESTING: Nesting = Nesting {
            depth: Cell::new(0),
            reclaim: Cell::new(false),
            drains: ManuallyDrop::new(RefCell::new(Vec::new())),
        };
    }

    type Panic = Box<dyn Any + Send>;

    /// Runs `work` to its end, or else has the outermost sweep do `job`. `work` is told whether it
    /// may wait. If destructors panic, the others still run and the first panic then goes on.
    pub(crate) fn sweep(domain: &Domain, job: Job, work: &mut dyn FnMut(Wait)) {
        let mut panic = None;
        NESTING.with(|nesting| {
            let depth = nesting.depth.get();
            if depth == MAX_DEPTH {
                return match job {
                    Job::Reclaim => nesting.reclaim.set(true),
                    Job::Drain(members) => nesting.drains.borrow_mut().push(members),
                };
            }
            nesting.depth.set(depth + 1);
            finish(&mut panic, &mut || {
                work(if depth == 0 { Wait::Yes } else { Wait::No })
            });
            if depth == 0 {
                finish(&mut panic, &mut || nesting.catch_up(domain));
            }
            nesting.depth.set(depth);
        });
        // A second panic during unwinding would abort. The hook has reported it already.
        if let Some(panic) = panic
            && !std::thread::panicking()
        {
            panic::resume_unwind(panic);
        }
    }

    impl Nesting {
        fn catch_up(&self, domain: &Domain) {
            loop {
                // It stays listed until it is done, in case a destructor panics.
                let next = self.drains.borrow().first().copied();
                if let Some(members) = next {
                    members.drain(Wait::No);
                    self.drains.borrow_mut().swap_remove(0);
                } else if self.reclaim.take() {
                    let again = SetOnPanic(&self.reclaim);
                    domain.scan_all(Wait::No);
                    core::mem::forget(again);
                } else {
                    return drop(self.drains.take());
                }
            }
        }
    }

    struct SetOnPanic<'a>(&'a Cell<bool>);

    impl Drop for SetOnPanic<'_> {
        fn drop(&mut self) {
            self.0.set(true);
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
