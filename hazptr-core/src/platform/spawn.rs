//! Starting a thread that the rest of the process need not know about.

use std::io;
use std::thread::{Builder, JoinHandle};

/// As much as a main thread usually has, since a destructor may recurse deeply.
const STACK_BYTES: usize = 8 << 20;

/// Starts a reclaimer's thread. No signal that is sent to the process is handled there.
pub(crate) fn reclaimer(work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    // A thread inherits its mask, so there is no moment at which the new one is open to signals.
    #[cfg(all(unix, not(miri)))]
    let _restore = block_signals();
    Builder::new()
        .name("hazptr-reclaim".into())
        .stack_size(STACK_BYTES)
        .spawn(work)
}

/// Blocks this thread's signals until the result is dropped.
#[cfg(all(unix, not(miri)))]
fn block_signals() -> impl Sized {
    use core::mem::MaybeUninit;
    use libc::{SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};

    let mut blocked = MaybeUninit::uninit();
    let mut before = MaybeUninit::uninit();
    // SAFETY: `sigfillset` initialises `blocked`, and `before` is valid for the write.
    unsafe {
        libc::sigfillset(blocked.as_mut_ptr());
        // A thread raises these at itself. Blocked, they would end the process without a report.
        for fault in [SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP] {
            libc::sigdelset(blocked.as_mut_ptr(), fault);
        }
    }
    // SAFETY: as above.
    let error =
        unsafe { libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), before.as_mut_ptr()) };
    super::Finally(move || {
        if error == 0 {
            // SAFETY: the first call has succeeded, and so has filled `before`.
            unsafe {
                libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), core::ptr::null_mut())
            };
        }
    })
}
