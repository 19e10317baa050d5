//! Figures about a domain. Fast paths write only to their own slot or list; `stats` adds them up.

use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use crate::Domain;
use crate::barrier::{self, BarrierMode};
use crate::list::Amount;
use crate::sync::unordered::{AtomicU64, AtomicUsize};

/// A domain's figures, from [`Domain::stats`]. They are exact when no thread is using the domain.
///
/// Peaks are sampled by each scan, which is when garbage is highest, and by each call of `stats`.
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
    /// `lists * (max(count, 2 * slots_allocated) + peak_slots_in_use)`, where each thread that
    /// has retired has one list for bare memory and one for objects with destructors. A private
    /// domain has one of each for all its threads, and counts one more for each scan that has run
    /// at the same time. A reservation or a background reclaimer raises the first term. It does
    /// not hold in [`BarrierMode::Refused`].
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
    /// Heavy barriers that the kernel refused, in any domain.
    pub failed_barriers: u64,
}

/// Four buckets for each power of two of nanoseconds, up to 18 minutes.
const BUCKETS: usize = 4 * 40;

fn bucket(nanos: u64) -> usize {
    let log = nanos.max(4).ilog2();
    (4 * log as usize + (nanos >> (log - 2) & 3) as usize).min(BUCKETS - 1)
}

fn bucket_end(bucket: usize) -> u64 {
    (5 + bucket as u64 % 4) << (bucket / 4) >> 2
}

/// What scans and exiting threads count.
pub(crate) struct Counters {
    pub(crate) slots_set_at_exit: AtomicU64,
    peak_pending: AtomicU64,
    peak_pending_bytes: AtomicU64,
    peak_slots: AtomicUsize,
    shared_scans: AtomicUsize,
    peak_shared_scans: AtomicUsize,
    reclaimed_by_scans: AtomicU64,
    longest_scan: AtomicU64,
    scan_times: [AtomicU64; BUCKETS],
}

impl Counters {
    pub(crate) const fn new() -> Self {
        Self {
            slots_set_at_exit: AtomicU64::new(0),
            peak_pending: AtomicU64::new(0),
            peak_pending_bytes: AtomicU64::new(0),
            peak_slots: AtomicUsize::new(0),
            shared_scans: AtomicUsize::new(0),
            peak_shared_scans: AtomicUsize::new(0),
            reclaimed_by_scans: AtomicU64::new(0),
            longest_scan: AtomicU64::new(0),
            scan_times: [const { AtomicU64::new(0) }; BUCKETS],
        }
    }

    /// Counts a scan of a shared list until the result is dropped. Other threads fill a further
    /// batch meanwhile, so each such scan raises the bound.
    pub(crate) fn begin_shared_scan(&self) -> SharedScan<'_> {
        let running = self.shared_scans.fetch_add(1, Relaxed) + 1;
        self.peak_shared_scans.fetch_max(running, Relaxed);
        SharedScan(&self.shared_scans)
    }

    pub(crate) fn note_scan(&self, reclaimed: u64, nanos: u64) {
        self.reclaimed_by_scans.fetch_add(reclaimed, Relaxed);
        self.longest_scan.fetch_max(nanos, Relaxed);
        self.scan_times[bucket(nanos)].fetch_add(1, Relaxed);
    }

    /// The number of scans, and the 99th percentile of their times.
    fn scans(&self) -> (u64, u64) {
        let counts = self.scan_times.each_ref().map(|count| count.load(Relaxed));
        let scans: u64 = counts.iter().sum();
        let mut seen = 0;
        let p99 = counts.iter().position(|count| {
            seen += count;
            seen >= scans - scans / 100
        });
        (
            scans,
            p99.map_or(0, bucket_end)
                .min(self.longest_scan.load(Relaxed)),
        )
    }
}

pub(crate) struct SharedScan<'a>(&'a AtomicUsize);

impl Drop for SharedScan<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

fn size(count: u64) -> usize {
    usize::try_from(count).unwrap_or(usize::MAX)
}

impl Domain {
    /// Samples the peaks, and returns what is pending.
    pub(crate) fn note_peaks(&self, slots_in_use: usize) -> Amount {
        let mut total = Amount::default();
        for pending in self.all_lists().map(|list| list.pending()) {
            total.objects += pending.objects;
            total.bytes = total.bytes.saturating_add(pending.bytes);
        }
        self.counters.peak_pending.fetch_max(total.objects, Relaxed);
        self.counters
            .peak_pending_bytes
            .fetch_max(total.bytes, Relaxed);
        self.counters.peak_slots.fetch_max(slots_in_use, Relaxed);
        total
    }

    /// Gathers the domain's figures. It blocks nobody, and reads every slot and list.
    ///
    /// ```
    /// let stats = hazptr_core::Domain::global().stats();
    /// assert!(stats.pending <= stats.bound);
    /// ```
    #[must_use]
    pub fn stats(&self) -> Stats {
        let (mut slots_allocated, mut slots_in_use, mut protect_retries) = (0, 0, 0);
        let in_records = self
            .records
            .iter()
            .flat_map(|record| record.slots.iter().chain(record.overflow.iter()));
        for slot in in_records.chain(self.slots.iter()) {
            slots_allocated += 1;
            slots_in_use += usize::from(!slot.is_free());
            protect_retries += slot.retries.load(Relaxed);
        }
        let pending = self.note_peaks(slots_in_use);

        let (mut lists, mut retired, mut reclaimed) = (0, 0, 0);
        for list in self.all_lists() {
            reclaimed += list.reclaimed().objects;
            let objects = list.retired().objects;
            retired += objects;
            lists += usize::from(objects > 0);
        }

        let counters = &self.counters;
        lists += counters.peak_shared_scans.load(Relaxed);
        let peak_slots_in_use = counters.peak_slots.load(Relaxed);
        let batch = self.policy().count.max(2 * slots_allocated);
        #[cfg(feature = "background")]
        let batch = batch.saturating_mul(self.background.batches());
        let per_list = batch
            .saturating_add(self.reserved_room())
            .saturating_add(peak_slots_in_use);
        let (scans, p99) = counters.scans();
        Stats {
            pending: size(pending.objects),
            pending_bytes: size(pending.bytes),
            peak_pending: size(counters.peak_pending.load(Relaxed)),
            peak_pending_bytes: size(counters.peak_pending_bytes.load(Relaxed)),
            bound: lists.saturating_mul(per_list),
            retired,
            reclaimed,
            scans,
            reclaimed_per_scan: counters.reclaimed_by_scans.load(Relaxed) as f64
                / scans.max(1) as f64,
            scan_time_p99: Duration::from_nanos(p99),
            scan_time_max: Duration::from_nanos(counters.longest_scan.load(Relaxed)),
            slots_allocated,
            slots_in_use,
            peak_slots_in_use,
            protect_retries,
            slots_set_at_exit: counters.slots_set_at_exit.load(Relaxed),
            barrier_mode: barrier::mode(),
            failed_barriers: barrier::failures(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{bucket, bucket_end};

    #[test]
    fn a_bucket_ends_at_most_a_quarter_above_its_times() {
        for nanos in (4..5_000).chain([1 << 20, (1 << 30) - 1, 123_456_789_000]) {
            let end = bucket_end(bucket(nanos));
            assert!(
                nanos < end && end <= nanos + nanos / 4,
                "{nanos} ends at {end}"
            );
        }
    }
}
