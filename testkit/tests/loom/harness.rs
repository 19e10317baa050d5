//! Runs a model, and races threads inside it.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::{array, mem};

use hazptr_core::sync::AtomicUsize;
use hazptr_core::sync::model::set_exploring;
use hazptr_core::{Domain, HazardPointer};
use hazptr_testkit::keep_busy;
use loom::thread;

use crate::{heap, value};

/// Runs `body` in every execution with up to two preemptions, and returns its distinct results.
///
/// The slots of a [`race`] start out busy, and so skip their fence, unless `body` calls
/// `use_fences`. When `body` returns, one
/// `reclaim` has to leave no garbage and no live [`Value`](value::Value).
pub(crate) fn model<R: Ord + Send + 'static>(
    body: impl Fn() -> R + Send + Sync + 'static,
) -> BTreeSet<R> {
    model_with(2, body)
}

/// As [`model`], with this many preemptions unless `LOOM_MAX_PREEMPTIONS` asks for more.
pub(crate) fn model_with<R: Ord + Send + 'static>(
    preemptions: usize,
    body: impl Fn() -> R + Send + Sync + 'static,
) -> BTreeSet<R> {
    cold_model(preemptions, move || {
        drop(HazardPointer::new());
        body()
    })
}

thread_local!(static BUSY_SLOTS: Cell<usize> = const { Cell::new(0) });

/// Sets how many slots of each racer start out busy in this execution. The default is all three.
pub(crate) fn set_busy_slots(count: usize) {
    BUSY_SLOTS.set(count);
}

/// As [`model_with`], in a process that has not yet used a hazard pointer.
pub(crate) fn cold_model<R: Ord + Send + 'static>(
    preemptions: usize,
    body: impl Fn() -> R + Send + Sync + 'static,
) -> BTreeSet<R> {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.max(Some(preemptions));
    builder.max_branches = builder.max_branches.max(20_000);

    let results = Arc::new(Mutex::new((0, BTreeSet::new())));
    let shared = Arc::clone(&results);
    builder.check(move || {
        let domain = Domain::global();
        value::forget_all();
        set_busy_slots(3);
        let result = heap::without_reuse(&body);
        set_exploring(false);
        domain.reclaim();
        assert_eq!(value::live(), 0, "values have leaked");
        assert_eq!(domain.stats().pending, 0, "garbage is left");

        let (executions, results) = &mut *shared.lock().unwrap();
        *executions += 1;
        results.insert(result);
    });
    let (executions, results) = mem::take(&mut *results.lock().unwrap());
    println!("{executions} executions");
    results
}

/// Runs each closure on a thread of its own, and returns their results.
///
/// The threads register before the race and exit after it, so that all of loom's effort goes into
/// the closures.
pub(crate) fn race<R, const N: usize>(racers: [&dyn Fn() -> R; N]) -> [R; N] {
    race_all(&racers).try_into().ok().expect("one result each")
}

/// As [`race`], for a number of threads that is not a constant.
pub(crate) fn race_all<R>(racers: &[&dyn Fn() -> R]) -> Vec<R> {
    let was_exploring = set_exploring(false);
    let (main, arrived) = (thread::current(), Cell::new(0));
    let start = AtomicUsize::new(0);
    // A plain counter, which orders nothing in the model. The last to arrive wakes `main`.
    let meet = || {
        arrived.set(arrived.get() + 1);
        if arrived.get() % racers.len() == 0 {
            set_exploring(false);
            main.unpark();
        }
        thread::park();
    };
    let run = |index: usize| {
        drop(HazardPointer::new());
        (HazardPointer::many::<3>().iter_mut().take(BUSY_SLOTS.get())).for_each(keep_busy);
        meet();
        // A conflict at the very start has loom try each thread first.
        start.fetch_add(1, Relaxed);
        let result = catch(racers[index]);
        meet();
        result
    };
    let results = scope(racers.len(), &run, |threads| {
        for exploring in [true, false] {
            thread::park();
            set_exploring(exploring);
            threads.iter().for_each(thread::Thread::unpark);
        }
    });
    set_exploring(was_exploring);
    results
}

/// As [`race`], but each thread's registration and exit are part of the race.
pub(crate) fn race_from_birth<R, const N: usize>(racers: [&dyn Fn() -> R; N]) -> [R; N] {
    alongside(racers, || {})
}

/// As [`race_from_birth`], with this thread in the race too.
pub(crate) fn alongside<R, const N: usize>(
    racers: [&dyn Fn() -> R; N],
    here: impl FnOnce(),
) -> [R; N] {
    let start = AtomicUsize::new(0);
    let run = |index: usize| {
        start.fetch_add(1, Relaxed);
        catch(racers[index])
    };
    let mut results = scope(N, &run, |_| here()).into_iter();
    array::from_fn(|_| results.next().expect("one result each"))
}

/// Calls `run` on `count` threads and `meanwhile` on this one, then joins the threads.
fn scope<R>(
    count: usize,
    run: &dyn Fn(usize) -> std::thread::Result<R>,
    meanwhile: impl FnOnce(&[thread::Thread]),
) -> Vec<R> {
    let results: Vec<_> = (0..count).map(|_| Cell::new(None)).collect();
    let task: &dyn Fn(usize) = &|index| results[index].set(Some(run(index)));
    // SAFETY: loom runs all its threads on one real thread, and ours are joined below.
    let task: &'static (dyn Fn(usize) + Sync) = unsafe { mem::transmute(task) };
    let handles: Vec<_> = (0..count)
        .map(|index| {
            thread::Builder::new()
                .stack_size(STACK_WORDS)
                .spawn(move || task(index))
                .unwrap()
        })
        .collect();
    let threads: Vec<_> = handles.iter().map(|each| each.thread().clone()).collect();
    let own = catch(|| meanwhile(&threads));
    for handle in handles {
        handle.join().unwrap();
    }
    let results = own.and_then(|()| results.iter().filter_map(Cell::take).collect());
    results.unwrap_or_else(|panic| panic::resume_unwind(panic))
}

/// Holds a panic back until the other threads have ended. Loom would unwind them outside the
/// model, where their destructors abort the process.
fn catch<R>(work: impl FnOnce() -> R) -> std::thread::Result<R> {
    panic::catch_unwind(AssertUnwindSafe(work))
}

/// Loom's default has no room to print a backtrace.
const STACK_WORDS: usize = 1 << 15;

/// Runs `work` as if it were one atomic step: loom preempts the thread only before it.
pub(crate) fn in_one_step<R>(work: impl FnOnce() -> R) -> R {
    AtomicUsize::new(0).store(0, Relaxed);
    let was_exploring = set_exploring(false);
    let result = work();
    set_exploring(was_exploring);
    result
}

/// Reclaims all that can be, at a fraction of the cost in executions of a scan that may be
/// preempted.
pub(crate) fn reclaim_in_one_step() {
    in_one_step(|| Domain::global().reclaim());
}

/// Has every retirement to the global domain run a scan, so that reclamation races too.
pub(crate) fn scan_at_every_retirement() {
    set_count(Domain::global(), 1);
}

pub(crate) fn set_count(domain: &Domain, count: usize) {
    let mut policy = domain.policy();
    policy.count = count;
    domain.set_policy(policy).unwrap();
}
