//! What the core asks of the operating system: a barrier, a clock and notice of a `fork`.

use core::sync::atomic::Ordering::Relaxed;

use crate::sync::unordered::AtomicU64;

pub(crate) use kernel::{barrier, register_barrier};

core::cfg_select! {
    all(feature = "std", target_os = "linux", not(any(miri, hazptr_loom))) => {
        mod kernel {
            use core::ffi::{CStr, c_int};

            fn membarrier(command: c_int) -> bool {
                // SAFETY: membarrier(2) takes three integers and touches no memory of ours.
                unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
            }

            /// Tests a variable without the lock and the allocation of `std::env`.
            pub(super) fn env_matches(name: &CStr, test: fn(&[u8]) -> bool) -> bool {
                // SAFETY: `getenv` returns null or a C string, which stays valid because whoever
                // changes the environment has to rule out concurrent readers.
                unsafe {
                    let value = libc::getenv(name.as_ptr());
                    !value.is_null() && test(CStr::from_ptr(value).to_bytes())
                }
            }

            pub(crate) fn register_barrier() -> bool {
                !env_matches(c"HAZPTR_FENCE_ONLY", |value| !matches!(value, b"" | b"0"))
                    && membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED)
            }

            pub(crate) fn barrier() -> bool {
                let run = || membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED);
                // Linux passes the registration on to a forked child, but does not promise to.
                run() || membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) && run()
            }
        }

        /// Whether valgrind's memcheck runs this process. Its profilers do not count.
        pub(crate) fn under_memcheck() -> bool {
            kernel::env_matches(c"LD_PRELOAD", |value| {
                let library = b"vgpreload_memcheck";
                value.windows(library.len()).any(|part| part == library)
            })
        }
    }
    _ => {
        #[cfg(all(feature = "std", windows, not(any(miri, hazptr_loom))))]
        mod kernel {
            pub(crate) fn register_barrier() -> bool {
                std::env::var_os("HAZPTR_FENCE_ONLY").is_none_or(|value| value.is_empty() || value == "0")
            }

            pub(crate) fn barrier() -> bool {
                // SAFETY: the call takes no arguments and cannot fail.
                unsafe { windows_sys::Win32::System::Threading::FlushProcessWriteBuffers() };
                true
            }
        }

        #[cfg(hazptr_loom)]
        use crate::sync::model::kernel;

        #[cfg(not(any(hazptr_loom, all(feature = "std", windows, not(miri)))))]
        mod kernel {
            pub(crate) fn register_barrier() -> bool {
                false
            }

            pub(crate) fn barrier() -> bool {
                false
            }
        }

        pub(crate) fn under_memcheck() -> bool {
            false
        }
    }
}

/// Monotonic nanoseconds, or always zero where there is no clock.
pub(crate) fn now() -> u64 {
    #[cfg(all(feature = "std", not(hazptr_loom)))]
    {
        use crate::sync::unordered::AtomicBool;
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

static FORKS: AtomicU64 = AtomicU64::new(0);

/// How many `fork`s lie between the first process and this one. Work that was claimed under a lower
/// number belongs to a thread that does not exist here, so waiting for it would never end.
pub(crate) fn forks() -> u64 {
    FORKS.load(Relaxed)
}

pub(crate) fn watch_forks() {
    #[cfg(all(feature = "std", unix, not(miri)))]
    {
        use crate::sync::unordered::AtomicBool;

        static WATCHING: AtomicBool = AtomicBool::new(false);

        extern "C" fn in_child() {
            FORKS.fetch_add(1, Relaxed);
        }

        if WATCHING.swap(true, Relaxed) {
            return;
        }
        // SAFETY: the handler is async-signal-safe.
        if unsafe { libc::pthread_atfork(None, None, Some(in_child)) } != 0 {
            // Out of memory: let the next caller try.
            WATCHING.store(false, Relaxed);
        }
    }
}
