//! The progress of a list's batch towards its scan.
//!
//! In a shared list these fields race, which can only shift a scan by the retirements under way.

use core::sync::atomic::Ordering::Relaxed;

use hazptr_sync::unordered::AtomicU64;

/// Keeps the higher value, and tells whether that is `to`. A peak that stands is only read.
pub(crate) fn raise(peak: &AtomicU64, to: u64) -> bool {
    peak.load(Relaxed) < to && peak.fetch_max(to, Relaxed) < to
}

/// Some objects, and their known size.
#[derive(Clone, Copy, Default)]
pub(crate) struct Amount {
    pub(crate) objects: u64,
    pub(crate) bytes: u64,
}

impl Amount {
    pub(crate) fn since(self, then: Self) -> Self {
        Self {
            objects: self.objects.saturating_sub(then.objects),
            bytes: self.bytes.saturating_sub(then.bytes),
        }
    }

    pub(crate) fn plus(self, more: Self) -> Self {
        Self {
            objects: self.objects.saturating_add(more.objects),
            bytes: self.bytes.saturating_add(more.bytes),
        }
    }

    #[inline]
    pub(crate) fn reaches(self, limit: Self) -> bool {
        self.objects >= limit.objects || self.bytes >= limit.bytes
    }
}

/// An `Amount` that threads share.
pub(crate) struct Gauge {
    objects: AtomicU64,
    bytes: AtomicU64,
}

impl Gauge {
    pub(crate) const fn new() -> Self {
        Self {
            objects: AtomicU64::new(0),
            bytes: AtomicU64::new(0),
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> Amount {
        Amount {
            objects: self.objects.load(Relaxed),
            bytes: self.bytes.load(Relaxed),
        }
    }

    pub(crate) fn set(&self, amount: Amount) {
        self.objects.store(amount.objects, Relaxed);
        self.bytes.store(amount.bytes, Relaxed);
    }

    /// Keeps the higher of each, and tells whether either has risen.
    pub(crate) fn raise(&self, amount: Amount) -> bool {
        let has_more_objects = raise(&self.objects, amount.objects);
        let has_more_bytes = raise(&self.bytes, amount.bytes);
        has_more_objects || has_more_bytes
    }
}

const NOT_STARTED: u64 = u64::MAX;

pub(crate) struct Pace {
    /// The totals at which the writer next looks at the clock and the policy.
    pub(crate) due: Gauge,
    /// The totals when the batch began.
    pub(crate) start: Gauge,
    /// The time from which the batch ages.
    start_time: AtomicU64,
}

impl Pace {
    pub(crate) const fn new() -> Self {
        Self {
            due: Gauge::new(),
            start: Gauge::new(),
            start_time: AtomicU64::new(NOT_STARTED),
        }
    }

    /// Begins a new batch.
    pub(crate) fn restart(&self, total: Amount) {
        self.start.set(total);
        self.due.set(total);
        self.start_time.store(NOT_STARTED, Relaxed);
    }

    /// Has the batch age from `now`, unless it is ageing already.
    pub(crate) fn start_ageing(&self, now: u64) {
        if self.start_time.load(Relaxed) == NOT_STARTED {
            self.start_time.store(now, Relaxed);
        }
    }

    pub(crate) fn age(&self, now: u64) -> u64 {
        now.saturating_sub(self.start_time.load(Relaxed))
    }
}

/// How many batches some lists have had room for at once, which the garbage bound counts.
pub(crate) struct Batches {
    /// A new batch fills while these scans still hold theirs: those of other threads in a shared
    /// list, and in any list those whose destructors write.
    pub(crate) scans_running: AtomicU64,
    pub(crate) peak: AtomicU64,
    /// The objects that those scans have reclaimed.
    pub(crate) swept: AtomicU64,
}

impl Batches {
    pub(crate) const fn new() -> Self {
        Self {
            scans_running: AtomicU64::new(0),
            peak: AtomicU64::new(1),
            swept: AtomicU64::new(0),
        }
    }

    /// Counts the batch that is filling, beside those that running scans hold.
    pub(crate) fn note_filling(&self, is_shared: bool) {
        // In a shared list one more batch makes up for the retirements that race with this one.
        let filling = if is_shared { 2 } else { 1 };
        raise(&self.peak, self.scans_running.load(Relaxed) + filling);
    }
}
