//! A segment: a bounded queue whose cells are each used once.
//!
//! ```text
//!           popped        known          pushed
//!             v             v              v
//! [ gone ... | a | b | c | d | e | f | g | vacant ... ]
//!             `--- front ---'             back
//! ```
//!
//! Cells carry no state. Producers share one word, `back`, and consumers another, `front`.
//! Consumers remember in `front` how many cells they know to be full, and look at `back` only when
//! those have run out.
//!
//! A push **claims** the first vacant cell, writes to it, and **publishes** it. Only one cell is
//! claimed at a time, so the published cells have no gaps and a consumer never waits. Nor does a
//! producer wait long: if a claim outlasts its patience, it **closes** the segment. The slow
//! producer then fails to publish, still owns its value, and tries the next segment.
//!
//! ```text
//!        claim                  publish
//! n  ------------> n, CLAIMED ------------> n + 1        (closed if that is the capacity)
//!                      |
//!                      `------------------> n, CLOSED
//!                               close
//! ```

use core::mem::{self, ManuallyDrop, MaybeUninit};
use core::ptr;

use hazptr_core::pool;
use hazptr_core::sync::Ordering::{Acquire, Relaxed, SeqCst};
use hazptr_core::sync::{AtomicPtr, AtomicUsize, CachePadded, Contention, LOOM, TINY};

use crate::cell::Cell;

/// A segment's size, unless two values need more. Larger segments are linked and retired less
/// often, and make a short queue larger.
const BYTES: usize = if TINY { 512 } else { 4096 };
const HEADER_BYTES: usize =
    size_of::<CachePadded<AtomicUsize>>() + size_of::<CachePadded<Back<()>>>();

/// How often a producer pauses for one claim before it closes the segment. Closing early wastes
/// the vacant cells, and closing late makes producers spin for one that has been preempted.
const PATIENCE: u32 = if TINY { 1 } else { 8 };

// `back` is `pushed | flags`, and `front` is `popped | known << COUNT_BITS`.
const COUNT_BITS: u32 = 16;
const COUNT: usize = (1 << COUNT_BITS) - 1;
const CLAIMED: usize = 1 << COUNT_BITS;
const CLOSED: usize = 2 << COUNT_BITS;

#[repr(C)]
pub(crate) struct Segment<T> {
    front: CachePadded<AtomicUsize>,
    back: CachePadded<Back<T>>,
    cells: Cells<T>,
}

struct Back<T> {
    word: AtomicUsize,
    /// Changes once, from null, after the segment has closed.
    next: AtomicPtr<Segment<T>>,
    /// How many values were pushed to earlier segments. It may wrap.
    start: usize,
}

/// Room for an array of cells, whose length cannot be spelt out as it depends on `T`.
#[repr(C)]
union Cells<T> {
    bytes:
        ManuallyDrop<core::cell::UnsafeCell<[MaybeUninit<u8>; BYTES.saturating_sub(HEADER_BYTES)]>>,
    at_least: ManuallyDrop<[Cell<T>; 2]>,
}

/// What one look at a segment's `back` showed.
#[derive(Clone, Copy)]
pub(crate) struct Pushed {
    pub(crate) count: usize,
    /// Whether `count` is final. Only then can the segment have a successor.
    pub(crate) closed: bool,
    claimed: bool,
}

/// Why an attempt to pop gave no value.
pub(crate) enum Miss {
    /// The segment is empty and open, so the queue is empty.
    Empty,
    /// The segment is empty and closed.
    Spent,
    /// Another consumer took the value.
    Lost,
    /// There are values, but a producer is writing right behind them.
    Crowded,
}

impl<T> Segment<T> {
    const CAPACITY: usize = {
        let most = if LOOM {
            2
        } else if TINY {
            4
        } else {
            COUNT
        };
        match size_of::<Cells<T>>().checked_div(size_of::<Cell<T>>()) {
            Some(fitting) if fitting < most => fitting,
            _ => most,
        }
    };

    /// A segment that follows `start` values in earlier ones, built in place. `first` has moved
    /// into it once it is linked.
    pub(crate) fn new(start: usize, first: &ManuallyDrop<T>) -> *mut Self {
        let segment = pool::alloc_uninit::<Self>();
        let back = Back {
            word: AtomicUsize::new(1),
            next: AtomicPtr::new(ptr::null_mut()),
            start,
        };
        // SAFETY: the memory is new and fits a segment, which has room for `CAPACITY` cells.
        unsafe {
            (&raw mut (*segment).front).write(CachePadded::new(AtomicUsize::new(0)));
            (&raw mut (*segment).back).write(CachePadded::new(back));
            if LOOM {
                let cells = (&raw mut (*segment).cells).cast::<Cell<T>>();
                (0..Self::CAPACITY).for_each(|index| Cell::init(cells.add(index)));
            }
            (*segment).cell(0).write(first);
        }
        segment
    }

    /// Moves `value` in, unless the segment is closed or another producer is in the way.
    #[inline]
    pub(crate) fn try_push(&self, value: &ManuallyDrop<T>) -> bool {
        let word = &self.back.word;
        let index = word.load(Relaxed);
        // A flag makes the word exceed any capacity. Relaxed: nobody has used the cell before.
        if index >= Self::CAPACITY
            || word
                .compare_exchange(index, index | CLAIMED, Relaxed, Relaxed)
                .is_err()
        {
            return false;
        }
        // SAFETY: a cell is claimed only once, and no consumer reads it before it is published.
        unsafe { self.cell(index).write(value) };
        // Releases the value: pairs with `pushed`. It fails if the segment has closed meanwhile.
        word.compare_exchange(index | CLAIMED, index + 1, SeqCst, Relaxed)
            .is_ok()
    }

    /// Backs off after `try_push` has failed, until no cell is claimed. Closes the segment if one
    /// claim lasts too long. Tells whether the segment is still open.
    pub(crate) fn await_turn(&self, contention: &mut Contention) -> bool {
        let word = &self.back.word;
        let mut seen = word.load(Relaxed);
        let mut patience = PATIENCE;
        while !Self::decode(seen).closed {
            contention.pause_watching(|| word.load(Relaxed) & COUNT);
            let before = mem::replace(&mut seen, word.load(Relaxed));
            if seen & CLAIMED == 0 {
                return !Self::decode(seen).closed;
            }
            patience = if seen == before {
                patience - 1
            } else {
                PATIENCE
            };
            if patience == 0 {
                // It fails only if the claim has ended after all.
                let closed = seen & COUNT | CLOSED;
                return word
                    .compare_exchange(seen, closed, SeqCst, Relaxed)
                    .is_err();
            }
        }
        false
    }

    /// Tries once to move past the oldest cell, whose value is then the caller's to take. Only a
    /// `shy` attempt reports `Miss::Crowded`.
    #[inline]
    pub(crate) fn try_pop(&self, shy: bool) -> Result<&Cell<T>, Miss> {
        // Acquire: pairs with the CAS below, so `back` is at least what `front` knows.
        let front = self.front.load(Acquire);
        let (index, mut known) = (front & COUNT, front >> COUNT_BITS);
        if index == known {
            let pushed = self.pushed();
            if index == pushed.count {
                return Err(if pushed.closed {
                    Miss::Spent
                } else {
                    Miss::Empty
                });
            }
            if shy && pushed.claimed {
                return Err(Miss::Crowded);
            }
            known = pushed.count;
        }
        let after = (index + 1) | known << COUNT_BITS;
        // Passes on the values that `pushed` acquired: pairs with other consumers' loads.
        match self.front.compare_exchange(front, after, SeqCst, Relaxed) {
            // SAFETY: `index` is less than `known`, which counts published cells.
            Ok(_) => Ok(unsafe { self.cell(index) }),
            Err(_) => Err(Miss::Lost),
        }
    }

    /// As `try_push`, with no read-modify-write.
    #[inline]
    pub(crate) fn push_mut(&mut self, value: &ManuallyDrop<T>) -> bool {
        let index = self.back.word.load(Relaxed);
        if index >= Self::CAPACITY {
            return false;
        }
        // SAFETY: the cell is vacant, and `&mut self` makes it ours.
        unsafe { self.cell(index).write(value) };
        self.back.word.store(index + 1, Relaxed);
        true
    }

    /// As `try_pop`, with no read-modify-write.
    #[inline]
    pub(crate) fn pop_mut(&mut self) -> Option<T> {
        let index = self.front.load(Relaxed) & COUNT;
        let known = self.back.word.load(Relaxed) & COUNT;
        if index == known {
            return None;
        }
        self.front.store((index + 1) | known << COUNT_BITS, Relaxed);
        // SAFETY: the cell is published, and `front` has just moved past it.
        Some(unsafe { self.cell(index).read() })
    }

    #[inline]
    pub(crate) fn pushed(&self) -> Pushed {
        // Acquires the published values: pairs with the CAS in `try_push`.
        Self::decode(self.back.word.load(SeqCst))
    }

    #[inline]
    fn decode(back: usize) -> Pushed {
        Pushed {
            count: back & COUNT,
            claimed: back & CLAIMED != 0,
            closed: back & !CLAIMED >= Self::CAPACITY,
        }
    }

    pub(crate) fn popped(&self) -> usize {
        // Acquire: pairs with the CAS in `try_pop`, so a later `pushed` is at least this.
        self.front.load(SeqCst) & COUNT
    }

    /// The number of cell `index` among all values that the queue has held. It may wrap.
    pub(crate) fn position(&self, index: usize) -> usize {
        self.back.start.wrapping_add(index)
    }

    #[inline]
    pub(crate) fn next(&self) -> &AtomicPtr<Self> {
        &self.back.next
    }

    /// # Safety
    ///
    /// `index` is less than `CAPACITY`.
    #[inline]
    unsafe fn cell(&self, index: usize) -> &Cell<T> {
        debug_assert!(index < Self::CAPACITY);
        // SAFETY: `cells` is aligned for cells, has room for `CAPACITY`, and is all `UnsafeCell`.
        unsafe { &*(&raw const self.cells).cast::<Cell<T>>().add(index) }
    }
}
