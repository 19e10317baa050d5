//! Running the deleters of the objects that no thread can use any more.
//!
//! Objects are claimed one at a time, so that a deleter which blocks holds up nothing else. Only a
//! thread's list of bare memory is claimed a chunk at a time, which saves a CAS per object. Other
//! sweeps pass over what is claimed, or wait for it if it is what they are after.

use core::ops::Range;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use hazptr_sync::AtomicU64;

use crate::platform::chain::{Chunk, Item};
use crate::platform::{Finally, clock};
use crate::protect::slot::{self, IDLE, Slot};
use crate::retire::cell::{
    self, BELOW_STAMP, Cell, FILLING, FREE, HAS_DESTRUCTOR, PHASE, RETIRED, STAMP_SHIFT, cohort_bit,
};
use crate::retire::list::{List, Role};
use crate::retire::lists::Target;
use crate::retire::pace::Amount;
use crate::state::State;
use crate::state::nesting::Wait;

/// Passes over lists, and reclaims the objects of its target that are not spared.
pub(super) struct Sweep<'a, F> {
    target: Target,
    /// Whether the object at this address has to stay.
    spares: F,
    /// A slot of the caller's, which has kept other sweeps away from the object that it names.
    own_slot: Option<&'a Slot>,
    wait: Wait,
    claim_bits: u64,
    pub(super) reclaimed: u64,
    /// Whether it has had to leave an object of its target, where they are claimed one at a time.
    pub(super) has_spared: bool,
}

impl<'a, F: Fn(*mut ()) -> bool + Copy> Sweep<'a, F> {
    pub(super) fn new(
        state: &State,
        target: Target,
        wait: Wait,
        spares: F,
        own_slot: Option<&'a Slot>,
    ) -> Self {
        Self {
            target,
            spares,
            own_slot,
            wait,
            claim_bits: cell::claim_bits(state.forks()),
            reclaimed: 0,
            has_spared: false,
        }
    }

    /// # Safety
    ///
    /// No thread can use an object of `stamps` and of the target, unless it is spared.
    pub(super) unsafe fn run(&mut self, list: &List, stamps: Range<u64>) {
        let reclaimed = list.reclaimed().objects;
        let end = list.retired().objects;
        // No more objects than these have a stamp below `end`, so the walk can stop at the last.
        let mut unseen = end - reclaimed;
        if unseen == 0 {
            return;
        }
        let dooms = self.dooms(stamps.start..stamps.end.min(end));
        // A list that is no lane is in the scan for the sake of its bare memory.
        let cohort = match self.target {
            Target::Cohort(members) if list.role == Role::Lane => Some(members.cohort),
            _ => None,
        };
        let runs_destructors = self.target != Target::Memory;
        let is_member = |cell: &Cell| cohort.is_none_or(|cohort| cell.cohort() == cohort);
        for chunk in list.chain.visit().chunks() {
            // The cohort's bit is visible: we have acquired the list's count, or the cohort is being dropped.
            // Acquire: pairs with `forget_past_cohorts`.
            if let Some(cohort) = cohort
                && chunk.header.cohorts.load(Acquire) & cohort_bit(cohort) == 0
            {
                continue;
            }
            let mut tally = Tally::new(list, chunk);
            if list.role == Role::Memory && !list.is_shared {
                // SAFETY: the caller's contract is the same.
                unsafe { self.whole_chunk(chunk, dooms, &mut tally.amount) };
            } else {
                for cell in chunk.items.iter().filter(|cell| is_member(cell)) {
                    let state = cell.state();
                    // The first look may have been at an earlier tenant. If the second is at a later
                    // one, the claim fails.
                    if state <= FILLING || !is_member(cell) {
                        continue;
                    }
                    let is_bare = state & (HAS_DESTRUCTOR | PHASE) == RETIRED;
                    if runs_destructors || is_bare {
                        if !dooms(cell, state) {
                            self.has_spared = true;
                        } else if self.claim(cell, state) {
                            self.stop_naming(cell);
                            // SAFETY: the claim made it ours, and the caller vouches for the rest.
                            unsafe { reclaim(cell, &mut tally.amount) };
                        }
                    }
                    if state >> STAMP_SHIFT < end {
                        unseen -= 1;
                        if unseen == 0 {
                            break;
                        }
                    }
                }
            }
            self.reclaimed += tally.amount.objects;
            if unseen == 0 {
                break;
            }
        }
    }

    /// A test of a cell and its state: whether its object has one of `stamps`, and is not spared.
    fn dooms(&self, stamps: Range<u64>) -> impl Fn(&Cell, u64) -> bool + Copy + use<F> {
        // The stamp is a state's high bits, so the wanted states are one range, above those of a free cell.
        let first = stamps.start << STAMP_SHIFT | RETIRED;
        let span = (stamps.end << STAMP_SHIFT).saturating_sub(first);
        let spares = self.spares;
        // Acquire: pairs with `fill`. If this is a later tenant's field, the claim fails.
        move |cell, state| state.wrapping_sub(first) < span && !spares(cell.ptr.load(Acquire))
    }

    /// Claims the object whose cell was in `state`, or else waits for its deleter if asked to.
    #[inline]
    fn claim(&self, cell: &Cell, mut state: u64) -> bool {
        let stamp = state & !BELOW_STAMP;
        if state & PHASE == RETIRED {
            // Acquire: pairs with the stores in `Cell::fill` and `Cell::put_back`.
            match cell
                .state
                .compare_exchange(state, stamp | self.claim_bits, Acquire, Acquire)
            {
                Ok(_) => return true,
                Err(current) => state = current,
            }
        }
        if state & !BELOW_STAMP == stamp {
            self.outwait(&cell.state, state);
        }
        false
    }

    /// Resets the caller's slot if it names the claimed object, whose address is about to be reused.
    #[inline]
    fn stop_naming(&self, cell: &Cell) {
        if let Some(slot) = self.own_slot
            && slot.load() == slot::naming(cell.ptr.load(Relaxed))
        {
            slot.store(IDLE);
        }
    }

    /// Sweeps a chunk of bare memory under one claim.
    ///
    /// # Safety
    ///
    /// As for `run`, and every sweep of this list claims whole chunks.
    #[inline(never)]
    unsafe fn whole_chunk(
        &self,
        chunk: &Chunk<Cell>,
        dooms: impl Fn(&Cell, u64) -> bool,
        tally: &mut Amount,
    ) {
        let claim = &chunk.header.claim;
        while chunk.any(|cell| dooms(cell, cell.state())) {
            // Acquire: pairs with the store that ends the claim, below.
            if let Err(theirs) = claim.compare_exchange(FREE, self.claim_bits, Acquire, Relaxed) {
                if self.outwait(claim, theirs) {
                    continue;
                }
                break;
            }
            // Release: pairs with the CAS above, and with `outwait`.
            let _release = Finally(|| claim.store(FREE, Release));
            for cell in &chunk.items {
                if dooms(cell, cell.state()) {
                    // SAFETY: the chunk's claim made the object ours, and the caller vouches for the rest.
                    unsafe { reclaim(cell, tally) };
                }
            }
            break;
        }
    }

    /// Waits, if it may, until `word` no longer holds `claim`. Tells whether it did.
    fn outwait(&self, word: &AtomicU64, claim: u64) -> bool {
        // A claim with other bits was made before a `fork`, by a thread that does not exist here.
        let waits = self.wait == Wait::Yes && claim & BELOW_STAMP == self.claim_bits;
        if waits {
            // Acquire: pairs with the store that ends the claim.
            clock::wait_while(|| word.load(Acquire) == claim);
        }
        waits
    }
}

/// Runs a cell's deleter. The cell is free afterwards, even after a panic.
///
/// # Safety
///
/// The caller has claimed the cell, and no thread can use its object.
#[inline]
unsafe fn reclaim(cell: &Cell, tally: &mut Amount) {
    let _free = Finally(|| cell.put_back());
    // SAFETY: the claim keeps the filler away.
    let (deleter, bytes) = cell.rest.with(|rest| unsafe { *rest });
    tally.objects += 1;
    tally.bytes = tally.bytes.wrapping_add(bytes as u64);
    // SAFETY: whoever retired the object promised that the deleter suits it.
    unsafe { deleter(cell.ptr.load(Relaxed)) };
}

/// What a sweep has reclaimed from one chunk. It is added to the list's totals even on a panic.
struct Tally<'a> {
    list: &'a List,
    chunk: &'a Chunk<Cell>,
    amount: Amount,
}

impl<'a> Tally<'a> {
    fn new(list: &'a List, chunk: &'a Chunk<Cell>) -> Self {
        let amount = Amount::default();
        Self {
            list,
            chunk,
            amount,
        }
    }
}

impl Drop for Tally<'_> {
    fn drop(&mut self) {
        if self.amount.objects > 0 {
            self.chunk.used.store(true, Relaxed);
            self.list.note_reclaimed(self.amount);
        }
    }
}
