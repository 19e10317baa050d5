//! A count of the C library's `fork`s.

use core::sync::atomic::Ordering::Relaxed;

use crate::unordered::AtomicU64;

static FORKS: AtomicU64 = AtomicU64::new(0);

/// Starts counting when the program or library is loaded. The first use would be too late: glibc skips a
/// handler that is added while another thread is in `fork`, and that child would miss the count.
/// That is still possible for a library that is loaded, and used, within one such `fork`.
#[cfg(all(feature = "std", target_os = "linux", not(miri)))]
#[used]
// SAFETY: the section holds pointers to C functions, which may ignore their arguments. Ours needs only the
// C library, which is ready by then.
#[unsafe(link_section = ".init_array")]
static WATCH_FROM_THE_START: extern "C" fn() = {
    extern "C" fn start() {
        watch();
    }
    start
};

/// A number that rises in each child that is forked after [`watch`]. Work that was claimed under a
/// lower one belongs to a thread that does not exist here, so waiting for it would never end.
#[inline]
pub fn count() -> u64 {
    FORKS.load(Relaxed)
}

/// Starts counting, and tells whether it has. That takes `std`, Unix and a little memory. Until a call
/// has succeeded, each takes a lock in the C library. Threads that race each add a handler.
pub fn watch() -> bool {
    #[cfg(not(all(feature = "std", unix, not(miri))))]
    return false;
    #[cfg(all(feature = "std", unix, not(miri)))]
    {
        use core::sync::atomic::Ordering::{Acquire, Release};

        use crate::unordered::AtomicBool;

        static IS_WATCHING: AtomicBool = AtomicBool::new(false);

        extern "C" fn in_child() {
            FORKS.fetch_add(1, Relaxed);
        }

        // Acquire: pairs with the store below, so our own `fork` finds the handler.
        if !IS_WATCHING.load(Acquire) {
            // SAFETY: the handler is async-signal-safe.
            if unsafe { libc::pthread_atfork(None, None, Some(in_child)) } != 0 {
                return false;
            }
            IS_WATCHING.store(true, Release);
        }
        true
    }
}
