//! The limits that trigger a scan.

use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;
use core::{fmt, ptr};

use crate::Domain;
use crate::list::{Amount, Kind, List};
use crate::sync::TINY;
use crate::sync::unordered::{AtomicU64, AtomicUsize};

/// When a thread scans: as soon as what it has retired since its last scan reaches any limit.
///
/// Higher limits mean fewer barriers and more garbage. A scan reads `H` slots, about eight per
/// thread and one per further guard, so each limit has a floor that keeps the cost per object
/// constant. Bare memory and objects with destructors are counted apart.
///
/// ```
/// use hazptr_core::Domain;
///
/// let mut policy = Domain::global().policy();
/// policy.count = 1_000;
/// policy.jitter = 0.25;
/// Domain::global().set_policy(policy)?;
/// # Ok::<(), hazptr_core::PolicyError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Policy {
    /// Objects. The default is 8,000, and the floor is `2 * H`.
    pub count: usize,
    /// Known bytes, which leave out what an object owns on the heap. The default is 1 MiB, and the
    /// floor is `32 * H`.
    pub bytes: usize,
    /// The age of the oldest object, which is what limits values that own large buffers. The
    /// default is 500 µs, and the floor is `H` times 64 ns. [`Duration::MAX`] turns it off.
    ///
    /// A thread looks at the clock only when it retires, and at least every 32nd time. Bare memory,
    /// whose size is known, may get 32 times as old.
    pub age: Duration,
    /// The largest share, from 0 up to but not including 1, by which each batch lowers the limits
    /// at random, so that threads do not scan in step. The default is 0.
    pub jitter: f64,
}

const DEFAULT: Policy = Policy {
    // Just under a power of two, so that a batch and its survivors fit a list of 8,192 cells.
    count: if TINY { 4 } else { 8_000 },
    bytes: 1 << 20,
    age: Duration::from_micros(500),
    jitter: 0.0,
};

impl Default for Policy {
    fn default() -> Self {
        DEFAULT
    }
}

/// Why a [`Policy`] was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PolicyError {
    /// `count` is zero.
    Count,
    /// `bytes` is zero.
    Bytes,
    /// `age` is zero.
    Age,
    /// `jitter` is negative, 1 or more, or not a number.
    Jitter,
}

impl fmt::Display for PolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Count => "the count limit must be at least 1",
            Self::Bytes => "the byte limit must be at least 1",
            Self::Age => "the age limit must be above zero; Duration::MAX turns it off",
            Self::Jitter => "jitter must be at least 0 and less than 1",
        })
    }
}

impl core::error::Error for PolicyError {}

/// A policy that can change while it is read. Any mix of two valid policies is valid.
pub(crate) struct Settings {
    count: AtomicUsize,
    bytes: AtomicUsize,
    age: AtomicU64,
    jitter: AtomicU64,
}

impl Settings {
    pub(crate) const fn new() -> Self {
        Self {
            count: AtomicUsize::new(DEFAULT.count),
            bytes: AtomicUsize::new(DEFAULT.bytes),
            age: AtomicU64::new(nanos(DEFAULT.age)),
            jitter: AtomicU64::new(DEFAULT.jitter.to_bits()),
        }
    }
}

pub(crate) const fn nanos(duration: Duration) -> u64 {
    if duration.as_nanos() < u64::MAX as u128 {
        duration.as_nanos() as u64
    } else {
        u64::MAX
    }
}

/// The policy as it applies to one batch.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) objects: u64,
    pub(crate) bytes: u64,
    pub(crate) age: u64,
}

impl Limits {
    pub(crate) fn halved(self) -> Self {
        Self {
            objects: self.objects / 2,
            bytes: self.bytes / 2,
            age: self.age / 2,
        }
    }

    pub(crate) fn is_reached_by(self, amount: Amount) -> bool {
        amount.objects >= self.objects || amount.bytes >= self.bytes
    }
}

impl Domain {
    /// The current policy.
    #[must_use]
    pub fn policy(&self) -> Policy {
        let age = self.settings.age.load(Relaxed);
        Policy {
            count: self.settings.count.load(Relaxed),
            bytes: self.settings.bytes.load(Relaxed),
            age: if age == u64::MAX {
                Duration::MAX
            } else {
                Duration::from_nanos(age)
            },
            jitter: f64::from_bits(self.settings.jitter.load(Relaxed)),
        }
    }

    /// Changes the policy. Each thread follows it from its next look at the clock.
    ///
    /// # Errors
    ///
    /// If a limit is zero or the jitter is out of range. The policy then stays as it was.
    pub fn set_policy(&self, policy: Policy) -> Result<(), PolicyError> {
        match policy {
            Policy { count: 0, .. } => return Err(PolicyError::Count),
            Policy { bytes: 0, .. } => return Err(PolicyError::Bytes),
            Policy {
                age: Duration::ZERO,
                ..
            } => return Err(PolicyError::Age),
            Policy {
                jitter: 0.0..1.0, ..
            } => {}
            _ => return Err(PolicyError::Jitter),
        }
        self.settings.count.store(policy.count, Relaxed);
        self.settings.bytes.store(policy.bytes, Relaxed);
        self.settings.age.store(nanos(policy.age), Relaxed);
        self.settings.jitter.store(policy.jitter.to_bits(), Relaxed);
        Ok(())
    }

    /// The limits for the batch of `list` that starts at stamp `batch`.
    pub(crate) fn limits(&self, list: &List, batch: u64) -> Limits {
        let jitter = f64::from_bits(self.settings.jitter.load(Relaxed));
        let lower = |limit: u64| {
            if jitter == 0.0 {
                return limit;
            }
            let mixed =
                (batch ^ ptr::from_ref(list).addr() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let draw =
                (mixed ^ mixed >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) as f64 / u64::MAX as f64;
            limit.saturating_sub((limit as f64 * jitter * draw) as u64)
        };
        // A checker wants frequent scans more than it wants cheap ones.
        let slots = if TINY {
            0
        } else {
            self.slots_per_scan.load(Relaxed) as u64
        };
        let patience = if list.kind == Kind::Memory { 32 } else { 1 };
        Limits {
            objects: lower(self.settings.count.load(Relaxed) as u64).max(2 * slots),
            bytes: lower(self.settings.bytes.load(Relaxed) as u64).max(32 * slots),
            age: lower(self.settings.age.load(Relaxed))
                .max(64 * slots)
                .saturating_mul(patience),
        }
    }
}
