//! The asymmetric barrier between readers and scans.
//!
//! ```text
//! reader                       scanner
//!   slot = p                     unlink p
//!   light()                      heavy()
//!   is p still linked?           does a slot name p?
//! ```
//!
//! **The model.** A `light` and a `heavy` act as two `SeqCst` fences: one of them comes first. If
//! `light` does, the scan sees the slot and keeps `p`. If `heavy` does, the reader sees the unlink
//! and never uses `p`.
//!
//! **Why it holds.** In fence mode both are such fences. In asymmetric mode `light` only stops the
//! compiler from reordering, and `heavy` has the kernel run a full fence on every thread, at some
//! point in that thread's program order. If that point follows the slot store, the store is
//! visible when `heavy` returns. If it precedes the store, it precedes the validating load too,
//! and that load sees all that the scanner did before `heavy`.
//!
//! **Changing mode.** Readers skip the fence in `ASYMMETRIC` alone, and scanners call the kernel in
//! that state and the two beside it. A kernel barrier lies inside each of those two, so no reader
//! that skipped its fence can race with a scanner that skips the call.
//!
//! ```text
//! UNTRIED -> REGISTERING -> ENTERING -> ASYMMETRIC -> LEAVING -> FENCES
//!    `------------`-------------`-----------------------------------^   refused, or `use_fences`
//! ```

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};

use crate::os;
use crate::sync::{compiler_fence, fence, unordered};

const UNTRIED: usize = 0;
const REGISTERING: usize = 1;
const ENTERING: usize = 2;
const ASYMMETRIC: usize = 3;
const LEAVING: usize = 4;
const FENCES: usize = 5;

#[cfg(not(hazptr_loom))]
static STATE: crate::sync::CachePadded<unordered::AtomicUsize> =
    crate::sync::CachePadded::new(unordered::AtomicUsize::new(UNTRIED));
#[cfg(hazptr_loom)]
loom::lazy_static! {
    static ref STATE: crate::sync::AtomicUsize = crate::sync::AtomicUsize::new(UNTRIED);
}
static FAILURES: unordered::AtomicU64 = unordered::AtomicU64::new(0);

/// How readers and scans are kept in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BarrierMode {
    /// Readers run no fence, and a scan calls the kernel: `membarrier` on Linux,
    /// `FlushProcessWriteBuffers` on Windows.
    Asymmetric,
    /// Readers and scans both run a full fence.
    Fences,
    /// The kernel accepted the call at first and refuses it now. Scans reclaim nothing until one
    /// more call succeeds, after which the mode is `Fences`.
    Refused,
}

/// The reader's half. It pairs with `heavy`.
#[inline(always)]
pub(crate) fn light() {
    // The state is read between the slot store and the validating load. So a reader that sees
    // `ASYMMETRIC` stored before the barrier in `LEAVING` and validates after the one in `ENTERING`.
    compiler_fence(SeqCst);
    if STATE.load(Relaxed) != ASYMMETRIC {
        core::hint::cold_path();
        fence(SeqCst);
    }
    compiler_fence(SeqCst);
}

/// The scanner's half. It pairs with `light`. Nothing may be reclaimed if it returns `false`.
#[must_use]
pub(crate) fn heavy() -> bool {
    fence(SeqCst);
    // Acquire: pairs with the `advance` to `FENCES`, which follows the last kernel barrier.
    let state = STATE.load(Acquire);
    if !matches!(state, ENTERING | ASYMMETRIC | LEAVING) {
        return true;
    }
    if !os::barrier() {
        FAILURES.fetch_add(1, Relaxed);
        advance(ASYMMETRIC, LEAVING);
        return false;
    }
    if state == LEAVING {
        advance(LEAVING, FENCES);
    }
    fence(SeqCst);
    true
}

/// Moves to asymmetric mode if the kernel allows it. The first caller does the work, which can
/// take milliseconds, while all others go on with fences.
pub(crate) fn init() {
    os::watch_forks();
    if STATE.load(Relaxed) != UNTRIED || !advance(UNTRIED, REGISTERING) {
        return;
    }
    if !(os::register_barrier() && advance(REGISTERING, ENTERING)) {
        advance(REGISTERING, FENCES);
        return;
    }
    advance(ENTERING, if os::barrier() { ASYMMETRIC } else { FENCES });
}

fn advance(from: usize, to: usize) -> bool {
    // AcqRel: pairs with other changes of state, and with the load in `heavy`.
    STATE.compare_exchange(from, to, AcqRel, Acquire).is_ok()
}

/// Switches the process to [`BarrierMode::Fences`] for good, and returns the resulting mode.
///
/// Call it before entering a sandbox that forbids `membarrier`. Before any container is created or
/// any domain is used it makes no system call, and none is ever made. Later it makes one last call,
/// and returns [`BarrierMode::Refused`] if that fails. Starting the process with
/// `HAZPTR_FENCE_ONLY=1` has the same effect.
///
/// ```
/// use hazptr_core::{BarrierMode, use_fences};
///
/// assert_eq!(use_fences(), BarrierMode::Fences);
/// ```
pub fn use_fences() -> BarrierMode {
    // In this order, because the state only moves forward.
    for state in [UNTRIED, REGISTERING, ENTERING] {
        advance(state, FENCES);
    }
    advance(ASYMMETRIC, LEAVING);
    if heavy() {
        BarrierMode::Fences
    } else {
        BarrierMode::Refused
    }
}

pub(crate) fn mode() -> BarrierMode {
    match STATE.load(Relaxed) {
        ASYMMETRIC => BarrierMode::Asymmetric,
        LEAVING if failures() > 0 => BarrierMode::Refused,
        _ => BarrierMode::Fences,
    }
}

pub(crate) fn failures() -> u64 {
    FAILURES.load(Relaxed)
}
