//! Lists of retired objects.
//!
//! Objects wait in cells that never move. So any thread can sweep any list at any time, and a
//! thread that is idle, gone or stuck in a destructor keeps no garbage to itself.

mod cell;
mod sweep;

use core::ops::Index;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::arena::{Arena, Memory, NoMemory};
use crate::pace::Pace;
use crate::sync::{AtomicU64, const_fn, unordered};
use crate::{Retired, os};
use cell::{CHUNK, Cell, Chunk, FILLING, FREE};
pub(crate) use cell::{NO_COHORT, Wait};
pub(crate) use sweep::Doomed;

/// What reclaiming an object runs. The kinds are kept apart, so that retiring bare memory, as a
/// stack's `pop` does, never runs the user's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Memory,
    Destructor,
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

    /// # Safety
    ///
    /// As for [`Arena::free`].
    unsafe fn free(&mut self, memory: Memory) {
        // SAFETY: the caller's contract is the same.
        unsafe { self.chunks.free(memory) }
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
