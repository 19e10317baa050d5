//! What writers know of a background thread that scans in their place.

use core::sync::atomic::Ordering::Relaxed;

use hazptr_sync::unordered::{AtomicU64, AtomicUsize};

use crate::platform::fork;
use crate::retire::pace::Amount;
use crate::retire::policy::Limits;

pub(crate) struct Deputy {
    /// One more than the count of forks that the thread saw, or zero. A forked child inherits the field without it.
    pub(crate) process: AtomicU64,
    pub(crate) cap: AtomicUsize,
    pub(crate) interval: AtomicU64,
    /// When its last complete pass began.
    pub(crate) last_pass: AtomicU64,
}

impl Deputy {
    pub(crate) const fn new() -> Self {
        Self {
            process: AtomicU64::new(0),
            cap: AtomicUsize::new(0),
            interval: AtomicU64::new(0),
            last_pass: AtomicU64::new(0),
        }
    }

    /// The reclaimer's cap, or zero if there is none.
    pub(crate) fn cap(&self) -> usize {
        if self.process.load(Relaxed) == fork::count() + 1 {
            self.cap.load(Relaxed)
        } else {
            0
        }
    }

    /// Whether a writer with this much garbage may leave its scan to the reclaimer.
    pub(crate) fn keeps_up(&self, pending: Amount, limits: Limits, now: u64) -> bool {
        let capped = |limit: u64| limit.saturating_mul(self.cap() as u64);
        let age = capped(limits.age.max(self.interval.load(Relaxed)));
        let most = Amount {
            objects: capped(limits.amount.objects),
            bytes: capped(limits.amount.bytes),
        };
        !pending.reaches(most) && now.saturating_sub(self.last_pass.load(Relaxed)) < age
    }
}
