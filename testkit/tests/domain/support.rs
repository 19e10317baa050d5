//! What the tests of the core share.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;
use std::{ptr, thread};

use hazptr_core::sync::AtomicPtr;
use hazptr_core::{Cohort, Domain, Guard, HazardPointer, Policy, Retired, pool};
use hazptr_testkit::heap::Counting;
use hazptr_testkit::{Tracked, Watchdog, run_alone};

#[global_allocator]
pub(crate) static HEAP: Counting = Counting::new(System);

/// Runs `body` in a process of its own, with these environment variables.
#[track_caller]
pub(crate) fn alone_with(variables: &[(&str, &str)], body: impl FnOnce()) {
    if let Some(output) = run_alone(variables, body) {
        let stdout = String::from_utf8_lossy(&output.stdout);
        assert!(
            output.status.success() && stdout.contains("1 passed"),
            "the child process failed ({}):\n{stdout}\n{}",
            output.status,
            String::from_utf8_lossy(&output.stderr)
        );
    }
}

pub(crate) fn retire<T: Send + 'static>(domain: &Domain, value: T) {
    // SAFETY: the box was never shared.
    unsafe { domain.retire(Box::into_raw(Box::new(value))) };
}

/// Lifts every limit, and then lets `change` set some.
pub(crate) fn limit(domain: &Domain, change: impl FnOnce(&mut Policy)) {
    let mut policy = Policy::default();
    (policy.count, policy.bytes, policy.age) = (usize::MAX, usize::MAX, Duration::MAX);
    change(&mut policy);
    domain.set_policy(policy).unwrap();
}

/// The global domain, set to scan only when asked.
pub(crate) fn quiet_global() -> &'static Domain {
    limit(Domain::global(), |_| {});
    Domain::global()
}

/// A private domain that scans only when asked.
pub(crate) fn quiet_domain() -> Domain {
    let domain = Domain::new();
    limit(&domain, |_| {});
    domain
}

/// Retires `value`, and returns a guard that protects it.
pub(crate) fn retire_guarded(domain: &Domain, value: Tracked) -> Guard<'_, Tracked> {
    let link = AtomicPtr::new(Box::into_raw(Box::new(value)));
    let mut hazard = HazardPointer::new_in(domain);
    let value = hazard.protect(&link);
    // SAFETY: the swap unlinks the box, which `hazard` protects in this domain.
    unsafe {
        domain.retire(link.swap(ptr::null_mut(), AcqRel));
        Guard::new(hazard, value)
    }
}

/// Retires `value` as a member of `cohort`. It stays pending at least until the result is dropped.
pub(crate) fn leave_in<T: Send + 'static>(cohort: &Cohort, value: T) -> HazardPointer<'static> {
    let node = pool::alloc(value);
    let mut hazard = HazardPointer::new();
    hazard.announce(node);
    // SAFETY: the node was never shared.
    unsafe { cohort.retire(Retired::pooled(node)) };
    hazard
}

/// Runs `work` on a new thread, and returns when its thread-local destructors have run.
pub(crate) fn on_a_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(work).join().unwrap())
}

pub(crate) fn wait_until(mut condition: impl FnMut() -> bool) {
    let _watchdog = Watchdog::start();
    while !condition() {
        thread::sleep(Duration::from_micros(200));
    }
}

/// Calls a closure when it is dropped.
pub(crate) struct OnDrop(Option<Box<dyn FnOnce() + Send>>);

pub(crate) fn on_drop(action: impl FnOnce() + Send + 'static) -> OnDrop {
    OnDrop(Some(Box::new(action)))
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0.take().expect("dropped twice")();
    }
}

/// Holds the thread that drops a value until the gate itself is dropped.
pub(crate) struct Gate {
    arrival: Receiver<()>,
    _closed: Sender<()>,
}

impl Gate {
    pub(crate) fn new() -> (Self, OnDrop) {
        let ((arrive, arrival), (_closed, opening)) = (mpsc::channel(), mpsc::channel());
        let value = on_drop(move || {
            let _ = arrive.send(());
            let _ = opening.recv();
        });
        (Self { arrival, _closed }, value)
    }

    pub(crate) fn wait_for_arrival(&self) {
        self.arrival.recv().unwrap();
    }
}

/// An allocator for a domain. It bypasses [`HEAP`], and can be told to refuse.
pub(crate) struct Private {
    pub(crate) live: AtomicUsize,
    pub(crate) requests: AtomicUsize,
    pub(crate) refuses: AtomicBool,
}

impl Private {
    pub(crate) const fn new() -> Self {
        Self {
            live: AtomicUsize::new(0),
            requests: AtomicUsize::new(0),
            refuses: AtomicBool::new(false),
        }
    }
}

// SAFETY: the system allocator does the work.
unsafe impl GlobalAlloc for Private {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.requests.fetch_add(1, Relaxed);
        if self.refuses.load(Relaxed) {
            return ptr::null_mut();
        }
        self.live.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        self.live.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's contract is the same.
        unsafe { System.dealloc(block, layout) };
    }
}
