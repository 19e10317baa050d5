//! The limits that trigger a scan.

use core::fmt;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use hazptr_sync::TINY;
use hazptr_sync::unordered::AtomicU64;

use super::pace::Amount;
use crate::platform::clock;

/// When a thread scans: by the time that what it has retired since its last scan reaches any limit.
///
/// Higher limits mean fewer scans and more garbage. A scan reads `H` slots, about eight per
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
    /// Objects. The default is 8,000, and the floor is `2 * H`. It holds for all containers' values
    /// together, and a container scans for its own at a 32nd of it.
    pub count: usize,
    /// Known bytes, which leave out what an object owns on the heap. The default is 256 KiB, and
    /// the floor is `H` KiB, which passes the default at about 32 threads.
    pub bytes: usize,
    /// The age of the oldest object, which is what limits values that own large buffers. The
    /// default is 500 µs, and the floor is `H` times 64 ns. [`Duration::MAX`] turns it off, and the
    /// global domain's reclaimer thread with it.
    ///
    /// A thread looks at the clock only when it retires, and at least every 64th time. Bare memory,
    /// whose size is known, may get 32 times as old. A thread spends at most a 20th of its time on scans that
    /// only the age of containers' values asks for.
    pub age: Duration,
    /// The largest share, from 0 up to but not including 1, by which each batch lowers the limits
    /// at random, so that threads do not scan in step. The default is 0.
    pub jitter: f64,
}

const DEFAULT: Policy = Policy {
    count: if TINY { 4 } else { 8_000 },
    // A thread that stops writing keeps up to this much.
    bytes: 256 << 10,
    age: Duration::from_micros(500),
    jitter: 0.0,
};

/// The policy as it applies to one batch.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) amount: Amount,
    pub(crate) age: u64,
}

impl Limits {
    pub(crate) fn halved(self) -> Self {
        Self {
            amount: Amount {
                objects: self.amount.objects / 2,
                bytes: self.amount.bytes / 2,
            },
            age: self.age / 2,
        }
    }
}

/// A domain's policy, which can change while it is read. Any mix of two valid ones is valid.
pub(crate) struct Settings {
    pub(crate) count: AtomicU64,
    pub(crate) bytes: AtomicU64,
    pub(crate) age: AtomicU64,
    /// The bits of an `f64`.
    pub(crate) jitter: AtomicU64,
}

impl Settings {
    pub(crate) const fn new() -> Self {
        Self {
            count: AtomicU64::new(DEFAULT.count as u64),
            bytes: AtomicU64::new(DEFAULT.bytes as u64),
            age: AtomicU64::new(DEFAULT.age.as_nanos() as u64),
            jitter: AtomicU64::new(DEFAULT.jitter.to_bits()),
        }
    }
}

impl Policy {
    pub(crate) fn load(settings: &Settings) -> Self {
        Self {
            count: settings.count.load(Relaxed) as usize,
            bytes: settings.bytes.load(Relaxed) as usize,
            age: match settings.age.load(Relaxed) {
                u64::MAX => Duration::MAX,
                nanos => Duration::from_nanos(nanos),
            },
            jitter: f64::from_bits(settings.jitter.load(Relaxed)),
        }
    }

    pub(crate) fn store(self, settings: &Settings) -> Result<(), PolicyError> {
        if self.count == 0 {
            return Err(PolicyError::Count);
        }
        if self.bytes == 0 {
            return Err(PolicyError::Bytes);
        }
        if self.age.is_zero() {
            return Err(PolicyError::Age);
        }
        if !(0.0..1.0).contains(&self.jitter) {
            return Err(PolicyError::Jitter);
        }
        settings.count.store(self.count as u64, Relaxed);
        settings.bytes.store(self.bytes as u64, Relaxed);
        settings.age.store(clock::nanos(self.age), Relaxed);
        settings.jitter.store(self.jitter.to_bits(), Relaxed);
        Ok(())
    }
}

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
