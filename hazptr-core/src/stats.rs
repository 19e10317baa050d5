//! Figures about a domain, added up from its slots, lists and counters.

use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use crate::platform::chain::Item;
use crate::protect::barrier::{self, BarrierMode};
use crate::protect::slot::Slots;
use crate::retire::list::Role;
use crate::retire::lists::Lists;
use crate::retire::pace::{Amount, raise};
use crate::state::State;
use crate::state::record::OWN_SLOTS;

/// A domain's figures, from [`Domain::stats`](crate::Domain::stats). They are exact when no thread is using the domain.
///
/// Peaks are sampled by each call of `stats` and by scans, which is when garbage is highest. A scan
/// adds up the garbage whenever a list that it sweeps is at a peak of its own.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// Objects that are retired and not yet reclaimed.
    pub pending: usize,
    /// Their known size, which leaves out what they own on the heap.
    pub pending_bytes: usize,
    /// The peak of `pending`.
    pub peak_pending: usize,
    /// The peak of `pending_bytes`.
    pub peak_pending_bytes: usize,
    /// The most that `pending` can reach, however long a reader sleeps. It grows with the policy's count, with the
    /// threads that have retired objects, and with the most slots that there have been. The manual's page on the
    /// architecture has the formula. It does not hold in [`BarrierMode::Refused`].
    pub bound: usize,
    /// Objects ever retired.
    pub retired: u64,
    /// Objects ever reclaimed.
    pub reclaimed: u64,
    /// Scans so far.
    pub scans: u64,
    /// The mean number of objects that a scan reclaimed.
    pub reclaimed_per_scan: f64,
    /// The time within which 99% of scans ended, destructors included, at most a quarter too high.
    /// Zero without `std`.
    pub scan_time_p99: Duration,
    /// The time of the longest scan. Zero without `std`.
    pub scan_time_max: Duration,
    /// Slots that exist.
    pub slots_allocated: usize,
    /// Slots that a hazard pointer or a guard holds.
    pub slots_in_use: usize,
    /// The peak of `slots_in_use`.
    pub peak_slots_in_use: usize,
    /// Validations that failed because the link had changed.
    pub protect_retries: u64,
    /// Slots that were still in use when their thread exited, summed over all exits. Their guards
    /// were leaked, sent to another thread or kept in a thread-local.
    pub slots_set_at_exit: u64,
    /// The barrier in use, which is the same for every domain.
    pub barrier_mode: BarrierMode,
    /// Calls of the kernel's barrier, for any domain.
    pub barriers: u64,
    /// Those that the kernel refused.
    pub failed_barriers: u64,
}

fn size(count: u64) -> usize {
    usize::try_from(count).unwrap_or(usize::MAX)
}

/// The sums over a domain's slots.
#[derive(Default)]
struct SlotTotals {
    allocated: usize,
    in_use: usize,
    retries: u64,
}

impl SlotTotals {
    fn of(state: &State) -> Self {
        let mut totals = Self::default();
        for record in state.records.all() {
            totals.allocated += OWN_SLOTS;
            totals.in_use += record.slots.iter().filter(|slot| !slot.is_free()).count();
            totals.add(&record.overflow);
        }
        totals.add(&state.slots);
        totals
    }

    fn add(&mut self, family: &Slots) {
        family.for_each(&mut |slot| {
            if !slot.is_free() {
                self.in_use += 1;
            }
        });
        self.allocated += family.chain.visit().capacity();
        self.retries += family.retries.load(Relaxed);
    }
}

/// The sums over a domain's lists.
#[derive(Default)]
struct ListTotals {
    pending: Amount,
    retired: u64,
    reclaimed: u64,
    /// The objects that scans have reclaimed, which leaves out those of dropped cohorts.
    swept: u64,
    /// The batches that the garbage bound allows for.
    batches: u64,
}

impl ListTotals {
    fn of(state: &State) -> Self {
        let mut totals = Self::default();
        let of_threads = state.records.all().map(|record| &record.lists);
        for lists in of_threads.chain([&state.lists]) {
            for role in [Role::Memory, Role::Loose, Role::Lane] {
                totals.add(lists, role);
            }
        }
        totals
    }

    fn add(&mut self, lists: &Lists, role: Role) {
        let mut has_been_used = false;
        for list in lists.all().filter(|list| list.role == role) {
            let reclaimed = list.reclaimed();
            let retired = list.retired();
            self.pending = self.pending.plus(retired.since(reclaimed));
            self.retired += retired.objects;
            self.reclaimed += reclaimed.objects;
            has_been_used |= retired.objects > 0;
        }
        self.swept += lists.batches(role).swept.load(Relaxed);
        if has_been_used {
            self.batches += lists.batches(role).peak.load(Relaxed);
        }
    }
}

/// The most objects that one batch can come to, in a domain that has this many slots.
fn most_per_batch(state: &State, slots_allocated: usize) -> usize {
    let counters = &state.counters;
    let slots = slots_allocated.max(size(counters.peak_slots_per_scan.load(Relaxed)));
    let batch = size(state.settings.count.load(Relaxed)).max(2 * slots);
    // A list may hold the batches under a reclaimer's cap, and the one that passes it.
    let batch = batch.saturating_mul(state.reclaimer_cap().saturating_add(1));
    // `try_retire` can fill all of a list, which is more than was reserved.
    let reserved = state.lists.all().filter(|list| list.chain.has_reserved());
    let room = reserved.map(|list| list.chain.visit().capacity()).max();
    let protected = size(counters.peak_slots_in_use.load(Relaxed));
    batch.saturating_add(room.unwrap_or(0) + protected)
}

impl Stats {
    pub(crate) fn of(state: &State) -> Self {
        let counters = &state.counters;
        let slots = SlotTotals::of(state);
        raise(&counters.peak_slots_in_use, slots.in_use as u64);
        let lists = ListTotals::of(state);
        counters.peak_pending.raise(lists.pending);

        let peak = counters.peak_pending.get();
        let (scans, p99) = counters.scans();
        Self {
            pending: size(lists.pending.objects),
            pending_bytes: size(lists.pending.bytes),
            peak_pending: size(peak.objects),
            peak_pending_bytes: size(peak.bytes),
            bound: size(lists.batches).saturating_mul(most_per_batch(state, slots.allocated)),
            retired: lists.retired,
            reclaimed: lists.reclaimed,
            scans,
            reclaimed_per_scan: lists.swept as f64 / scans.max(1) as f64,
            scan_time_p99: Duration::from_nanos(p99),
            scan_time_max: Duration::from_nanos(counters.longest_scan.load(Relaxed)),
            slots_allocated: slots.allocated,
            slots_in_use: slots.in_use,
            peak_slots_in_use: size(counters.peak_slots_in_use.load(Relaxed)),
            protect_retries: slots.retries,
            slots_set_at_exit: counters.slots_set_at_exit.load(Relaxed),
            barrier_mode: barrier::mode(),
            barriers: barrier::CALLS.load(Relaxed),
            failed_barriers: barrier::FAILURES.load(Relaxed),
        }
    }
}
