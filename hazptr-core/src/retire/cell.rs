//! The cell in which one retired object waits.
//!
//! ```text
//!         fill                claim             deleter returns
//! FREE ---------> RETIRED ------------> RUNNING ---------------> FREE
//! ```
//!
//! A cell's state carries the object's **stamp**, its number in the list. A scan reads the list's
//! count before its ticket and sweeps only lower stamps. The stamp also keeps a claim from
//! hitting a later tenant of the cell.

use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use hazptr_sync::{AtomicPtr, AtomicU64, UnsafeCell, unordered};

use super::object::{Deleter, Kind, Retired};
use crate::platform::chain::Item;

// A state is `stamp << 8 | forks << 2 | phase`, where only a claim sets `forks`. Before the claim,
// the lowest of those bits tells whether the object has a destructor.
pub(crate) const FREE: u64 = 0;
/// A shared list's cell that one thread has taken to fill.
pub(crate) const FILLING: u64 = 1;
pub(crate) const RETIRED: u64 = 2;
const RUNNING: u64 = 3;
pub(crate) const PHASE: u64 = 3;
pub(crate) const HAS_DESTRUCTOR: u64 = 1 << 2;
pub(crate) const STAMP_SHIFT: u32 = 8;
pub(crate) const BELOW_STAMP: u64 = (1 << STAMP_SHIFT) - 1;

/// The low bits of a claim made in the process with this count of forks.
pub(crate) fn claim_bits(forks: u64) -> u64 {
    (forks << 2 | RUNNING) & BELOW_STAMP
}

/// What a chunk knows about its cells.
#[derive(Default)]
pub(crate) struct Header {
    /// `FREE`, or the `claim_bits` of the thread that sweeps the whole chunk.
    pub(crate) claim: AtomicU64,
    /// The `cohort_bit` of every member in the chunk, and of some that have gone. It leads a cohort's
    /// sweeps past the garbage of the others in its lane.
    pub(crate) cohorts: unordered::AtomicU64,
}

#[inline]
pub(crate) fn cohort_bit(cohort: u64) -> u64 {
    1 << (cohort.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 58)
}

pub(crate) struct Cell {
    pub(crate) state: AtomicU64,
    // Sweeps read these two before they claim the cell.
    pub(crate) ptr: AtomicPtr<()>,
    cohort: AtomicU64,
    /// The deleter and the size, for the filler and then the claimant.
    pub(crate) rest: UnsafeCell<(Deleter, usize)>,
}

// SAFETY: `state` gives `rest` to one thread at a time.
unsafe impl Sync for Cell {}

impl Cell {
    #[inline]
    pub(crate) fn state(&self) -> u64 {
        // Acquire: pairs with the last store in `fill`, and with `put_back`.
        self.state.load(Acquire)
    }

    #[inline]
    pub(crate) fn cohort(&self) -> u64 {
        // Acquire: pairs with `fill`.
        self.cohort.load(Acquire)
    }

    /// # Safety
    ///
    /// The cell is free or taken, and no other thread can fill it.
    #[inline]
    pub(crate) unsafe fn fill(&self, object: &Retired, cohort: u64, stamp: u64) {
        // Release: pairs with `Sweep::dooms` and `cohort`. A sweep that sees the new tenant's fields knows that
        // the last tenant's deleter has returned.
        self.ptr.store(object.ptr, Release);
        self.cohort.store(cohort, Release);
        // SAFETY: sweeps read `rest` only while the cell is not free.
        self.rest
            .with_mut(|rest| unsafe { *rest = (object.deleter, object.bytes) });
        let bits = match object.kind {
            Kind::Memory => RETIRED,
            Kind::Destructor => RETIRED | HAS_DESTRUCTOR,
        };
        // Release: pairs with `state`.
        self.state.store(stamp << STAMP_SHIFT | bits, Release);
    }
}

impl Item for Cell {
    type Header = Header;

    #[inline]
    fn is_free(&self) -> bool {
        self.state() == FREE
    }

    fn try_take(&self) -> bool {
        // The CAS acquires, and so pairs with `put_back`.
        self.is_free()
            && self
                .state
                .compare_exchange(FREE, FILLING, SeqCst, Relaxed)
                .is_ok()
    }

    #[inline]
    fn put_back(&self) {
        // Release: pairs with `state`, and with a sweep that waits for the deleter.
        self.state.store(FREE, Release);
    }
}

impl Default for Cell {
    fn default() -> Self {
        Self {
            state: AtomicU64::new(FREE),
            ptr: AtomicPtr::new(ptr::null_mut()),
            cohort: AtomicU64::new(0),
            rest: UnsafeCell::new((drop, 0)),
        }
    }
}
