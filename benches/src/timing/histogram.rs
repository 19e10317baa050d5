//! Counts of latencies, in buckets about 3% wide.

use std::time::Duration;

/// The bits kept below a value's leading one.
const PRECISION: u32 = 5;

pub(super) struct Histogram {
    counts: Vec<u32>,
}

impl Histogram {
    pub(super) fn new() -> Self {
        let counts = vec![0; bucket(u64::MAX) + 1];
        Self { counts }
    }

    pub(super) fn record(&mut self, latency: Duration) {
        self.counts[bucket(latency.as_nanos() as u64)] += 1;
    }

    pub(super) fn merge(&mut self, other: &Self) {
        for (count, more) in self.counts.iter_mut().zip(&other.counts) {
            *count += more;
        }
    }

    /// The nanoseconds within which `fraction` of the operations finished.
    pub(super) fn quantile(&self, fraction: f64) -> u64 {
        let total: u64 = self.counts.iter().copied().map(u64::from).sum();
        let (rank, mut seen) = ((total as f64 * fraction).ceil() as u64, 0);
        let reached = self.counts.iter().position(|&count| {
            seen += u64::from(count);
            seen >= rank
        });
        reached.map_or(0, least_in)
    }
}

fn bucket(nanos: u64) -> usize {
    let dropped = (nanos | 1).ilog2().saturating_sub(PRECISION);
    ((dropped as usize) << PRECISION) + (nanos >> dropped) as usize
}

fn least_in(bucket: usize) -> u64 {
    let dropped = (bucket >> PRECISION).saturating_sub(1);
    ((bucket - (dropped << PRECISION)) as u64) << dropped
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_within_a_bucket() {
        let mut histogram = Histogram::new();
        (1..=100_000).for_each(|nanos| histogram.record(Duration::from_nanos(nanos)));
        for (fraction, exact) in [(0.0005, 50), (0.5, 50_000), (0.999, 99_900), (1.0, 100_000)] {
            let found = histogram.quantile(fraction);
            assert!((exact - exact / 32..=exact).contains(&found), "{found}");
        }
    }
}
