//! Runs sweeps whose destructors may panic or call back in.
//!
//! A destructor may retire, reclaim or drop a container, and so start a sweep inside a sweep. A
//! nested sweep does not wait, as it might wait for itself. The exception is a cohort's drop inside
//! others, whose members no outer sweep can be running.
//!
//! A scan that a destructor's writes start leaves out what the scans around it have **taken up**, so
//! it meets only newer objects. Nesting then follows the user's own data. Past a small depth a sweep
//! is left to the outermost one of its domain, so a chain of any length needs little stack.

use crate::retire::list::List;
use crate::retire::lists::{Members, Target};

/// What a sweep is for, and what is done in its place if it is put off.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Job {
    Scan(Target),
    /// The drop of a cohort.
    Drain(Members),
}

/// Whether a sweep waits for objects that another thread is reclaiming.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Wait {
    No,
    Yes,
}

/// A sweep that is about to run.
#[cfg_attr(not(feature = "std"), allow(dead_code))]
pub(crate) struct Task<'a> {
    pub(crate) domain: *mut (),
    pub(crate) job: Job,
    /// Does the job. It is told whether it may wait.
    pub(crate) work: &'a dyn Fn(Wait),
    /// Does a job that a deeper sweep has left to this one.
    pub(crate) catch_up: &'a dyn Fn(Job),
    /// The stamp below which `work` sweeps a list, or zero.
    pub(crate) takes_up: &'a dyn Fn(&List) -> u64,
}

pub(crate) use imp::{is_sweeping, run, taken_up};

#[cfg(feature = "std")]
mod imp {
    use core::any::Any;
    use core::cell::{Cell, RefCell};
    use core::{iter, ptr};
    use std::boxed::Box;
    use std::panic::{self, AssertUnwindSafe};
    use std::vec::Vec;

    use hazptr_sync::{LOOM, per_thread};

    use super::{Job, List, Task, Wait};
    use crate::platform::Finally;

    /// Deeper nesting finishes more drops before they return, and needs more stack.
    const MAX_DEPTH: usize = 4;

    // It has no destructor, so it works at any point in a thread's life.
    per_thread! {
        static INNERMOST: Cell<*const Frame<'static>> = Cell::new(ptr::null());
    }

    /// A sweep that this thread is running.
    struct Frame<'a> {
        task: &'a Task<'a>,
        /// What deeper sweeps have left to it.
        put_off: RefCell<Vec<Job>>,
        /// Whether it has run nothing but the members of dropped cohorts.
        only_drains: Cell<bool>,
        outer: *const Frame<'static>,
    }

    /// This thread's sweeps, from the innermost. None may be kept beyond the current call.
    fn frames() -> impl Iterator<Item = &'static Frame<'static>> {
        // SAFETY: it is null, or a sweep further up this stack, which withdraws itself at its end.
        let follow = |frame: *const Frame<'static>| unsafe { frame.as_ref() };
        let innermost = follow(INNERMOST.with(Cell::get));
        iter::successors(innermost, move |frame| follow(frame.outer))
    }

    pub(crate) fn is_sweeping() -> bool {
        frames().next().is_some()
    }

    /// The stamp below which the sweeps that this thread is running take care of `list`.
    pub(crate) fn taken_up(list: &List) -> u64 {
        let limits = frames().map(|frame| (frame.task.takes_up)(list));
        limits.max().unwrap_or(0)
    }

    /// Runs `task` to its end, or else has an outer sweep do its job. If destructors panic, the others
    /// still run and the first panic then goes on.
    pub(crate) fn run(task: &Task<'_>) {
        // Only a sweep of the same domain knows that the domain will still be there.
        let is_of_the_domain = |frame: &&Frame<'_>| frame.task.domain == task.domain;
        if frames().count() >= MAX_DEPTH
            && let Some(outermost) = frames().filter(is_of_the_domain).last()
        {
            let mut jobs = outermost.put_off.borrow_mut();
            if jobs.last() != Some(&task.job) {
                jobs.push(task.job);
            }
            return;
        }
        let is_drain = matches!(task.job, Job::Drain(_));
        let may_wait = frames().all(|outer| is_drain && outer.only_drains.get());
        let wait = if may_wait { Wait::Yes } else { Wait::No };
        let frame = &Frame {
            task,
            put_off: RefCell::default(),
            only_drains: Cell::new(is_drain),
            outer: INNERMOST.with(Cell::get),
        };
        INNERMOST.with(|innermost| innermost.set(ptr::from_ref(frame).cast()));
        let _withdraw = Finally(|| INNERMOST.with(|innermost| innermost.set(frame.outer)));

        let mut panic = None;
        finish(&mut panic, &|| (task.work)(wait));
        loop {
            let Some(job) = frame.put_off.borrow_mut().pop() else {
                break;
            };
            if let Job::Scan(_) = job {
                frame.only_drains.set(false);
            }
            finish(&mut panic, &|| (task.catch_up)(job));
        }
        // A second panic during unwinding would abort. The hook has reported it already.
        if let Some(panic) = panic
            && !std::thread::panicking()
        {
            panic::resume_unwind(panic);
        }
    }

    /// Repeats `work` until it returns. Each panic has used up the object that caused it.
    fn finish(first: &mut Option<Box<dyn Any + Send>>, work: &dyn Fn()) {
        if LOOM {
            // Loom reports what it finds by panicking.
            return work();
        }
        while let Err(panic) = panic::catch_unwind(AssertUnwindSafe(work)) {
            match first {
                None => *first = Some(panic),
                Some(_) => discard(panic),
            }
        }
    }

    /// Drops a panic's payload, whose own destructor may panic too.
    pub(crate) fn discard(panic: Box<dyn Any + Send>) {
        core::mem::forget(panic::catch_unwind(AssertUnwindSafe(|| drop(panic))));
    }
}

#[cfg(feature = "std")]
pub(crate) use imp::discard;

/// With no thread-local state, any sweep may be a nested one.
#[cfg(not(feature = "std"))]
mod imp {
    use super::{List, Task, Wait};

    pub(crate) fn run(task: &Task<'_>) {
        (task.work)(Wait::No);
    }

    pub(crate) fn is_sweeping() -> bool {
        true
    }

    pub(crate) fn taken_up(_: &List) -> u64 {
        0
    }
}
