//! What these tests share.

use std::alloc::System;
use std::process::Output;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Condvar, Mutex, mpsc};
use std::time::Duration;
use std::{fs, thread};

use hazptr_core::{Domain, Guard, Policy};
use hazptr_test_plugin::{Item, Subject};
use hazptr_testkit::adapters::HashMapKind;
use hazptr_testkit::heap::Counting;
use hazptr_testkit::{Ledger, Watchdog, run_alone};

#[global_allocator]
pub(crate) static HEAP: Counting = Counting::new(System);

/// So many removals from a new container can afford a scan each, however slow the machine is.
pub(crate) const ALWAYS_PROMPT: u64 = 8;

/// As `ALWAYS_PROMPT`, for removals that each follow an insert. In a tree that scans too, for the leaf that it replaces.
pub(crate) fn always_prompt_after_inserts<C: Subject>() -> u64 {
    if C::NAME == "TreeMap" {
        ALWAYS_PROMPT / 2
    } else {
        ALWAYS_PROMPT
    }
}

/// Makes each `fn test<C: Subject>()` a test of every map and set that retires entries one by one.
macro_rules! for_each_keyed {
    ($($tests:tt)+) => {
        mod keyed {
            use super::*;
            hazptr_testkit::with_maps!(hazptr_testkit::stamp, $($tests)+);
            hazptr_testkit::with_sets!(hazptr_testkit::stamp, $($tests)+);
        }
    };
}

/// Makes each `fn test<C: Subject>()` a test of every container that gives guards.
macro_rules! for_each_guarded {
    ($($tests:tt)+) => {
        mod guarded {
            use super::*;
            use hazptr_testkit::stamp;
            hazptr_testkit::with_tables!(stamp, $($tests)+);
            hazptr_testkit::with_sets!(stamp, $($tests)+);
            stamp!(wrrm_cell, hazptr_testkit::adapters::WrrmCellKind, $($tests)+);
        }
    };
}

/// Runs `test` in a process of its own, with the settings of an ordinary program.
#[track_caller]
pub(crate) fn in_a_process(test: impl FnOnce()) {
    in_a_process_with(&[], test);
}

/// Like [`in_a_process`], but sets `variables` there, and returns the output in the parent.
#[track_caller]
pub(crate) fn in_a_process_with(variables: &[(&str, &str)], test: impl FnOnce()) -> Option<Output> {
    let variables = [&[("HAZPTR_FENCE_ONLY", "0")], variables].concat();
    let output = run_alone(&variables, || {
        let _watchdog = Watchdog::with_limit(Duration::from_secs(60));
        // This is the default, except under `hazptr_tiny`.
        change_policy(|policy| policy.count = 8_000);
        test();
    })?;
    let stdout = String::from_utf8_lossy(&output.stdout);
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && stdout.contains("running 1 test"),
        "the child process failed ({}):\n{stderr}",
        output.status
    );
    Some(output)
}

pub(crate) fn change_policy(change: impl FnOnce(&mut Policy)) {
    let mut policy = Domain::global().policy();
    change(&mut policy);
    Domain::global().set_policy(policy).unwrap();
}

/// Polls until `is_done`, or until the watchdog ends the process.
pub(crate) fn wait_until(mut is_done: impl FnMut() -> bool) {
    while !is_done() {
        thread::sleep(Duration::from_millis(1));
    }
}

/// Waits, with no call of the library, until all of the ledger's values have dropped.
pub(crate) fn wait_for_drops(ledger: &Ledger) {
    wait_until(|| ledger.live() == 0);
    ledger.assert_live(0);
}

/// Sleeps for long enough that the next few scans are affordable, and that a reclaimer would take
/// several looks. A slow machine only makes it longer.
pub(crate) fn pause() {
    thread::sleep(Duration::from_millis(100));
}

/// Runs `work` on a new thread, and returns when its thread-local destructors have run.
pub(crate) fn on_a_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(work).join().unwrap())
}

/// The kernel's number for this thread.
pub(crate) fn thread_id() -> libc::pid_t {
    // SAFETY: the call has no arguments and cannot fail.
    unsafe { libc::gettid() }
}

/// The process's threads. One that has been joined may stay on the list for a moment.
pub(crate) fn threads() -> Vec<libc::pid_t> {
    let mut threads = Vec::new();
    for task in fs::read_dir("/proc/self/task").unwrap() {
        let name = task.unwrap().file_name();
        threads.push(name.to_str().unwrap().parse().unwrap());
    }
    threads
}

fn is_a_reclaimer(thread: libc::pid_t) -> bool {
    let name = fs::read_to_string(format!("/proc/self/task/{thread}/comm"));
    name.is_ok_and(|name| name.trim_end() == "hazptr-reclaim")
}

/// The reclaimer threads. One that has only just started does not have its name yet.
pub(crate) fn reclaimers() -> Vec<libc::pid_t> {
    let mut threads = threads();
    threads.retain(|&thread| is_a_reclaimer(thread));
    threads
}

/// Whether the caller runs on a reclaimer thread.
pub(crate) fn is_on_a_reclaimer() -> bool {
    thread_local! {
        static ANSWER: bool = is_a_reclaimer(thread_id());
    }
    ANSWER.with(|&answer| answer)
}

/// Asserts that `work` leaves no new thread behind.
#[track_caller]
pub(crate) fn assert_starts_no_thread(work: impl FnOnce()) {
    let before = threads();
    work();
    let mut started = threads();
    started.retain(|thread| !before.contains(thread));
    assert!(started.is_empty(), "{} threads started", started.len());
}

/// An item that counts as one value in `ledger` until its last clone is dropped.
pub(crate) fn item(ledger: &Ledger, number: u64) -> Item {
    Item::new(number, ledger.track(number))
}

/// Calls a closure when it is dropped.
struct OnDrop<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        if let Some(destructor) = self.0.take() {
            destructor();
        }
    }
}

/// An item whose last clone calls `destructor`.
pub(crate) fn item_with(number: u64, destructor: impl FnOnce() + Send + Sync + 'static) -> Item {
    Item::new(number, OnDrop(Some(destructor)))
}

/// A container that is never dropped, as a `static` is not.
pub(crate) fn leaked<C: Subject>() -> &'static C::Of<Item> {
    Box::leak(Box::default())
}

/// Puts `item` in `container` and takes it out again.
pub(crate) fn pass_through<C: Subject>(container: &C::Of<Item>, item: Item) {
    let number = item.number();
    C::put(container, number, item);
    C::take::<Item>(container, number);
}

/// Removes the values of an empty `ledger` in a tight loop, and stops when some wait for their batch.
pub(crate) fn burst<C: Subject>(container: &C::Of<Item>, ledger: &Ledger) {
    let mut removals = 0;
    while removals < 1_000 || ledger.live() == 0 {
        pass_through::<C>(container, item(ledger, 0));
        removals += 1;
    }
}

/// Passes `item` through `container` under a read's guard, so that the removal cannot drop it.
pub(crate) fn remove_guarded<C: Subject>(container: &C::Of<Item>, item: Item) -> Guard<'_, Item> {
    let number = item.number();
    C::put(container, number, item);
    let guard = C::read(container, number).unwrap();
    C::take::<Item>(container, number);
    guard
}

/// Leaves `item` in a map of its own, removed and unprotected, for the reclaimer to drop.
pub(crate) fn leave_over(item: Item) {
    drop(remove_guarded::<HashMapKind>(leaked::<HashMapKind>(), item));
}

/// Runs `work` in a destructor on the reclaimer, and returns its result.
pub(crate) fn on_the_reclaimer<R: Send + 'static>(
    work: impl FnOnce() -> R + Send + Sync + 'static,
) -> R {
    let (sender, receiver) = mpsc::channel();
    leave_over(item_with(0, move || {
        assert!(is_on_a_reclaimer());
        sender.send(work()).unwrap();
    }));
    receiver.recv().expect("the destructor panicked")
}

/// Holds up the threads that reach it, until it is opened.
#[derive(Debug, Default)]
pub(crate) struct Gate {
    arrivals: AtomicUsize,
    is_open: Mutex<bool>,
    opened: Condvar,
}

impl Gate {
    pub(crate) fn new() -> Arc<Self> {
        Arc::default()
    }

    /// An item whose destructor waits at the gate.
    pub(crate) fn item(self: &Arc<Self>, number: u64) -> Item {
        let gate = Arc::clone(self);
        item_with(number, move || gate.pass())
    }

    pub(crate) fn pass(&self) {
        self.arrivals.fetch_add(1, SeqCst);
        let is_open = self.is_open.lock().unwrap();
        drop(self.opened.wait_while(is_open, |is_open| !*is_open));
    }

    pub(crate) fn wait_for_arrival(&self) {
        wait_until(|| self.arrivals.load(SeqCst) > 0);
    }

    pub(crate) fn open(&self) {
        *self.is_open.lock().unwrap() = true;
        self.opened.notify_all();
    }
}

/// Starts the reclaimer, and holds it in a destructor until the gate is opened.
pub(crate) fn block_the_reclaimer() -> Arc<Gate> {
    let gate = Gate::new();
    leave_over(gate.item(0));
    gate.wait_for_arrival();
    gate
}
