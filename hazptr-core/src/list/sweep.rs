//! Reclaiming the objects of a list that no thread can use any more.
//!
//! Objects with destructors are claimed one at a time, so that a destructor which blocks holds up
//! nothing else. Bare memory is claimed a chunk at a time, which saves a CAS per object. Other
//! sweeps pass over a claimed chunk.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::cell::{Cell, Chunk, FILLING, FREE, PHASE, RETIRED, Running, STAMP_SHIFT, Wait, claim};
use super::{Amount, Kind, List};

/// The objects that a sweep reclaims.
#[derive(Clone, Copy)]
pub(crate) enum Doomed<F> {
    /// Those with a lower stamp, except where the function says that a slot names them.
    Before(u64, F),
    Cohort(u64),
}

impl<F: Fn(*mut ()) -> bool> Doomed<F> {
    #[inline(always)]
    fn includes(&self, cell: &Cell, state: u64) -> bool {
        // Acquire: pairs with `fill`. If these are a later tenant's fields, the claim fails.
        match self {
            Self::Before(limit, is_named) => {
                state >> STAMP_SHIFT < *limit && !is_named(cell.ptr.load(Acquire))
            }
            Self::Cohort(cohort) => cell.cohort.load(Acquire) == *cohort,
        }
    }
}

impl List {
    /// Reclaims the doomed objects, and returns their number.
    ///
    /// # Safety
    ///
    /// No thread can use a doomed object any more.
    pub(crate) unsafe fn sweep(
        &self,
        doomed: &Doomed<impl Fn(*mut ()) -> bool>,
        wait: Wait,
    ) -> u64 {
        let mut total = 0;
        for chunk in self.chunks.iter() {
            let Some(version) = chunk.occupancy.maybe_occupied() else {
                continue;
            };
            // SAFETY: the caller's contract is the same.
            let (reclaimed, emptied) = unsafe {
                match self.kind {
                    Kind::Memory => self.sweep_memory(chunk, doomed, wait),
                    Kind::Destructor => self.sweep_objects(chunk, doomed, wait),
                }
            };
            total += reclaimed;
            if emptied {
                chunk.occupancy.found_empty(version);
            }
        }
        total
    }

    /// Sweeps a chunk of objects with destructors. Returns how many it reclaimed, and whether that
    /// left none.
    ///
    /// # Safety
    ///
    /// As for `sweep`.
    unsafe fn sweep_objects(
        &self,
        chunk: &Chunk,
        doomed: &Doomed<impl Fn(*mut ()) -> bool>,
        wait: Wait,
    ) -> (u64, bool) {
        let (mut tally, mut emptied) = (
            Tally {
                list: self,
                amount: Amount::default(),
            },
            true,
        );
        for cell in &chunk.cells {
            let state = cell.state();
            if state == FREE {
                continue;
            }
            if state != FILLING && doomed.includes(cell, state) && claim(cell, state, wait) {
                // SAFETY: the claim made the object ours, and the caller vouches for the rest.
                unsafe { Running(cell).reclaim(&mut tally.amount) };
            } else {
                emptied = false;
            }
        }
        (tally.amount.objects, emptied)
    }

    /// As `sweep_objects`, for bare memory, whose deleters cannot panic.
    ///
    /// # Safety
    ///
    /// As for `sweep`.
    #[inline(never)]
    unsafe fn sweep_memory(
        &self,
        chunk: &Chunk,
        doomed: &Doomed<impl Fn(*mut ()) -> bool>,
        wait: Wait,
    ) -> (u64, bool) {
        if !chunk.try_claim(wait) {
            return (0, false);
        }
        // Two passes, because each is then small enough to run in registers.
        let (mut chosen, mut emptied) = (0_u64, true);
        for (index, cell) in chunk.cells.iter().enumerate() {
            let state = cell.state();
            if state & PHASE == RETIRED && doomed.includes(cell, state) {
                chosen |= 1 << index;
            } else {
                emptied &= state == FREE;
            }
        }
        let mut amount = Amount::default();
        for cell in &chunk.cells {
            if chosen & 1 != 0 {
                // SAFETY: the claim made the object ours, and the caller vouches for the rest.
                unsafe { Running(cell).reclaim(&mut amount) };
            }
            chosen >>= 1;
        }
        drop(Tally { list: self, amount });
        // Release: pairs with `try_claim`.
        chunk.claim.store(FREE, Release);
        (amount.objects, emptied)
    }
}

/// What a sweep has reclaimed from one chunk. It is added to the list's totals even on a panic.
struct Tally<'a> {
    list: &'a List,
    amount: Amount,
}

impl Drop for Tally<'_> {
    fn drop(&mut self) {
        if self.amount.objects > 0 {
            self.list
                .reclaimed_bytes
                .fetch_add(self.amount.bytes, Relaxed);
            // Release: pairs with `List::reclaimed`.
            self.list.reclaimed.fetch_add(self.amount.objects, Release);
        }
    }
}
