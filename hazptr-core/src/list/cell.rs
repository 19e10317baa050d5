//! The cell in which one retired object waits, and the chunks that cells come in.
//!
//! ```text
//!         fill                claim             deleter returns
//! FREE ---------> RETIRED ------------> RUNNING ---------------> FREE
//! ```
//!
//! A cell's state carries the object's **stamp**, its number in the list. A scan reads the list's
//! count before its barrier and sweeps only lower stamps. The stamp also keeps a claim from
//! hitting a later tenant of the cell.

use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::Amount;
use crate::arena::Occupancy;
use crate::retired::Deleter;
use crate::sync::{AtomicPtr, AtomicU64, Backoff, LOOM, UnsafeCell};
use crate::{Retired, os};

// A state is `stamp << 8 | forks << 2 | phase`, where only a claim sets `forks`.
pub(super) const FREE: u64 = 0;
/// A shared list's cell that one thread has taken to fill.
pub(super) const FILLING: u64 = 1;
pub(super) const RETIRED: u64 = 2;
const RUNNING: u64 = 3;
pub(super) const PHASE: u64 = 3;
pub(super) const STAMP_SHIFT: u32 = 8;
const BELOW_STAMP: u64 = (1 << STAMP_SHIFT) - 1;

/// The low bits of a claim made in this process.
fn claim_bits() -> u64 {
    (os::forks() << 2 | RUNNING) & BELOW_STAMP
}

/// The cohort of an object that has none.
pub(crate) const NO_COHORT: u64 = 0;

pub(super) struct Cell {
    pub(super) state: AtomicU64,
    // Sweeps read these two before they claim the cell.
    pub(super) ptr: AtomicPtr<()>,
    pub(super) cohort: AtomicU64,
    /// The deleter and the size, for the filler and then the claimant.
    rest: UnsafeCell<(Deleter, usize)>,
}

// SAFETY: `state` gives `rest` to one thread at a time.
unsafe impl Sync for Cell {}

impl Cell {
    #[inline]
    pub(super) fn state(&self) -> u64 {
        // Acquire: pairs with the last stores in `fill` and in `Running::drop`.
        self.state.load(Acquire)
    }

    /// # Safety
    ///
    /// The cell is free, and no other thread can fill it.
    #[inline]
    pub(super) unsafe fn fill(&self, object: &Retired, cohort: u64, stamp: u64) {
        // Release: pairs with `Doomed::includes`. A sweep that sees the new tenant's fields knows
        // that the last tenant's deleter has returned.
        self.ptr.store(object.ptr, Release);
        self.cohort.store(cohort, Release);
        // SAFETY: sweeps read `rest` only while the cell is not free.
        self.rest
            .with_mut(|rest| unsafe { *rest = (object.deleter, object.bytes) });
        // Release: pairs with `state`.
        self.state.store(stamp << STAMP_SHIFT | RETIRED, Release);
    }
}

/// Larger chunks cost fewer claims, and hold more garbage behind a stalled sweep.
pub(super) const CHUNK: usize = if LOOM { 2 } else { 64 };

pub(super) struct Chunk {
    pub(super) occupancy: Occupancy,
    /// `FREE`, or the `claim_bits` of the thread that sweeps this chunk of bare memory.
    pub(super) claim: AtomicU64,
    pub(super) cells: [Cell; CHUNK],
}

impl Chunk {
    pub(super) fn new() -> Self {
        let cell = |_| Cell {
            state: AtomicU64::new(FREE),
            ptr: AtomicPtr::new(ptr::null_mut()),
            cohort: AtomicU64::new(NO_COHORT),
            rest: UnsafeCell::new((drop, 0)),
        };
        Self {
            occupancy: Occupancy::new(),
            claim: AtomicU64::new(FREE),
            cells: core::array::from_fn(cell),
        }
    }

    pub(super) fn try_claim(&self, wait: Wait) -> bool {
        // Acquire: pairs with the store that ends a claim in `sweep_memory`.
        while let Err(claim) = self
            .claim
            .compare_exchange(FREE, claim_bits(), Acquire, Relaxed)
        {
            if !wait.for_change(&self.claim, claim) {
                return false;
            }
        }
        true
    }
}

/// Whether a sweep waits for objects that another thread is reclaiming.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wait {
    No,
    #[cfg_attr(not(feature = "std"), allow(dead_code))]
    Yes,
}

impl Wait {
    /// Waits, if allowed, until `word` no longer holds `claim`. Tells whether it did.
    fn for_change(self, word: &AtomicU64, claim: u64) -> bool {
        if self == Self::No || claim & BELOW_STAMP != claim_bits() {
            return false;
        }
        let backoff = Backoff::new();
        // Acquire: pairs with the store that ends the claim.
        while word.load(Acquire) == claim {
            backoff.snooze();
            #[cfg(feature = "std")]
            if backoff.is_completed() {
                std::thread::sleep(core::time::Duration::from_micros(50));
            }
        }
        true
    }
}

/// Claims the object whose cell was in `state`, or else waits for its deleter if asked to.
#[inline]
pub(super) fn claim(cell: &Cell, mut state: u64, wait: Wait) -> bool {
    let stamp = state & !BELOW_STAMP;
    if state & PHASE == RETIRED {
        // Acquire: pairs with the stores in `Cell::fill` and `Running::drop`.
        match cell
            .state
            .compare_exchange(state, stamp | claim_bits(), Acquire, Acquire)
        {
            Ok(_) => return true,
            Err(current) => state = current,
        }
    }
    if state & !BELOW_STAMP == stamp {
        wait.for_change(&cell.state, state);
    }
    false
}

/// A claimed cell. It becomes free when the deleter ends, even by a panic.
pub(super) struct Running<'a>(pub(super) &'a Cell);

impl Running<'_> {
    /// # Safety
    ///
    /// The caller has claimed the cell, and no thread can use its object.
    #[inline]
    pub(super) unsafe fn reclaim(self, tally: &mut Amount) {
        // SAFETY: the claim keeps the filler away.
        let (deleter, bytes) = self.0.rest.with(|rest| unsafe { *rest });
        tally.objects += 1;
        tally.bytes = tally.bytes.wrapping_add(bytes as u64);
        // SAFETY: whoever retired the object promised that the deleter suits it.
        unsafe { deleter(self.0.ptr.load(Relaxed)) };
    }
}

impl Drop for Running<'_> {
    #[inline]
    fn drop(&mut self) {
        // Release: pairs with `Cell::state` and `Wait::for_change`.
        self.0.state.store(FREE, Release);
    }
}
