//! Budgets for the scans that let a call drop the value that it has removed.
//!
//! Such a scan costs ten to a thousand times as much as an object's share of a batch. So it is paid
//! for from a **credit** of a few milliseconds, which fills again at a small share of the time that
//! passes. Three budgets have to agree: the container's, the thread's and the readers'.
//!
//! Threads that race on a budget may lose a charge, which only lets one more scan through.

use core::sync::atomic::Ordering::Relaxed;

use hazptr_sync::unordered::AtomicU64;

use crate::platform::clock::{MICROSECOND, MILLISECOND};

/// It is smaller than a thread's, so that a busy container leaves credit for the quiet ones.
pub(crate) type ContainerBudget = Budget<{ 2 * MILLISECOND }, 32>;
pub(crate) type ThreadBudget = Budget<{ 5 * MILLISECOND }, 20>;
/// All writers share it. It pays only for the scans that make readers fence or interrupt them.
pub(crate) type ReadersBudget = Budget<{ 5 * MILLISECOND }, 16>;

/// The most that a scan of this many slots is charged. A longer one has probably been preempted.
pub(crate) fn most_per_scan(slots: u64) -> u64 {
    slots.max(250) * MICROSECOND
}

/// The least that the readers' budget is charged for the kernel's barrier.
pub(crate) const PRICE_OF_A_BARRIER: u64 = 100 * MICROSECOND;
/// How long a budget stays empty after a sign of a tight loop. It exceeds a step of the coarse clock.
const PAUSE: u64 = 12 * MILLISECOND;

/// At most `CREDIT` nanoseconds, and one more in each `SHARE` that pass. Times are `clock::coarse`'s.
#[derive(Default)]
pub(crate) struct Budget<const CREDIT: u64, const SHARE: u64> {
    empty_until: AtomicU64,
}

impl<const CREDIT: u64, const SHARE: u64> Budget<CREDIT, SHARE> {
    pub(crate) const fn new() -> Self {
        Self {
            empty_until: AtomicU64::new(0),
        }
    }

    #[inline]
    pub(crate) fn has_credit(&self, now: u64) -> bool {
        now >= self.empty_until.load(Relaxed)
    }

    pub(crate) fn charge(&self, now: u64, cost: u64) {
        let if_full = now.saturating_sub(CREDIT * SHARE);
        let empty_until = self.empty_until.load(Relaxed).max(if_full);
        self.empty_until.store(empty_until + cost * SHARE, Relaxed);
    }

    /// Keeps it empty for a few milliseconds more.
    pub(crate) fn pause(&self, now: u64) {
        // A container's readers share this cache line, so it is written once a millisecond at most.
        if self.empty_until.load(Relaxed) + MILLISECOND < now + PAUSE {
            self.empty_until.store(now + PAUSE, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::platform::clock::SECOND;

    fn scans_allowed(budget: &ContainerBudget, now: u64) -> u64 {
        let mut scans = 0;
        while budget.has_credit(now) {
            budget.charge(now, 100 * MICROSECOND);
            scans += 1;
        }
        scans
    }

    #[test]
    fn it_refills_at_its_share_and_no_further_than_its_credit() {
        let budget = ContainerBudget::new();
        assert_eq!(scans_allowed(&budget, SECOND), 21);
        assert_eq!(scans_allowed(&budget, SECOND + 32 * MILLISECOND), 10);
        assert_eq!(scans_allowed(&budget, 100 * SECOND), 21);
    }

    #[test]
    fn a_pause_empties_it_for_a_while() {
        let budget = ContainerBudget::new();
        budget.pause(SECOND);
        assert!(!budget.has_credit(SECOND + PAUSE - 1));
        assert!(budget.has_credit(SECOND + PAUSE));
    }
}
