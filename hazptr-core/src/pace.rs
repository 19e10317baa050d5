//! When a list is scanned.
//!
//! A heavy barrier costs microseconds and interrupts every running thread, so threads share them.
//! At half of any limit a thread **seals** its batch: it fences, and notes how many barriers have
//! begun. At the next half, if a later barrier has ended, it sweeps the sealed batch with no
//! barrier of its own. Only otherwise does it run one, which serves both of its batches and every
//! other thread's sealed one.

use core::sync::atomic::Ordering::Relaxed;

use crate::list::{Amount, Kind, List};
use crate::policy::Limits;
use crate::sync::unordered::AtomicU64;
use crate::{Domain, os};

/// The most retirements between two looks at the clock. A look costs about as much as ten
/// retirements, and objects that own large buffers can pile up between looks.
const fn stride(kind: Kind) -> u64 {
    match kind {
        Kind::Memory => 512,
        Kind::Destructor => 32,
    }
}

/// The progress of a list's current batch. In a shared list these fields race, which can only
/// shift a scan by the retirements that are under way.
pub(crate) struct Pace {
    /// The totals at which `Domain::checkpoint` is next called.
    due_objects: AtomicU64,
    due_bytes: AtomicU64,
    /// The totals when the batch began, and the time of its first retirement.
    start_objects: AtomicU64,
    start_bytes: AtomicU64,
    start_time: AtomicU64,
    /// The stamp that ends the sealed batch, or zero, and the barriers begun when it was sealed.
    sealed_limit: AtomicU64,
    sealed_ticket: AtomicU64,
}

const NOT_STARTED: u64 = u64::MAX;

impl Pace {
    pub(crate) const fn new() -> Self {
        Self {
            due_objects: AtomicU64::new(0),
            due_bytes: AtomicU64::new(0),
            start_objects: AtomicU64::new(0),
            start_bytes: AtomicU64::new(0),
            start_time: AtomicU64::new(NOT_STARTED),
            sealed_limit: AtomicU64::new(0),
            sealed_ticket: AtomicU64::new(0),
        }
    }

    #[inline]
    pub(crate) fn is_due(&self, total: Amount) -> bool {
        total.objects >= self.due_objects.load(Relaxed)
            || total.bytes >= self.due_bytes.load(Relaxed)
    }

    /// Begins a new batch with nothing sealed, and returns the limit of the batch that was.
    pub(crate) fn restart(&self, total: Amount) -> u64 {
        self.start_objects.store(total.objects, Relaxed);
        self.start_bytes.store(total.bytes, Relaxed);
        self.start_time.store(NOT_STARTED, Relaxed);
        self.due_objects.store(0, Relaxed);
        let sealed_limit = self.sealed_limit.load(Relaxed);
        self.sealed_limit.store(0, Relaxed);
        sealed_limit
    }

    fn start(&self) -> Amount {
        Amount {
            objects: self.start_objects.load(Relaxed),
            bytes: self.start_bytes.load(Relaxed),
        }
    }

    fn age(&self, now: u64) -> u64 {
        if self.start_time.load(Relaxed) == NOT_STARTED {
            self.start_time.store(now, Relaxed);
        }
        now.saturating_sub(self.start_time.load(Relaxed))
    }

    /// Sets the next checkpoint. The gaps double, so a slow writer's clock is read early.
    fn schedule(&self, total: Amount, limits: Limits, kind: Kind) {
        let start = self.start();
        let gap = total.since(start).objects.clamp(1, stride(kind));
        self.due_objects.store(
            (total.objects + gap).min(start.objects.saturating_add(limits.objects)),
            Relaxed,
        );
        self.due_bytes
            .store(start.bytes.saturating_add(limits.bytes), Relaxed);
    }
}

/// Whether a list is the calling thread's own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Own,
    Shared,
}

impl Domain {
    /// Decides whether `list` needs a scan, and runs it.
    #[cold]
    #[inline(never)]
    pub(crate) fn checkpoint(&self, list: &List, access: Access) {
        if access == Access::Shared && self.is_within_reservation(list) {
            return;
        }
        let (pace, total, now) = (&list.pace, list.retired(), os::now());
        let (batch, age) = (total.since(pace.start()), pace.age(now));
        let whole = self.limits(list, pace.start().objects);
        let limits = if access == Access::Own {
            whole.halved()
        } else {
            whole
        };
        if !limits.is_reached_by(batch) && age < limits.age {
            return pace.schedule(total, limits, list.kind);
        }

        let _counted = (access == Access::Shared).then(|| self.counters.begin_shared_scan());
        let sealed_limit = pace.restart(total);
        #[cfg(feature = "background")]
        if self.background.keeps_up(list.pending(), whole, now) {
            return;
        }
        let others_run_barriers = now.saturating_sub(self.barriers.last_time()) < whole.age;
        let can_wait = access == Access::Own
            && !whole.is_reached_by(batch)
            && (age < whole.age || others_run_barriers)
            && (sealed_limit == 0 || self.barriers.has_served(pace.sealed_ticket.load(Relaxed)));
        if !can_wait {
            return self.scan(list);
        }
        pace.sealed_ticket.store(self.barriers.ticket(), Relaxed);
        pace.sealed_limit.store(total.objects, Relaxed);
        if sealed_limit > 0 {
            // SAFETY: the batch was sealed with a ticket that a barrier has served.
            unsafe { self.scan_sealed(list, sealed_limit) };
        }
    }
}
