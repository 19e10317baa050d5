//! Slots, where readers announce what they use.
//!
//! | A slot's word | Meaning |
//! |---|---|
//! | null | free |
//! | `address \| 1` | taken, and protects `address`, which may be null |
//! | even | taken, and holds a request of a wait-free read (see `trap`) |
//!
//! A thread takes its record's slots with a plain store, because nobody else takes them. Whoever
//! holds the hazard pointer frees the slot, so guards can move between threads.

use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::Domain;
use crate::arena::{Arena, Memory, NoMemory, Occupancy};
use crate::sync::{AtomicPtr, LOOM, const_fn, unordered};

/// The word that protects the object at `ptr`.
#[inline(always)]
pub(crate) fn naming(ptr: *mut ()) -> *mut () {
    ptr.map_addr(|address| address | 1)
}

/// The word of a slot that is taken and protects nothing.
pub(crate) const IDLE: *mut () = ptr::without_provenance_mut(1);

pub(crate) struct Slot {
    pub(crate) word: AtomicPtr<()>,
    /// The link that a request in `word` is about.
    pub(crate) wanted: AtomicPtr<()>,
    /// Failed validations. Only the slot's holder writes it.
    pub(crate) retries: unordered::AtomicU64,
    /// The domain of the slot's holder. Null means the global one.
    pub(crate) domain: unordered::AtomicPtr<Domain>,
}

impl Slot {
    pub(crate) fn new() -> Self {
        Self {
            word: AtomicPtr::new(ptr::null_mut()),
            wanted: AtomicPtr::new(ptr::null_mut()),
            retries: unordered::AtomicU64::new(0),
            domain: unordered::AtomicPtr::new(ptr::null_mut()),
        }
    }

    #[inline(always)]
    pub(crate) fn load(&self) -> *mut () {
        // Acquire: pairs with `store`, so the holder is done with what the slot named before.
        self.word.load(Acquire)
    }

    #[inline(always)]
    pub(crate) fn store(&self, word: *mut ()) {
        // Release: pairs with `load`, in a scan or in the slot's next taker.
        self.word.store(word, Release);
    }

    #[inline(always)]
    pub(crate) fn is_free(&self) -> bool {
        self.load().is_null()
    }

    /// Takes a slot that other threads may be taking too.
    fn try_take(&self) -> bool {
        // Acquire: pairs with the `store` that freed it.
        self.is_free()
            && self
                .word
                .compare_exchange(ptr::null_mut(), IDLE, Acquire, Relaxed)
                .is_ok()
    }

    /// Counts a failed validation, and returns the count.
    #[inline]
    pub(crate) fn count_retry(&self) -> u64 {
        let retries = self.retries.load(Relaxed) + 1;
        self.retries.store(retries, Relaxed);
        retries
    }
}

/// Larger chunks make a scan faster after a flood of guards, and slower before it.
const CHUNK: usize = if LOOM { 2 } else { 64 };

struct Chunk {
    occupancy: Occupancy,
    slots: [Slot; CHUNK],
}

impl Chunk {
    fn new() -> Self {
        Self {
            occupancy: Occupancy::new(),
            slots: core::array::from_fn(|_| Slot::new()),
        }
    }
}

/// Any number of slots, taken by CAS: a thread's overflow, or those that a domain shares out.
///
/// A cursor goes round them. They double when it ends a lap with more than half in use, so taking
/// one costs constant amortised time.
pub(crate) struct Slots {
    chunks: Arena<Chunk>,
    cursor: unordered::AtomicUsize,
}

impl Slots {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self { chunks: Arena::new(), cursor: unordered::AtomicUsize::new(0) }
        }
    }

    pub(crate) fn take(&self, memory: Memory) -> &Slot {
        let mut from = self.cursor.load(Relaxed);
        loop {
            if let Some(slot) = self.take_from(from) {
                return slot;
            }
            let len = self.len();
            from = 0;
            if 2 * self.iter().filter(|slot| !slot.is_free()).count() >= len {
                self.reserve(len + 1, memory)
                    .unwrap_or_else(NoMemory::abort);
                from = len;
            }
        }
    }

    /// Takes a slot without allocating.
    pub(crate) fn try_take(&self) -> Option<&Slot> {
        self.take_from(self.cursor.load(Relaxed))
            .or_else(|| self.take_from(0))
    }

    fn take_from(&self, mut index: usize) -> Option<&Slot> {
        loop {
            let chunk = self.chunks.get(index / CHUNK)?;
            let slot = &chunk.slots[index % CHUNK];
            if slot.try_take() {
                chunk.occupancy.filled();
                // The next search starts here, as most guards are short-lived.
                self.cursor.store(index, Relaxed);
                return Some(slot);
            }
            index += 1;
        }
    }

    pub(crate) fn reserve(&self, len: usize, memory: Memory) -> Result<(), NoMemory> {
        crate::barrier::init();
        self.chunks
            .grow_to_hold((len - 1) / CHUNK, memory, Chunk::new)
    }

    pub(crate) fn len(&self) -> usize {
        self.chunks.len() * CHUNK
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Slot> {
        self.chunks.iter().flat_map(|chunk| &chunk.slots)
    }

    /// Visits each taken slot with its word. Returns the work done, in slots read.
    pub(crate) fn for_each_taken(&self, visit: &mut impl FnMut(&Slot, *mut ())) -> usize {
        let mut work = 0;
        for chunk in self.chunks.iter() {
            let Some(version) = chunk.occupancy.maybe_occupied() else {
                work += 1;
                continue;
            };
            work += CHUNK;
            if !for_each_taken(&chunk.slots, visit) {
                chunk.occupancy.found_empty(version);
            }
        }
        work
    }

    /// # Safety
    ///
    /// As for [`Arena::free`].
    pub(crate) unsafe fn free(&mut self, memory: Memory) {
        // SAFETY: the caller's contract is the same.
        unsafe { self.chunks.free(memory) }
    }
}

/// Visits each taken slot with its word, and tells whether there was one.
pub(crate) fn for_each_taken(slots: &[Slot], visit: &mut impl FnMut(&Slot, *mut ())) -> bool {
    let mut any = false;
    for slot in slots {
        let word = slot.load();
        if !word.is_null() {
            any = true;
            visit(slot, word);
        }
    }
    any
}
