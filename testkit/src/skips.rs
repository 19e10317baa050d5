//! Tests that this machine cannot run say so, and fail if `HAZPTR_NO_SKIPS` is set.

use std::io::{self, Write};
use std::{env, thread};

/// Whether the kernel offers the barrier that the core uses. If not, the calling test is reported
/// as skipped.
///
/// Call it outside [`alone`](crate::alone), which captures the output of its child.
///
/// # Panics
///
/// If there is no such barrier and `HAZPTR_NO_SKIPS` is set.
#[track_caller]
pub fn has_membarrier_or_skips() -> bool {
    // SAFETY: the query takes three integers and changes nothing.
    let offered = unsafe { libc::syscall(libc::SYS_membarrier, libc::MEMBARRIER_CMD_QUERY, 0, 0) };
    let barrier = libc::c_long::from(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    let is_offered = offered > 0 && offered & barrier != 0;
    if !is_offered {
        skip("the kernel offers no private expedited `membarrier`");
    }
    is_offered
}

#[track_caller]
fn skip(reason: &str) {
    let may_skip = env::var_os("HAZPTR_NO_SKIPS").is_none_or(|set| set.is_empty() || set == "0");
    assert!(may_skip, "HAZPTR_NO_SKIPS is set, and {reason}");
    let thread = thread::current();
    let test = thread.name().unwrap_or("a test");
    // The harness would hide what `eprintln!` prints in a test that passes.
    let _ = writeln!(io::stderr(), "skipped {test}: {reason}");
}
