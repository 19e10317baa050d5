//! The time, where there is any.

use core::time::Duration;

use super::fork;

/// Whether time passes. `Instant::now` panics on `wasm32-unknown-unknown`.
pub(crate) const EXISTS: bool = cfg!(all(
    feature = "std",
    not(hazptr_loom),
    not(target_os = "unknown")
));

pub(crate) const MICROSECOND: u64 = 1_000;
pub(crate) const MILLISECOND: u64 = 1_000 * MICROSECOND;
pub(crate) const SECOND: u64 = 1_000 * MILLISECOND;

/// Monotonic nanoseconds, or always zero where there is no clock.
pub(crate) fn now() -> u64 {
    #[cfg(feature = "std")]
    if EXISTS {
        use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
        use std::{sync::OnceLock, time::Instant};

        static ORIGIN: OnceLock<Instant> = OnceLock::new();
        static CLAIMED: AtomicBool = AtomicBool::new(false);

        if let Some(origin) = ORIGIN.get() {
            return origin.elapsed().as_nanos() as u64;
        }
        // One thread alone initialises the cell, so nobody ever waits on it.
        if !CLAIMED.swap(true, Relaxed) {
            ORIGIN.get_or_init(Instant::now);
        }
    }
    0
}

/// Nanoseconds on a clock that may be some milliseconds behind, and is cheap enough for every write.
/// Its origin is not that of `now`.
///
/// It starts at a second and gains one at each `fork`. So a new process has all of its budgets, and a
/// child does not count on its parent's reclaimer.
#[inline]
pub(crate) fn coarse() -> u64 {
    coarse_system_time() + (1 + fork::count()) * SECOND
}

#[inline]
fn coarse_system_time() -> u64 {
    #[cfg(all(feature = "std", target_os = "linux", not(any(miri, hazptr_loom))))]
    {
        let mut time = core::mem::MaybeUninit::uninit();
        // SAFETY: `time` is valid for the write.
        if unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC_COARSE, time.as_mut_ptr()) } == 0 {
            // SAFETY: the call has succeeded, and so has filled it.
            let time = unsafe { time.assume_init() };
            return time.tv_sec as u64 * SECOND + time.tv_nsec as u64;
        }
    }
    now()
}

/// `duration` in the clock's unit, where `u64::MAX` means never.
pub(crate) fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// Waits for another thread to end `condition`, without keeping a core busy for long.
pub(crate) fn wait_while(mut condition: impl FnMut() -> bool) {
    let backoff = hazptr_sync::Backoff::new();
    while condition() {
        backoff.snooze();
        #[cfg(feature = "std")]
        if backoff.is_completed() {
            std::thread::sleep(Duration::from_micros(50));
        }
    }
}
