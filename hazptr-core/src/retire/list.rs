//! Lists of retired objects.
//!
//! Objects wait in cells that never move. So any thread can sweep any list at any time, and a
//! thread that is idle, gone or stuck in a destructor keeps no garbage to itself.
//!
//! Each object has a **stamp**, which counts the objects before it. Three stamps divide a list:
//!
//! - Below `cleared`, any scan may sweep what no slot names.
//! - From there to `sealed`, a scan may do so once the slots serve the list's `ticket`.
//! - From there to `retired`, a scan needs a ticket of its own.

use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use hazptr_sync::{AtomicU64, const_fn, handshake, unordered};

use super::cell::{Cell, cohort_bit};
use super::object::Retired;
use super::pace::{Amount, Gauge, Pace};
use crate::platform::chain::{CHUNK, Chain, Chunk, Item};
use crate::platform::memory::Memory;
use crate::protect::barrier;

/// The cohort of an object that has none.
pub(crate) const NO_COHORT: u64 = 0;

/// A smaller seal moves the epoch at once. A writer that seals this many objects will soon be back, and moves
/// the epoch then, unless another writer has. So busy writers share their moves, and readers fence less often.
const SHARES_THE_MOVE: u64 = 100;

/// What a list is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// Bare memory that has no cohort.
    Memory,
    /// Objects with destructors that have no cohort.
    Loose,
    /// The members of a few cohorts.
    Lane,
}

/// The objects below `end`, and a ticket that was taken after they had been unlinked.
#[derive(Clone, Copy)]
pub(crate) struct Seal {
    pub(crate) end: u64,
    pub(crate) ticket: u64,
}

/// Objects that one thread has retired, or that all threads without a record have.
pub(crate) struct List {
    /// The next stamp.
    retired: AtomicU64,
    retired_bytes: unordered::AtomicU64,
    /// The chunk that the list's owner keeps, and the cell there that it tries next. Without a
    /// chunk, `next` is `CHUNK`.
    kept: unordered::AtomicPtr<Chunk<Cell>>,
    next: unordered::AtomicUsize,
    pub(crate) pace: Pace,
    pub(crate) role: Role,
    pub(crate) is_shared: bool,
    cleared: AtomicU64,
    sealed: AtomicU64,
    ticket: AtomicU64,
    reclaimed: AtomicU64,
    reclaimed_bytes: unordered::AtomicU64,
    /// The next stamp at the reclaimer's last pass. The writer has had its turn with all below.
    #[cfg(feature = "std")]
    pub(crate) overdue: unordered::AtomicU64,
    /// The most that it has held.
    pub(crate) peak: Gauge,
    pub(crate) chain: Chain<Cell>,
}

impl List {
    const_fn! {
        pub(crate) const fn new(role: Role, is_shared: bool) -> Self {
            Self {
                retired: AtomicU64::new(0),
                retired_bytes: unordered::AtomicU64::new(0),
                kept: unordered::AtomicPtr::new(ptr::null_mut()),
                next: unordered::AtomicUsize::new(CHUNK),
                pace: Pace::new(),
                role,
                is_shared,
                cleared: AtomicU64::new(0),
                sealed: AtomicU64::new(0),
                ticket: AtomicU64::new(0),
                reclaimed: AtomicU64::new(0),
                reclaimed_bytes: unordered::AtomicU64::new(0),
                #[cfg(feature = "std")]
                overdue: unordered::AtomicU64::new(0),
                peak: Gauge::new(),
                chain: Chain::new(),
            }
        }
    }

    /// All that was ever retired here. The count is also the next stamp.
    pub(crate) fn retired(&self) -> Amount {
        Amount {
            // Acquire: pairs with both pushes, so each lower stamp's object has been unlinked.
            objects: self.retired.load(Acquire),
            bytes: self.retired_bytes.load(Relaxed),
        }
    }

    pub(crate) fn reclaimed(&self) -> Amount {
        Amount {
            // Acquire: pairs with `note_reclaimed`, so the counted deleters have returned.
            objects: self.reclaimed.load(Acquire),
            bytes: self.reclaimed_bytes.load(Relaxed),
        }
    }

    pub(crate) fn note_reclaimed(&self, amount: Amount) {
        self.reclaimed_bytes.fetch_add(amount.bytes, Relaxed);
        // Release: pairs with `reclaimed`.
        self.reclaimed.fetch_add(amount.objects, Release);
    }

    /// May be too high while the list is in use, and is never too low.
    pub(crate) fn pending(&self) -> Amount {
        let reclaimed = self.reclaimed();
        self.retired().since(reclaimed)
    }

    /// The stamp below which no reader can begin to use an object. Those that had begun are in the
    /// slots that some scan has read, so a later scan needs no ticket for these objects.
    pub(crate) fn cleared(&self) -> u64 {
        // Acquire: pairs with `clear`, so the slots show us all that they showed that scan.
        handshake(|| self.cleared.load(Acquire))
    }

    /// Notes that the slots have served a ticket for the objects below `stamp`.
    pub(crate) fn clear(&self, stamp: u64) {
        // Release: pairs with `cleared`.
        handshake(|| self.cleared.fetch_max(stamp, Release));
    }

    /// The last seal, unless its objects have been cleared.
    pub(crate) fn sealed(&self) -> Option<Seal> {
        // Acquire: pairs with `seal`. The ticket may be a later one, which does no harm.
        let end = handshake(|| self.sealed.load(Acquire));
        if end <= self.cleared() {
            return None;
        }
        let ticket = self.ticket.load(Relaxed);
        Some(Seal { end, ticket })
    }

    pub(crate) fn seal(&self, Seal { end, ticket }: Seal) {
        self.ticket.fetch_max(ticket, Relaxed);
        // Release: pairs with `sealed`.
        self.sealed.fetch_max(end, Release);
        if end < self.cleared() + SHARES_THE_MOVE {
            barrier::move_past(ticket);
        }
    }

    /// Adds an object, and returns the new totals.
    ///
    /// # Safety
    ///
    /// The list is shared or the calling thread's, and `memory` is its domain's.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn push(&self, object: &Retired, cohort: u64, memory: &Memory) -> Amount {
        if self.is_shared {
            let total = self.push_shared(object, cohort, Some(*memory));
            return total.expect("a list that may grow has room");
        }
        // SAFETY: the caller's contract is the same.
        unsafe { self.push_own(object, cohort, memory) }
    }

    /// Adds an object with no read-modify-write, and returns the new totals.
    ///
    /// # Safety
    ///
    /// The list is in the calling thread's record, and `memory` is the global domain's.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn push_own(&self, object: &Retired, cohort: u64, memory: &Memory) -> Amount {
        let (chunk, index) = match self.next_cell() {
            Some(next) => next,
            // SAFETY: the caller's contract is the same.
            None => unsafe { self.find_cell(memory) },
        };
        self.next.store(index + 1, Relaxed);
        if cohort != NO_COHORT {
            let cohorts = &chunk.header.cohorts;
            // Release: pairs with `Sweep::run`, as the store in `forget_past_cohorts` does.
            cohorts.store(cohorts.load(Relaxed) | cohort_bit(cohort), Release);
        }
        let stamp = self.retired.load(Relaxed);
        // SAFETY: the cell was just seen free, and only the record's thread fills it.
        unsafe { chunk.items[index].fill(object, cohort, stamp) };
        let bytes = self
            .retired_bytes
            .load(Relaxed)
            .wrapping_add(object.bytes as u64);
        self.retired_bytes.store(bytes, Relaxed);
        // Release: pairs with `retired`.
        self.retired.store(stamp + 1, Release);
        Amount {
            objects: stamp + 1,
            bytes,
        }
    }

    /// The chunk and the index of the cell that the owner tries next, if that cell is free.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn next_cell(&self) -> Option<(&Chunk<Cell>, usize)> {
        let index = self.next.load(Relaxed);
        if index >= CHUNK {
            return None;
        }
        // SAFETY: `next` is in range only while there is a kept chunk, which no trim frees.
        let chunk = unsafe { &*self.kept.load(Relaxed) };
        chunk.items[index].is_free().then_some((chunk, index))
    }

    /// Moves on to a free cell, in another chunk if need be.
    ///
    /// # Safety
    ///
    /// As for `push_own`.
    #[cold]
    unsafe fn find_cell(&self, memory: &Memory) -> (&Chunk<Cell>, usize) {
        loop {
            // SAFETY: no trim frees a kept chunk.
            if let Some(chunk) = unsafe { self.kept.load(Relaxed).as_ref() } {
                for index in self.next.load(Relaxed)..CHUNK {
                    if chunk.items[index].is_free() {
                        return (chunk, index);
                    }
                }
            }
            // SAFETY: the caller owns the list.
            unsafe { self.let_go() };
            let visit = self.chain.visit();
            let chunk = visit.keep(*memory);
            forget_past_cohorts(chunk);
            // SAFETY: as above. An allocator that has called back in may have kept another chunk.
            unsafe { self.let_go() };
            self.kept.store(ptr::from_ref(chunk).cast_mut(), Relaxed);
            self.next.store(0, Relaxed);
        }
    }

    /// Lets trims free the chunk that the owner keeps.
    ///
    /// # Safety
    ///
    /// The list is in the calling thread's record.
    pub(crate) unsafe fn let_go(&self) {
        let chunk = self.kept.load(Relaxed);
        self.kept.store(ptr::null_mut(), Relaxed);
        self.next.store(CHUNK, Relaxed);
        if !chunk.is_null() {
            // SAFETY: we have kept it until now.
            unsafe { Chunk::reopen(chunk) };
        }
    }

    /// Sends the next pushes to the cells that a sweep has freed and left in the cache. In a
    /// record's list, only the record's thread may call it.
    pub(crate) fn rewind(&self) {
        self.chain.rewind();
        if !self.kept.load(Relaxed).is_null() {
            self.next.store(0, Relaxed);
        }
    }

    /// Adds an object to a shared list, and returns the new totals. Without `memory` it returns
    /// `None` if every cell is taken.
    #[inline(never)]
    pub(crate) fn push_shared(
        &self,
        object: &Retired,
        cohort: u64,
        memory: Option<Memory>,
    ) -> Option<Amount> {
        let visit = self.chain.visit();
        let (chunk, cell) = visit.take(memory)?;
        chunk.header.cohorts.fetch_or(cohort_bit(cohort), Relaxed);
        let size = object.bytes as u64;
        let bytes = self.retired_bytes.fetch_add(size, Relaxed);
        // Release: pairs with `retired`.
        let stamp = self.retired.fetch_add(1, Release);
        // SAFETY: `take` made the cell ours.
        unsafe { cell.fill(object, cohort, stamp) };
        Some(Amount {
            objects: stamp + 1,
            bytes: bytes.wrapping_add(size),
        })
    }
}

/// Clears the bits of the cohorts whose members have left a chunk. The caller keeps the chunk.
fn forget_past_cohorts(chunk: &Chunk<Cell>) {
    let cohorts = &chunk.header.cohorts;
    if cohorts.load(Relaxed).count_ones() > 1 {
        let present = chunk.items.iter().filter(|cell| !cell.is_free());
        let bits = present.fold(0, |bits, cell| bits | cohort_bit(cell.cohort()));
        // Release: pairs with `Sweep::run`, so a forgotten member's deleter has returned.
        cohorts.store(bits, Release);
    }
}
