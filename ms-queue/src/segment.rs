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
//! `back` counts both the published cells and the vacant ones, and a segment with none vacant is
//! closed. So segments may differ in size, and no push or pop has to look up a capacity.
//!
//! ```text
//!           claim                     publish
//! n, v  ------------> n, v, CLAIMED ------------> n + 1, v - 1
//!                           |
//!                           `-------------------> n, 0
//!                                     close
//! ```
//!
//! The cells lie behind the `Segment`, where a reference to it does not reach. Whatever touches them
//! takes a pointer that came from `Segment::new`.

use core::mem::{self, ManuallyDrop};
use core::ptr;

use hazptr_core::Retired;
use hazptr_core::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use hazptr_core::sync::{AtomicBool, AtomicPtr, AtomicUsize, Contention, LOOM, TINY};

use crate::block::Size;
use crate::cell::Cell;
use crate::line::Line;

/// How often a producer pauses for one claim before it closes the segment. Closing early wastes
/// the vacant cells, and closing late makes producers spin for one that has been preempted.
pub(crate) const PATIENCE: u32 = if TINY { 1 } else { 8 };

// `back` is `pushed | vacant * VACANT | CLAIMED`, where a claimed cell still counts as vacant.
// `front` is `popped | known << COUNT_BITS | FROZEN`, where a frozen word knows of no full cell.
// Both fit in 32 bits.
const COUNT_BITS: u32 = 15;
const COUNT: usize = (1 << COUNT_BITS) - 1;
const VACANT: usize = 1 << COUNT_BITS;
const CLAIMED: usize = VACANT << COUNT_BITS;
const FROZEN: usize = 1 << (2 * COUNT_BITS);

/// The most cells in a segment. Checkers get few, so that they often meet a segment's end.
const MOST_CELLS: usize = if LOOM {
    2
} else if TINY {
    4
} else {
    COUNT
};

/// The cells that a segment asks for, for each value that waits. With fewer, a growing queue would
/// go through more sizes.
const HEADROOM: usize = 4;

/// The cells that a segment asks for without a backlog, once as many values have passed through.
/// They share the cost of linking and retiring it. More would make a short queue larger.
const BUSY_CELLS: usize = 32;

#[repr(C)]
pub(crate) struct Segment<T> {
    front: Line<AtomicUsize>,
    back: Line<Back<T>>,
    /// Aligns the end of the header for the cells that follow it.
    cells: [Cell<T>; 0],
}

struct Back<T> {
    word: AtomicUsize,
    /// Changes once, from null, after the segment has closed.
    next: AtomicPtr<Segment<T>>,
    /// How many values were pushed to earlier segments. It may wrap.
    start: usize,
    size: Size,
    /// Whether `thaw` has evicted a value for the last one here. Set only once the segment has closed.
    has_evicted: AtomicBool,
}

/// What one look at a segment's `back` showed.
#[derive(Clone, Copy)]
pub(crate) struct Pushed {
    pub(crate) count: usize,
    /// Whether `count` is final. Only then can the segment have a successor.
    pub(crate) closed: bool,
    claimed: bool,
}

/// Why an attempt to push left the value with its caller.
pub(crate) enum Stop {
    /// The segment is closed, or another producer is in the way.
    Busy,
    /// The caller did not admit the value's number.
    Refused,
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
    /// The oldest value is being evicted for a stalled push.
    Frozen,
}

impl<T> Segment<T> {
    /// The segment to follow `last`, or a queue's first, built in place. `last` is closed. `first`
    /// has moved into the new segment once that is linked.
    pub(crate) fn new(last: Option<&Self>, first: &ManuallyDrop<T>) -> *mut Self {
        let (start, backlog) = last.map_or((0, 0), |last| {
            let pushed = last.pushed().count;
            (last.position(pushed), pushed - last.popped())
        });
        // The backlog in `last` stands for the queue's. If it reaches further back, it is all of
        // `last`, and the segments grow.
        let size = Size::holding::<Self, T>((HEADROOM * backlog).max(start.min(BUSY_CELLS)));
        let segment = size.alloc::<Self, T>();
        let capacity = size.cells::<Self, T>().min(MOST_CELLS);
        let back = Back {
            word: AtomicUsize::new(Self::published(capacity * VACANT)),
            next: AtomicPtr::new(ptr::null_mut()),
            start,
            size,
            has_evicted: AtomicBool::new(false),
        };
        // SAFETY: the memory is new, and fits a segment and `capacity` cells, which is at least one.
        unsafe {
            (&raw mut (*segment).front).write(Line::new(AtomicUsize::new(0)));
            (&raw mut (*segment).back).write(Line::new(back));
            if LOOM {
                let cells = segment.add(1).cast::<Cell<T>>();
                (0..capacity).for_each(|index| Cell::init(cells.add(index)));
            }
            Self::cell(segment, 0).write(first);
        }
        segment
    }

    /// Frees the segment, and drops no value.
    ///
    /// # Safety
    ///
    /// `this` is live, and no thread uses it again.
    pub(crate) unsafe fn free(this: *mut Self) {
        // SAFETY: the caller's contract.
        let size = unsafe { &*this }.back.size;
        // SAFETY: the caller gives it up, and `new` recorded the size that it allocated.
        unsafe { size.free::<Self, T>(this) };
    }

    /// Describes the segment to a domain, as bare memory.
    ///
    /// # Safety
    ///
    /// `this` is live.
    pub(crate) unsafe fn retired(this: *mut Self) -> Retired {
        // SAFETY: the caller's contract.
        unsafe { &*this }.back.size.retired::<Self, T>(this)
    }

    /// Moves `value` in, if `admits` accepts the number that it would have among all values.
    ///
    /// # Safety
    ///
    /// `this` stays live during the call.
    #[inline]
    pub(crate) unsafe fn try_push(
        this: *mut Self,
        value: &ManuallyDrop<T>,
        admits: impl Fn(usize) -> bool,
    ) -> Result<(), Stop> {
        // SAFETY: the caller's contract.
        let segment = unsafe { &*this };
        let word = &segment.back.word;
        // SeqCst: a refusal looks at the pops after this, in the order that all threads agree on.
        let back = word.load(SeqCst);
        if !Self::is_claimable(back) {
            return Err(Stop::Busy);
        }
        if !admits(segment.position(back & COUNT)) {
            return Err(Stop::Refused);
        }
        // Relaxed: nobody has used the cell before.
        word.compare_exchange(back, back | CLAIMED, Relaxed, Relaxed)
            .or(Err(Stop::Busy))?;
        // SAFETY: the cell was vacant, is claimed only once, and is not read before it is published.
        unsafe { Self::cell(this, back & COUNT).write(value) };
        // Releases the value: pairs with `pushed`. It fails if the segment has closed meanwhile.
        word.compare_exchange(back | CLAIMED, Self::published(back), SeqCst, Relaxed)
            .or(Err(Stop::Busy))?;
        Ok(())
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
                let closed = seen & COUNT;
                return word
                    .compare_exchange(seen, closed, SeqCst, Relaxed)
                    .is_err();
            }
        }
        false
    }

    /// Tries once to move past the oldest cell, whose value is then the caller's to take. Only a
    /// `shy` attempt reports `Miss::Crowded`.
    ///
    /// # Safety
    ///
    /// `this` stays live for `'a`.
    #[inline]
    pub(crate) unsafe fn try_pop<'a>(this: *mut Self, shy: bool) -> Result<&'a Cell<T>, Miss> {
        // SAFETY: the caller's contract.
        let segment = unsafe { &*this };
        // Acquire: pairs with the CAS below, so `back` is at least what `front` knows.
        let front = segment.front.load(Acquire);
        let (index, mut known) = (front & COUNT, (front >> COUNT_BITS) & COUNT);
        if index == known {
            if front & FROZEN != 0 {
                return Err(Miss::Frozen);
            }
            let pushed = segment.pushed();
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
        match segment
            .front
            .compare_exchange(front, after, SeqCst, Relaxed)
        {
            // SAFETY: `index` is less than `known`, which counts published cells.
            Ok(_) => Ok(unsafe { Self::cell(this, index) }),
            Err(_) => Err(Miss::Lost),
        }
    }

    /// Moves past cell `victim` and takes its value, unless a pop has. The caller's own value has
    /// been published in `own`, with that `number`.
    ///
    /// # Safety
    ///
    /// `this` stays live during the call. The caller has seen `victim` as its oldest published cell,
    /// and the caller's value is the one that a move past that cell brings within the capacity.
    pub(crate) unsafe fn evict(
        this: *mut Self,
        victim: usize,
        own: &Self,
        number: usize,
    ) -> Option<T> {
        // SAFETY: the caller's contract.
        let segment = unsafe { &*this };
        let is_ours = loop {
            // Acquires the note: pairs with the CAS in `thaw`, also through later pops.
            let front = segment.front.load(SeqCst);
            if front & COUNT != victim {
                // Acquire: pairs with the store in `thaw`, so the count is the final one.
                break own.back.has_evicted.load(Acquire)
                    && own.position(own.pushed().count - 1) == number;
            }
            if front & FROZEN != 0 {
                segment.thaw(victim, own);
                continue;
            }
            let after = (victim + 1) | (front >> COUNT_BITS).max(victim + 1) << COUNT_BITS;
            // Pairs with other consumers' loads, as the CAS in `try_pop` does.
            if segment
                .front
                .compare_exchange(front, after, SeqCst, Relaxed)
                .is_ok()
            {
                break true;
            }
        };
        // SAFETY: the cell is published, and the one move past it was ours or was made for us.
        is_ours.then(|| unsafe { Self::cell(this, victim).read() })
    }

    /// Keeps pops from cell `victim`, for which a value is pending. Tells whether it was in time.
    pub(crate) fn freeze(&self, victim: usize) -> bool {
        let freeze = |front| (front & COUNT == victim).then_some(Self::frozen_at(victim));
        // Passes on that a value is pending: pairs with `frozen`, and with the load in `evict`.
        self.front.fetch_update(SeqCst, SeqCst, freeze).is_ok()
    }

    /// The cell at which `front` is frozen, if it is.
    pub(crate) fn frozen(&self) -> Option<usize> {
        // Pairs with the CAS in `freeze`, so a later look at the last segment finds the pending value.
        let front = self.front.load(SeqCst);
        (front & FROZEN != 0).then_some(front & COUNT)
    }

    /// Moves past cell `victim`, at which `front` has been frozen, and leaves its value to the push
    /// that was pending at the end of `last`. A second or a late call changes nothing.
    pub(crate) fn thaw(&self, victim: usize, last: &Self) {
        // Closes it: pairs with `pushed`. No cell is claimed while a value is pending.
        last.back.word.fetch_and(COUNT, SeqCst);
        // Release: pairs with the load in `evict`.
        last.back.has_evicted.store(true, Release);
        let after = (victim + 1) | (victim + 1) << COUNT_BITS;
        // Releases the note and the closing: pairs with every load of `front`.
        let _ = self
            .front
            .compare_exchange(Self::frozen_at(victim), after, SeqCst, SeqCst);
    }

    fn frozen_at(victim: usize) -> usize {
        victim | victim << COUNT_BITS | FROZEN
    }

    /// As `try_push`, with no read-modify-write.
    ///
    /// # Safety
    ///
    /// `this` is live, and no other thread uses it.
    #[inline]
    pub(crate) unsafe fn push_mut(this: *mut Self, value: &ManuallyDrop<T>) -> bool {
        // SAFETY: the caller's contract.
        let word = &unsafe { &*this }.back.word;
        let back = word.load(Relaxed);
        if !Self::is_claimable(back) {
            return false;
        }
        // SAFETY: the cell is vacant, and ours by the caller's contract.
        unsafe { Self::cell(this, back & COUNT).write(value) };
        word.store(Self::published(back), Relaxed);
        true
    }

    /// As `try_pop`, with no read-modify-write.
    ///
    /// # Safety
    ///
    /// `this` is live, and no other thread uses it.
    #[inline]
    pub(crate) unsafe fn pop_mut(this: *mut Self) -> Option<T> {
        // SAFETY: the caller's contract.
        let Self { front, back, .. } = unsafe { &*this };
        let index = front.load(Relaxed) & COUNT;
        let known = back.word.load(Relaxed) & COUNT;
        if index == known {
            return None;
        }
        front.store((index + 1) | known << COUNT_BITS, Relaxed);
        // SAFETY: the cell is published, and `front` has just moved past it.
        Some(unsafe { Self::cell(this, index).read() })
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
            closed: back < VACANT,
        }
    }

    /// Whether some cell is vacant, and none is claimed.
    #[inline]
    fn is_claimable(back: usize) -> bool {
        (VACANT..CLAIMED).contains(&back)
    }

    /// A claimable `back`, after one more cell has been published.
    #[inline]
    fn published(back: usize) -> usize {
        back - VACANT + 1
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
    /// `this` stays live for `'a`, and has more than `index` cells.
    #[inline]
    unsafe fn cell<'a>(this: *mut Self, index: usize) -> &'a Cell<T> {
        // SAFETY: the cells follow the header in the same block, and its end is aligned for them.
        unsafe { &*this.add(1).cast::<Cell<T>>().add(index) }
    }
}
