//! Lists of retired objects.
//!
//! Objects wait in cells that never move. So any thread can sweep any list at any time, and a
//! thread that is idle, gone or stuck in a destructor keeps no garbage to itself.
//!
//! ```text
//!         fill                claim             deleter returns
//! FREE ---------> RETIRED ------------> RUNNING ---------------> FREE
//! ```
//!
//! A cell's state carries the object's **stamp**, its number in the list. A scan reads the list's
//! count before its barrier and sweeps only lower stamps. The stamp also keeps a claim from
//! hitting a later tenant of the cell.
//!
//! Objects with destructors are claimed one at a time, so that a destructor which blocks holds up
//! nothing else. Bare memory is claimed a chunk at a time, which saves a CAS per object. Other
//! sweeps pass over a claimed chunk.

use core::ops::Index;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::arena::{Arena, Memory, NoMemory, Occupancy};
use crate::pace::Pace;
use crate::retired::Deleter;
use crate::sync::{AtomicPtr, AtomicU64, Backoff, LOOM, UnsafeCell, const_fn, unordered};
use crate::{Retired, os};

/// What reclaiming an object runs. The kinds are kept apart, so that retiring bare memory, as a
/// stack's `pop` does, never runs the user's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Memory,
    Destructor,
}

// A state is `stamp << 8 | forks << 2 | phase`, where only a claim sets `forks`.
const FREE: u64 = 0;
/// A shared list's cell that one thread has taken to fill.
const FILLING: u64 = 1;
const RETIRED: u64 = 2;
const RUNNING: u64 = 3;
const PHASE: u64 = 3;
const STAMP_SHIFT: u32 = 8;
const BELOW_STAMP: u64 = (1 << STAMP_SHIFT) - 1;

/// The low bits of a claim made in this process.
fn claim_bits() -> u64 {
    (os::forks() << 2 | RUNNING) & BELOW_STAMP
}

/// The cohort of an object that has none.
pub(crate) const NO_COHORT: u64 = 0;

struct Cell {
    state: AtomicU64,
    // Sweeps read these two before they claim the cell.
    ptr: AtomicPtr<()>,
    cohort: AtomicU64,
    /// The deleter and the size, for the filler and then the claimant.
    rest: UnsafeCell<(Deleter, usize)>,
}

// SAFETY: `state` gives `rest` to one thread at a time.
unsafe impl Sync for Cell {}

impl Cell {
    #[inline]
    fn state(&self) -> u64 {
        // Acquire: pairs with the last stores in `fill` and in `Running::drop`.
        self.state.load(Acquire)
    }

    /// # Safety
    ///
    /// The cell is free, and no other thread can fill it.
    #[inline]
    unsafe fn fill(&self, object: &Retired, cohort: u64, stamp: u64) {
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
const CHUNK: usize = if LOOM { 2 } else { 64 };

struct Chunk {
    occupancy: Occupancy,
    /// `FREE`, or the `claim_bits` of the thread that sweeps this chunk of bare memory.
    claim: AtomicU64,
    cells: [Cell; CHUNK],
}

impl Chunk {
    fn new() -> Self {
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

    fn try_claim(&self, wait: Wait) -> bool {
        // Acquire: pairs with the store that ends a claim in `sweep`.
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

/// Objects and their known bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Amount {
    pub(crate) objects: u64,
    pub(crate) bytes: u64,
}

impl Amount {
    pub(crate) fn since(self, earlier: Self) -> Self {
        Self {
            objects: self.objects.saturating_sub(earlier.objects),
            bytes: self.bytes.saturating_sub(earlier.bytes),
        }
    }
}

/// The objects of one kind that one thread has retired, or that all threads without a record have.
pub(crate) struct List {
    /// The next stamp.
    retired: AtomicU64,
    retired_bytes: unordered::AtomicU64,
    /// Where the search for a free cell starts.
    cursor: unordered::AtomicUsize,
    /// In a thread's own list, the cursor's chunk, unless the cursor is at the start of one.
    chunk: unordered::AtomicPtr<Chunk>,
    pub(crate) pace: Pace,
    pub(crate) kind: Kind,
    reclaimed: AtomicU64,
    reclaimed_bytes: unordered::AtomicU64,
    chunks: Arena<Chunk>,
}

impl List {
    const_fn! {
        const fn new(kind: Kind) -> Self {
            Self {
                retired: AtomicU64::new(0),
                retired_bytes: unordered::AtomicU64::new(0),
                cursor: unordered::AtomicUsize::new(0),
                chunk: unordered::AtomicPtr::new(ptr::null_mut()),
                pace: Pace::new(),
                kind,
                reclaimed: AtomicU64::new(0),
                reclaimed_bytes: unordered::AtomicU64::new(0),
                chunks: Arena::new(),
            }
        }
    }

    /// All that was ever retired here. The count is also the next stamp.
    pub(crate) fn retired(&self) -> Amount {
        // Acquire: pairs with both pushes, so each lower stamp's object has been unlinked.
        Amount {
            objects: self.retired.load(Acquire),
            bytes: self.retired_bytes.load(Relaxed),
        }
    }

    pub(crate) fn reclaimed(&self) -> Amount {
        // Acquire: pairs with `Tally::drop`, so the counted deleters have returned.
        Amount {
            objects: self.reclaimed.load(Acquire),
            bytes: self.reclaimed_bytes.load(Relaxed),
        }
    }

    /// May be too high while the list is in use, and is never too low.
    pub(crate) fn pending(&self) -> Amount {
        let reclaimed = self.reclaimed();
        self.retired().since(reclaimed)
    }

    pub(crate) fn capacity(&self) -> usize {
        self.chunks.len() * CHUNK
    }

    /// Adds an object with no read-modify-write, and returns the new totals.
    ///
    /// # Safety
    ///
    /// The list is in the calling thread's record.
    #[inline]
    pub(crate) unsafe fn push_own(&self, object: &Retired, cohort: u64) -> Amount {
        let mut index = self.cursor.load(Relaxed);
        // SAFETY: chunks last as long as the list.
        let chunk = match unsafe { self.chunk.load(Relaxed).as_ref() } {
            Some(chunk)
                if !index.is_multiple_of(CHUNK) && chunk.cells[index % CHUNK].state() == FREE =>
            {
                chunk
            }
            _ => {
                let chunk = self.seek_own();
                index = self.cursor.load(Relaxed);
                chunk
            }
        };
        self.cursor.store(index + 1, Relaxed);
        let stamp = self.retired.load(Relaxed);
        // SAFETY: the cell was just seen free, and only the record's thread fills it.
        unsafe { chunk.cells[index % CHUNK].fill(object, cohort, stamp) };
        chunk.occupancy.filled_alone(stamp + 1);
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

    /// Moves the cursor to a free cell, and returns that cell's chunk.
    #[cold]
    fn seek_own(&self) -> &Chunk {
        let (index, chunk) = self.seek(crate::Domain::global().memory, |cell| cell.state() == FREE);
        self.cursor.store(index, Relaxed);
        self.chunk.store(ptr::from_ref(chunk).cast_mut(), Relaxed);
        chunk
    }

    /// Adds an object to a list that no thread owns, and returns the new totals. Without `memory`
    /// it returns `None` if every cell is taken.
    pub(crate) fn push_shared(
        &self,
        object: &Retired,
        cohort: u64,
        memory: Option<Memory>,
    ) -> Option<Amount> {
        // Acquire: pairs with the store in `Running::drop`.
        let take = |cell: &Cell| {
            cell.state() == FREE
                && cell
                    .state
                    .compare_exchange(FREE, FILLING, Acquire, Relaxed)
                    .is_ok()
        };
        let (index, chunk) = match memory {
            Some(memory) => self.seek(memory, take),
            None => self
                .seek_from(self.cursor.load(Relaxed), take)
                .or_else(|| self.seek_from(0, take))?,
        };
        self.cursor.store(index + 1, Relaxed);
        let bytes = self.retired_bytes.fetch_add(object.bytes as u64, Relaxed);
        // Release: pairs with `retired`.
        let stamp = self.retired.fetch_add(1, Release);
        // SAFETY: the CAS in `take` made the cell ours.
        unsafe { chunk.cells[index % CHUNK].fill(object, cohort, stamp) };
        chunk.occupancy.filled();
        Some(Amount {
            objects: stamp + 1,
            bytes: bytes.wrapping_add(object.bytes as u64),
        })
    }

    /// Finds a cell that `take` accepts. At the end of a lap the list doubles if half is in use.
    fn seek(&self, memory: Memory, take: impl Fn(&Cell) -> bool + Copy) -> (usize, &Chunk) {
        let mut from = self.cursor.load(Relaxed);
        loop {
            if let Some(found) = self.seek_from(from, take) {
                return found;
            }
            let len = self.capacity();
            let cells = self.chunks.iter().flat_map(|chunk| &chunk.cells);
            from = 0;
            if 2 * cells.filter(|cell| cell.state() != FREE).count() >= len {
                self.reserve(len + 1, memory)
                    .unwrap_or_else(NoMemory::abort);
                from = len;
            }
        }
    }

    fn seek_from(&self, mut index: usize, take: impl Fn(&Cell) -> bool) -> Option<(usize, &Chunk)> {
        loop {
            let chunk = self.chunks.get(index / CHUNK)?;
            for cell in &chunk.cells[index % CHUNK..] {
                if take(cell) {
                    return Some((index, chunk));
                }
                index += 1;
            }
        }
    }

    /// Sends the cursor back to the cells that a sweep has freed and left in the cache. In a
    /// record's list, only the record's thread may call it.
    pub(crate) fn rewind(&self) {
        self.cursor.store(0, Relaxed);
    }

    pub(crate) fn reserve(&self, len: usize, memory: Memory) -> Result<(), NoMemory> {
        os::watch_forks();
        self.chunks
            .grow_to_hold((len - 1) / CHUNK, memory, Chunk::new)
    }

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

    /// # Safety
    ///
    /// As for [`Arena::free`].
    unsafe fn free(&mut self, memory: Memory) {
        // SAFETY: the caller's contract is the same.
        unsafe { self.chunks.free(memory) }
    }
}

/// Claims the object whose cell was in `state`, or else waits for its deleter if asked to.
#[inline]
fn claim(cell: &Cell, mut state: u64, wait: Wait) -> bool {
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
struct Running<'a>(&'a Cell);

impl Running<'_> {
    /// # Safety
    ///
    /// The caller has claimed the cell, and no thread can use its object.
    #[inline]
    unsafe fn reclaim(self, tally: &mut Amount) {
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

/// A list of each kind.
pub(crate) struct Lists(pub(crate) [List; 2]);

impl Lists {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self([List::new(Kind::Memory), List::new(Kind::Destructor)])
        }
    }

    /// # Safety
    ///
    /// As for [`Arena::free`].
    pub(crate) unsafe fn free(&mut self, memory: Memory) {
        for list in &mut self.0 {
            // SAFETY: the caller's contract is the same.
            unsafe { list.free(memory) };
        }
    }
}

impl Index<Kind> for Lists {
    type Output = List;

    #[inline]
    fn index(&self, kind: Kind) -> &List {
        &self.0[kind as usize]
    }
}
