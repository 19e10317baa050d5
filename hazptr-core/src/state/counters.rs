//! What scans and exiting threads count. Fast paths write only to their own slot or list.

use core::sync::atomic::Ordering::Relaxed;

use hazptr_sync::unordered::AtomicU64;

use crate::retire::pace::{Gauge, raise};

/// Four buckets for each power of two of nanoseconds, up to 18 minutes.
const BUCKETS: usize = 4 * 40;

fn bucket(nanos: u64) -> usize {
    let log = nanos.max(4).ilog2();
    (4 * log as usize + (nanos >> (log - 2) & 3) as usize).min(BUCKETS - 1)
}

fn bucket_end(bucket: usize) -> u64 {
    (5 + bucket as u64 % 4) << (bucket / 4) >> 2
}

pub(crate) struct Counters {
    /// The slots that the last scan read: the H of the garbage formula.
    pub(crate) slots_per_scan: AtomicU64,
    pub(crate) peak_slots_per_scan: AtomicU64,
    pub(crate) peak_slots_in_use: AtomicU64,
    pub(crate) slots_set_at_exit: AtomicU64,
    pub(crate) peak_pending: Gauge,
    pub(crate) longest_scan: AtomicU64,
    scan_times: [AtomicU64; BUCKETS],
}

impl Counters {
    pub(crate) const fn new() -> Self {
        Self {
            slots_per_scan: AtomicU64::new(0),
            peak_slots_per_scan: AtomicU64::new(0),
            peak_slots_in_use: AtomicU64::new(0),
            slots_set_at_exit: AtomicU64::new(0),
            peak_pending: Gauge::new(),
            longest_scan: AtomicU64::new(0),
            scan_times: [const { AtomicU64::new(0) }; BUCKETS],
        }
    }

    pub(crate) fn note_scan(&self, nanos: u64) {
        raise(&self.longest_scan, nanos);
        self.scan_times[bucket(nanos)].fetch_add(1, Relaxed);
    }

    /// The number of scans, and the 99th percentile of their times.
    pub(crate) fn scans(&self) -> (u64, u64) {
        let counts = self.scan_times.each_ref().map(|count| count.load(Relaxed));
        let scans: u64 = counts.iter().sum();
        let mut seen = 0;
        let mut p99 = 0;
        for (bucket, count) in counts.into_iter().enumerate() {
            seen += count;
            if seen >= scans - scans / 100 {
                p99 = bucket_end(bucket);
                break;
            }
        }
        (scans, p99.min(self.longest_scan.load(Relaxed)))
    }
}

#[cfg(test)]
mod tests {
    use super::{bucket, bucket_end};

    #[test]
    fn a_bucket_ends_at_most_a_quarter_above_its_times() {
        for nanos in (4..5_000).chain([1 << 20, (1 << 30) - 1, 123_456_789_000]) {
            let end = bucket_end(bucket(nanos));
            assert!(nanos < end && end <= nanos + nanos / 4, "{nanos}: {end}");
        }
    }
}
