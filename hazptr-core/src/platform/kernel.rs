//! The system calls that run a full fence on every thread of the process.
//!
//! `register` tells whether `barrier` is worth trying, and `barrier` whether it has worked.

core::cfg_select! {
    hazptr_loom => {
        pub(crate) use hazptr_sync::model::kernel::{barrier, register};
    }
    all(feature = "std", target_os = "linux", not(miri)) => {
        // From <linux/membarrier.h>. The `libc` of an old lock file lacks them.
        const MEMBARRIER_CMD_PRIVATE_EXPEDITED: libc::c_int = 1 << 3;
        const MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED: libc::c_int = 1 << 4;

        fn membarrier(command: libc::c_int) -> bool {
            // SAFETY: membarrier(2) takes three integers and touches no memory of ours.
            unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
        }

        pub(crate) fn register() -> bool {
            membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED)
        }

        pub(crate) fn barrier() -> bool {
            if membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED) {
                return true;
            }
            // Linux passes the registration on to a forked child, but does not promise to.
            register() && membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED)
        }
    }
    all(feature = "std", windows, not(miri)) => {
        use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleA, GetProcAddress};

        /// In older versions of Wine the barrier is a stub, so no version is trusted.
        pub(crate) fn register() -> bool {
            // SAFETY: both names are C strings, and every process has `ntdll` loaded.
            unsafe {
                let ntdll = GetModuleHandleA(c"ntdll.dll".as_ptr().cast());
                GetProcAddress(ntdll, c"wine_get_version".as_ptr().cast()).is_none()
            }
        }

        pub(crate) fn barrier() -> bool {
            // SAFETY: the call takes no arguments and cannot fail.
            unsafe { windows_sys::Win32::System::Threading::FlushProcessWriteBuffers() };
            true
        }
    }
    _ => {
        pub(crate) use barrier as register;

        pub(crate) fn barrier() -> bool {
            false
        }
    }
}

/// Whether the user has ruled the calls out. It reads the environment under std's lock.
pub(crate) fn is_forbidden() -> bool {
    core::cfg_select! {
        all(feature = "std", not(hazptr_loom)) => {
            std::env::var_os("HAZPTR_FENCE_ONLY").is_some_and(|value| !value.is_empty() && value != "0")
        }
        _ => { false }
    }
}
