//! A Michael-Scott list of array segments, with the values inline.
//!
//! ```text
//! head                                        tail
//!  |                                           |
//!  v                                           v
//! [ . . a b ] --> [ c d e f ] --> [ g - - - ] --> [ h i _ _ ] --> null
//!    closed          closed        closed early        open
//! ```
//!
//! Producers fill the last segment, one at a time, and consumers empty the first. A segment closes
//! when it is full, or when a producer stalls in the middle of a push and another loses patience.
//! A consumer sees only finished pushes, so it never waits for a producer. The price is that
//! producers do not copy their values in parallel.
//!
//! Each segment's size is chosen by the backlog when it is linked. So a short queue takes little
//! memory, however many values have passed through it and however long it once was.
//!
//! **Invariants.** Only a closed segment has a successor. A segment is linked with its first value
//! inside, so every closing is followed by a push that succeeds, and producers cannot livelock.
//! `tail` is the last segment or the one before it, and leaves a segment before `head` does. Before
//! the first push both are null, and `head` serves as the link to the first segment.
//!
//! **Linearization points.** A push: the CAS that publishes its cell or links its segment. A pop:
//! the CAS that moves past its cell, or the load that finds nothing after the popped cells. All of
//! these are `SeqCst`.
//!
//! **One hazard pointer** suffices, because an operation reads only the segment at `head` or at
//! `tail`. It reaches the next one by moving that end and starting again.

mod evict;

use core::marker::PhantomData;
use core::mem::{self, ManuallyDrop};
use core::ptr;

use hazptr_core::HazardPointer;
use hazptr_core::Home;
use hazptr_core::sync::Ordering::{Acquire, Relaxed, SeqCst};
use hazptr_core::sync::{AtomicPtr, Contention, const_fn};

use crate::line::Line;
use crate::segment::{Miss, Segment, Stop};

/// An unbounded, lock-free, first-in first-out queue for any number of producers and consumers.
///
/// Every operation is linearizable, and none runs a destructor. Values lie side by side in segments
/// whose size follows the backlog. The first has room for 128 bytes, or for one value if that is
/// more. The largest takes 4 KiB, or holds two values if that is more. A busy queue that stays short
/// uses the smallest that holds 32 values, which for `u64` takes 512 bytes. A new queue allocates
/// nothing, and one that has been emptied keeps its last segment until later values have used it up.
///
/// It has the methods of crossbeam's `SegQueue`, but a thread that stalls holds up no other for
/// more than some microseconds. One that stalls inside a push wastes the rest of one segment.
///
/// ```
/// type SegQueue<T> = hazptr_ms_queue::Queue<T>;
///
/// let jobs = SegQueue::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| jobs.push("build"));
///     scope.spawn(|| jobs.push("test"));
/// });
/// assert_eq!(jobs.len(), 2);
/// ```
pub struct Queue<T> {
    head: AtomicPtr<Segment<T>>,
    tail: Line<AtomicPtr<Segment<T>>>,
    home: Home,
    /// Owns its values, and is invariant in their type.
    values: PhantomData<(T, *mut T)>,
}

crate::traits::queue_traits!(Queue, push_mut);

impl<T> Queue<T> {
    const_fn! {
        /// An empty queue. It allocates nothing.
        #[must_use]
        pub const fn new() -> Self {
            Self {
                head: AtomicPtr::new(ptr::null_mut()),
                tail: Line::new(AtomicPtr::new(ptr::null_mut())),
                home: Home::new(),
                values: PhantomData,
            }
        }
    }

    /// Adds `value` at the back. Lock-free.
    ///
    /// ```
    /// # use hazptr_ms_queue::Queue;
    /// let queue = Queue::new();
    /// queue.push('a');
    /// assert_eq!(queue.pop(), Some('a'));
    /// ```
    #[inline]
    pub fn push(&self, value: T) {
        let pushed = self.push_if(value, |_| true);
        debug_assert!(pushed.is_ok());
    }

    /// Pushes `value` if `admits` accepts the number that it would have among all values, or else
    /// gives it back. `admits` may be asked about numbers that other pushes have taken meanwhile.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn push_if(&self, value: T, admits: impl Fn(usize) -> bool + Copy) -> Result<(), T> {
        let value = ManuallyDrop::new(value);
        let mut hazard = self.hazard();
        match self.try_push(&mut hazard, &value, admits) {
            Ok(()) => Ok(()),
            Err((_, Stop::Refused)) => Err(ManuallyDrop::into_inner(value)),
            // SAFETY: `try_push` has left `tail` protected.
            Err((tail, Stop::Busy)) => unsafe { self.push_again(hazard, tail, value, admits) },
        }
    }

    /// Tries once to move `value` in. If that fails, `hazard` protects the segment that it returns.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_push(
        &self,
        hazard: &mut HazardPointer<'_>,
        value: &ManuallyDrop<T>,
        admits: impl Fn(usize) -> bool,
    ) -> Result<(), (*mut Segment<T>, Stop)> {
        // Acquire: pairs with `advance_tail`.
        let tail = hazard.protect(&self.tail);
        if tail.is_null() {
            return Err((tail, Stop::Busy));
        }
        // SAFETY: `hazard` names `tail`, and `self.tail` never holds a retired segment.
        unsafe { Segment::try_push(tail, value, admits) }.map_err(|stop| (tail, stop))
    }

    /// # Safety
    ///
    /// `tail` comes from `self.tail`, and `hazard` protects it.
    #[cold]
    #[inline(never)]
    unsafe fn push_again(
        &self,
        mut hazard: HazardPointer<'_>,
        mut tail: *mut Segment<T>,
        value: ManuallyDrop<T>,
        admits: impl Fn(usize) -> bool + Copy,
    ) -> Result<(), T> {
        let mut contention = Contention::new();
        loop {
            // SAFETY: `hazard` protects `tail`, by the caller's contract or by `try_push`.
            let last = unsafe { tail.as_ref() };
            if !last.is_some_and(|last| last.await_turn(&mut contention)) {
                if last.is_some_and(|last| !admits(last.position(last.pushed().count))) {
                    break;
                }
                // SAFETY: as above, and `tail` is null or closed.
                if unsafe { self.append(tail, &value, |_| ()) } {
                    return Ok(());
                }
            }
            match self.try_push(&mut hazard, &value, admits) {
                Ok(()) => return Ok(()),
                Err((_, Stop::Refused)) => break,
                Err((again, Stop::Busy)) => tail = again,
            }
        }
        Err(ManuallyDrop::into_inner(value))
    }

    #[inline]
    pub(crate) fn hazard(&self) -> HazardPointer<'_> {
        self.home.hazard()
    }

    /// Moves `value` into a new segment after `tail`, unless another thread links one first. Either
    /// way `self.tail` moves on. `before_link` sees the new segment while no other thread can.
    ///
    /// # Safety
    ///
    /// `tail` comes from `self.tail`. It is null, or closed and protected.
    unsafe fn append(
        &self,
        tail: *mut Segment<T>,
        value: &ManuallyDrop<T>,
        before_link: impl FnOnce(*mut Segment<T>),
    ) -> bool {
        // SAFETY: the caller protects it.
        let last = unsafe { tail.as_ref() };
        let link = last.map_or(&self.head, Segment::next);
        // Acquire: pairs with the CAS below.
        let next = link.load(Acquire);
        if !next.is_null() {
            self.advance_tail(tail, next);
            return false;
        }
        let segment = Segment::new(last, value);
        before_link(segment);
        // Releases our segment, or acquires the winner's: pairs with every load of a link.
        match link.compare_exchange(ptr::null_mut(), segment, SeqCst, Acquire) {
            Ok(_) => {
                self.advance_tail(tail, segment);
                true
            }
            Err(next) => {
                self.advance_tail(tail, next);
                // SAFETY: the CAS failed, so the segment was never shared.
                unsafe { Segment::free(segment) };
                false
            }
        }
    }

    /// Removes the oldest value, or returns `None` if the queue is empty. Lock-free.
    ///
    /// ```
    /// # use hazptr_ms_queue::Queue;
    /// let queue = Queue::from_iter([1, 2]);
    /// assert_eq!(queue.pop(), Some(1));
    /// assert_eq!(queue.pop(), Some(2));
    /// assert_eq!(queue.pop(), None);
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pop(&self) -> Option<T> {
        let mut hazard = self.hazard();
        let head = self.protect_head(&mut hazard)?;
        // SAFETY: `hazard` names `head`, and `self.head` still held it afterwards.
        match unsafe { Segment::try_pop(head, true) } {
            // SAFETY: `try_pop` made the cell's value ours, and `hazard` protects its segment.
            Ok(cell) => Some(unsafe { cell.read() }),
            Err(Miss::Empty) => None,
            // SAFETY: `hazard` still protects `head`.
            Err(miss) => unsafe { self.pop_again(hazard, head, miss) },
        }
    }

    /// # Safety
    ///
    /// `head` comes from `self.head`, `hazard` protects it, and `miss` is what it gave.
    #[cold]
    #[inline(never)]
    unsafe fn pop_again(
        &self,
        mut hazard: HazardPointer<'_>,
        mut head: *mut Segment<T>,
        mut miss: Miss,
    ) -> Option<T> {
        let mut contention = Contention::new();
        loop {
            // SAFETY: `hazard` protects `head`, by the caller's contract or by `protect_head`.
            let segment = unsafe { &*head };
            match miss {
                Miss::Empty => return None,
                // SAFETY: as above, and the segment is spent.
                Miss::Spent => unsafe { self.advance_head(head) }?,
                Miss::Frozen => self.help_evict(segment),
                Miss::Lost => contention.pause_watching(|| segment.popped()),
                // On the producer's heels, both would miss the cache for every value.
                Miss::Crowded => Contention::fall_behind(),
            }
            head = self.protect_head(&mut hazard)?;
            // SAFETY: `hazard` names `head`, and `self.head` still held it afterwards.
            match unsafe { Segment::try_pop(head, false) } {
                // SAFETY: as in `pop`.
                Ok(cell) => return Some(unsafe { cell.read() }),
                Err(again) => miss = again,
            }
        }
    }

    /// Protects the first segment, if there is one.
    #[inline]
    fn protect_head(&self, hazard: &mut HazardPointer<'_>) -> Option<*mut Segment<T>> {
        if self.head.load(SeqCst).is_null() {
            return None;
        }
        // Acquire: pairs with the CASes in `append` and `advance_head`.
        Some(hazard.protect(&self.head))
    }

    /// Unlinks and retires `head`, unless another thread has. Returns `None` if it is the last
    /// segment, which stays.
    ///
    /// # Safety
    ///
    /// `head` comes from `self.head`, is protected, and is spent.
    unsafe fn advance_head(&self, head: *mut Segment<T>) -> Option<()> {
        // Acquires the next segment: pairs with the CAS in `append`.
        // SAFETY: the caller protects it.
        let next = unsafe { (*head).next().load(SeqCst) };
        if next.is_null() {
            return None;
        }
        self.advance_tail(head, next);
        // Passes the next segment on: pairs with `protect_head`.
        if self
            .head
            .compare_exchange(head, next, SeqCst, Relaxed)
            .is_ok()
        {
            // SAFETY: 1: both ends have left `head`, and only our CAS unlinked it. 2: every
            // operation protects in the home. 3: freeing pooled memory touches no `T`.
            unsafe { self.home.retire(Segment::retired(head)) };
        }
        Some(())
    }

    /// Moves `tail` on by one segment, unless another thread has. The caller protects `from`.
    fn advance_tail(&self, from: *mut Segment<T>, to: *mut Segment<T>) {
        // Passes `to` on: pairs with each `protect` of `tail`. Acquire: pairs with the thread that
        // moved it first, so that the move precedes the retirement of `from`.
        let _ = self.tail.compare_exchange(from, to, SeqCst, Acquire);
    }

    /// As [`push`](Self::push), but faster, as no other thread can interfere. Lock-free.
    ///
    /// ```
    /// # use hazptr_ms_queue::Queue;
    /// let mut queue = Queue::new();
    /// queue.push_mut('a');
    /// assert_eq!(queue.pop(), Some('a'));
    /// ```
    #[inline]
    pub fn push_mut(&mut self, value: T) {
        let value = ManuallyDrop::new(value);
        let tail = self.tail.load(Relaxed);
        // SAFETY: `&mut self` makes every linked segment ours.
        if tail.is_null() || !unsafe { Segment::push_mut(tail, &value) } {
            self.push(ManuallyDrop::into_inner(value));
        }
    }

    /// As [`pop`](Self::pop), but faster, as no other thread can interfere. Lock-free.
    ///
    /// ```
    /// # use hazptr_ms_queue::Queue;
    /// let mut queue = Queue::from_iter([1]);
    /// assert_eq!(queue.pop_mut(), Some(1));
    /// assert_eq!(queue.pop_mut(), None);
    /// ```
    #[inline]
    pub fn pop_mut(&mut self) -> Option<T> {
        loop {
            let head = self.head.load(Relaxed);
            // SAFETY: `&mut self` makes every linked segment ours.
            let segment = unsafe { head.as_ref() }?;
            // SAFETY: as above.
            if let Some(value) = unsafe { Segment::pop_mut(head) } {
                return Some(value);
            }
            let next = segment.next().load(Relaxed);
            if next.is_null() {
                return None;
            }
            self.head.store(next, Relaxed);
            // SAFETY: `head` has left the segment, and at rest `tail` is the last one.
            unsafe { Segment::free(head) };
        }
    }

    /// An iterator that pops until it finds the queue empty. Each step is lock-free.
    ///
    /// It also yields values that are pushed meanwhile. Dropping it leaves the rest in the queue.
    ///
    /// ```
    /// # use hazptr_ms_queue::Queue;
    /// let queue = Queue::from_iter([1, 2, 3]);
    /// assert_eq!(Vec::from_iter(queue.drain().take(2)), [1, 2]);
    /// assert_eq!(queue.pop(), Some(3));
    /// ```
    pub fn drain(&self) -> Drain<'_, T> {
        Drain { queue: Some(self) }
    }

    /// Whether the queue holds no value. Lock-free. It looks only at the first segment, changes
    /// nothing and runs no scan.
    ///
    /// ```
    /// # use hazptr_ms_queue::Queue;
    /// let queue = Queue::new();
    /// assert!(queue.is_empty());
    /// queue.push(1);
    /// assert!(!queue.is_empty());
    /// ```
    #[must_use]
    pub fn is_empty(&self) -> bool {
        let mut hazard = self.hazard();
        let Some(head) = self.protect_head(&mut hazard) else {
            return true;
        };
        // SAFETY: `hazard` names `head`, and `self.head` still held it afterwards.
        let segment = unsafe { &*head };
        // In this order. A cell beyond `popped` was full at the first load, or was filled since.
        let popped = segment.popped();
        let pushed = segment.pushed();
        // A successor is linked with a value inside, which no pop could reach while `head` was
        // first. So that value, too, was in the queue at some moment of this call.
        // SeqCst: pairs with the CAS in `append`.
        popped == pushed.count && (!pushed.closed || segment.next().load(SeqCst).is_null())
    }

    /// The number of values at some moment during the call. Lock-free, and takes constant time
    /// unless pushes and pops both keep racing with it.
    ///
    /// ```
    /// # use hazptr_ms_queue::Queue;
    /// let queue = Queue::from_iter([1, 2, 3]);
    /// queue.pop();
    /// assert_eq!(queue.len(), 2);
    /// ```
    #[must_use]
    pub fn len(&self) -> usize {
        let mut hazard = self.hazard();
        // Both totals only grow. So one that is the same before and after a look at the other held
        // that value during the look.
        let mut popped = self.popped(&mut hazard);
        let mut pushed = self.pushed(&mut hazard);
        while mem::replace(&mut popped, self.popped(&mut hazard)) != popped {
            if mem::replace(&mut pushed, self.pushed(&mut hazard)) == pushed {
                break;
            }
        }
        pushed.wrapping_sub(popped)
    }

    /// As `popped` and `pushed`, with no hazard pointer.
    #[inline]
    pub(crate) fn totals_mut(&mut self) -> (usize, usize) {
        let (head, tail) = (self.head.load(Relaxed), self.tail.load(Relaxed));
        // SAFETY: `&mut self` makes every linked segment ours, and at rest `tail` is the last one.
        let ends = unsafe { head.as_ref().zip(tail.as_ref()) };
        ends.map_or((0, 0), |(first, last)| {
            let popped = first.position(first.popped());
            (popped, last.position(last.pushed().count))
        })
    }

    /// How many values have ever been popped. It may wrap.
    pub(crate) fn popped(&self, hazard: &mut HazardPointer<'_>) -> usize {
        self.protect_head(hazard).map_or(0, |head| {
            // SAFETY: `hazard` names `head`, and `self.head` still held it afterwards.
            let segment = unsafe { &*head };
            segment.position(segment.popped())
        })
    }

    /// How many values have ever been pushed. It may wrap.
    fn pushed(&self, hazard: &mut HazardPointer<'_>) -> usize {
        self.protect_last(hazard).1
    }

    /// Protects the last segment, which is null before the first push, and counts the pushes.
    fn protect_last(&self, hazard: &mut HazardPointer<'_>) -> (*mut Segment<T>, usize) {
        loop {
            // Acquire: pairs with `advance_tail`.
            let tail = hazard.protect(&self.tail);
            // SAFETY: `hazard` names `tail`, and `self.tail` never holds a retired segment.
            let (link, total) = match unsafe { tail.as_ref() } {
                Some(last) => (last.next(), last.position(last.pushed().count)),
                None => (&self.head, 0),
            };
            // Acquires the next segment: pairs with the CAS in `append`.
            let next = link.load(SeqCst);
            if next.is_null() {
                return (tail, total);
            }
            self.advance_tail(tail, next);
        }
    }

    /// # Safety
    ///
    /// `pop_mut` has found the queue empty, and it is not used again.
    unsafe fn free(&mut self) {
        let last = self.head.load(Relaxed);
        if !last.is_null() {
            // SAFETY: the only segment is ours, and holds no value.
            unsafe { Segment::free(last) };
        }
    }
}
