//! Figures about a domain, added up from its slots, lists and counters.

use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use crate::platform::barrier::{self, BarrierMode};
use crate::platform::chain::Item;
use crate::state::State;
use crate::state::list::Role;
use crate::state::pace::{Amount, raise};
use crate::state::record::OWN_SLOTS;
use crate::state::slot::Slot;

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
    /// The most that `pending` can reach with the present policy, threads and slots:
    /// `batches * (max(count, 2 * slots) + peak_slots_in_use)`, where `slots` is the most that
    /// `slots_allocated` has been.
    ///
    /// A thread has one batch of bare memory, one for the values of all containers, and one for other
    /// objects with destructors, each once it has retired such an object. It has one more for each
    /// level of scans that its destructors' own writes have started. A list that threads share, as in a
    /// private domain, counts as two, and one more for each scan that has run at the same time. A
    /// reservation or a `Reclaimer` raises the first term. It does not hold in [`BarrierMode::Refused`].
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

impl Stats {
    pub(crate) fn of(state: &State) -> Self {
        let (mut slots_in_use, mut slots_allocated, mut protect_retries) = (0, 0, 0);
        let mut count = |slot: &Slot| slots_in_use += usize::from(!slot.is_free());
        let (records, counters) = (|| state.records.all(), &state.counters);
        records().flat_map(|it| &it.slots).for_each(&mut count);
        for slots in records().map(|it| &it.overflow).chain([&*state.slots]) {
            slots.for_each(&mut count);
            slots_allocated += OWN_SLOTS + slots.chain.visit().capacity();
            protect_retries += slots.retries.load(Relaxed);
        }
        // The shared family has no record.
        slots_allocated -= OWN_SLOTS;
        raise(&counters.peak_slots_in_use, slots_in_use as u64);

        let mut pending = Amount::default();
        let (mut retired, mut reclaimed, mut swept, mut batches) = (0, 0, 0, 0);
        for lists in records().map(|it| &it.lists).chain([&state.lists]) {
            for role in [Role::Memory, Role::Loose, Role::Lane] {
                let mut has_been_used = false;
                for list in lists.all().filter(|list| list.role == role) {
                    let gone = list.reclaimed();
                    let total = list.retired();
                    pending = pending.plus(total.since(gone));
                    retired += total.objects;
                    reclaimed += gone.objects;
                    has_been_used |= total.objects > 0;
                }
                swept += lists.batches(role).swept.load(Relaxed);
                if has_been_used {
                    batches += lists.batches(role).peak.load(Relaxed);
                }
            }
        }
        counters.peak_pending.raise(pending);

        let peak_slots_in_use = size(counters.peak_slots_in_use.load(Relaxed));
        let slots = slots_allocated.max(size(counters.peak_slots_per_scan.load(Relaxed)));
        let batch = size(state.settings.count.load(Relaxed)).max(2 * slots);
        // A list may hold the batches under a reclaimer's cap, and the one that passes it.
        let batch = batch.saturating_mul(state.reclaimer_cap().saturating_add(1));
        // `try_retire` can fill all of a list, which is more than was reserved.
        let reserved = state.lists.all().filter(|it| it.chain.has_reserved());
        let room = reserved.map(|it| it.chain.visit().capacity()).max();
        let per_batch = batch.saturating_add(room.unwrap_or(0) + peak_slots_in_use);
        let ((scans, p99), peak) = (counters.scans(), counters.peak_pending.get());
        Self {
            pending: size(pending.objects),
            pending_bytes: size(pending.bytes),
            peak_pending: size(peak.objects),
            peak_pending_bytes: size(peak.bytes),
            bound: size(batches).saturating_mul(per_batch),
            retired,
            reclaimed,
            scans,
            reclaimed_per_scan: swept as f64 / scans.max(1) as f64,
            scan_time_p99: Duration::from_nanos(p99),
            scan_time_max: Duration::from_nanos(counters.longest_scan.load(Relaxed)),
            slots_allocated,
            slots_in_use,
            peak_slots_in_use,
            protect_retries,
            slots_set_at_exit: counters.slots_set_at_exit.load(Relaxed),
            barrier_mode: barrier::mode(),
            barriers: barrier::CALLS.load(Relaxed),
            failed_barriers: barrier::FAILURES.load(Relaxed),
        }
    }
}
