//! A [`Queue`] that refuses a value while it holds its capacity.
//!
//! The queue numbers its values. A push learns the number that its value would get before it claims
//! a cell or links a segment, and gets no other. It compares that with the number of pops.
//!
//! **Linearization points.** A push that succeeds: as in `Queue`. Pops only add room, so the room
//! that it saw is still there. A push that is refused: its load of the pops. At least as many values
//! had been pushed by then as it saw before, so the queue was full.
//!
//! **Two hazard pointers** suffice: a push holds the last segment while it looks at the first.
//! `force_push` takes three. `queue/evict.rs` has its protocol.

use core::fmt;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use hazptr_core::sync::{AtomicUsize, const_fn};

use crate::Queue;
use crate::queue::IntoIter;

/// A lock-free, first-in first-out queue that holds at most a given number of values.
///
/// It has the methods of crossbeam's `ArrayQueue`.
/// Every operation is linearizable, a refusal included, and none runs a destructor. Its memory
/// follows its length and not its capacity, as that of a [`Queue`] does, so a push may allocate.
///
/// ```
/// use hazptr_ms_queue::BoundedQueue;
///
/// let jobs = BoundedQueue::new(2);
/// assert_eq!((jobs.push('a'), jobs.push('b')), (Ok(()), Ok(())));
/// assert_eq!(jobs.push('c'), Err('c'));
/// assert_eq!(jobs.pop(), Some('a'));
/// assert_eq!(jobs.push('c'), Ok(()));
/// ```
pub struct BoundedQueue<T> {
    /// It fills whole cache lines, so the fields below share theirs with no consumer.
    queue: Queue<T>,
    capacity: usize,
    /// A number of pops that a producer has seen. It spares most pushes the consumers' cache line.
    /// Every kind of push keeps it close behind, or the numbers would wrap past it and show false room.
    popped: AtomicUsize,
}

impl<T> BoundedQueue<T> {
    const_fn! {
        /// An empty queue for up to `capacity` values. It allocates nothing.
        ///
        /// # Panics
        ///
        /// If `capacity` is zero.
        #[must_use]
        #[track_caller]
        pub const fn new(capacity: usize) -> Self {
            assert!(capacity > 0, "a BoundedQueue needs a capacity of at least one");
            Self { queue: Queue::new(), capacity, popped: AtomicUsize::new(0) }
        }
    }

    /// Adds `value` at the back. Lock-free.
    ///
    /// # Errors
    ///
    /// Gives the value back if the queue is full.
    #[inline]
    pub fn push(&self, value: T) -> Result<(), T> {
        // Acquire: pairs with the store in `has_room`, so those pops come before this push.
        let had_room =
            |number: usize| number.wrapping_sub(self.popped.load(Acquire)) < self.capacity;
        self.queue
            .push_if(value, |number| had_room(number) || self.has_room(number))
    }

    /// Adds `value` at the back. If the queue is full, it removes the oldest value in the same step,
    /// and returns that. Lock-free.
    ///
    /// ```
    /// let latest = hazptr_ms_queue::BoundedQueue::new(2);
    /// assert_eq!([1, 2, 3].map(|sample| latest.force_push(sample)), [None, None, Some(1)]);
    /// assert_eq!(Vec::from_iter(latest), [2, 3]);
    /// ```
    pub fn force_push(&self, mut value: T) -> Option<T> {
        loop {
            let refused = self.push(value).err()?;
            match self.queue.push_evicting(refused, self.capacity) {
                Ok(evicted) => return evicted,
                Err(unused) => value = unused,
            }
        }
    }

    /// As [`push`](Self::push), but faster, as no other thread can interfere. Lock-free.
    ///
    /// # Errors
    ///
    /// Gives the value back if the queue is full.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut jobs = hazptr_ms_queue::BoundedQueue::new(1);
    /// assert_eq!((jobs.push_mut('a'), jobs.push_mut('b')), (Ok(()), Err('b')));
    /// assert_eq!((jobs.pop_mut(), jobs.pop_mut()), (Some('a'), None));
    /// ```
    #[inline]
    pub fn push_mut(&mut self, value: T) -> Result<(), T> {
        let (popped, pushed) = self.queue.totals_mut();
        if pushed.wrapping_sub(popped) == self.capacity {
            return Err(value);
        }
        self.popped.store(popped, Relaxed);
        self.queue.push_mut(value);
        Ok(())
    }

    /// Whether the value with this number fits, by the latest count of pops.
    #[cold]
    fn has_room(&self, number: usize) -> bool {
        let popped = self.queue.popped(&mut self.queue.hazard());
        // Pops that have overtaken the number show it to be stale. The push will find that out.
        let len = usize::try_from(number.wrapping_sub(popped).cast_signed()).unwrap_or(0);
        let has_room = len < self.capacity;
        // `force_push` moves the numbers on without ever finding room.
        if has_room || popped != self.popped.load(Relaxed) {
            // Release: pairs with the load in `push`. An older count in its place is still true.
            self.popped.store(popped, Release);
        }
        has_room
    }

    /// Removes the oldest value, or returns `None` if the queue is empty. Lock-free.
    #[inline]
    pub fn pop(&self) -> Option<T> {
        self.queue.pop()
    }

    /// As [`pop`](Self::pop), but faster, as no other thread can interfere. Lock-free.
    #[inline]
    pub fn pop_mut(&mut self) -> Option<T> {
        self.queue.pop_mut()
    }

    /// The most values that it holds. Wait-free.
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The number of values at some moment during the call. Lock-free.
    #[must_use]
    pub fn len(&self) -> usize {
        // A value that `force_push` has put beyond the capacity is not in the queue yet.
        self.queue.len().min(self.capacity)
    }

    /// Whether the queue holds no value. Lock-free.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// Whether the queue holds its capacity. Lock-free.
    #[must_use]
    pub fn is_full(&self) -> bool {
        self.len() == self.capacity
    }
}

impl<T> IntoIterator for BoundedQueue<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        self.queue.into_iter()
    }
}

/// Shows no values, as another thread may pop and drop them at any time.
impl<T> fmt::Debug for BoundedQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BoundedQueue")
            .field("capacity", &self.capacity)
            .finish_non_exhaustive()
    }
}

#[cfg(all(test, not(hazptr_loom)))]
mod tests {
    use super::{Acquire, BoundedQueue};

    /// The fault itself takes 2^32 pushes on a 32-bit target, so this looks at its cause.
    fn assert_pops_are_noted(turn: impl Fn(&mut BoundedQueue<u8>)) {
        let mut queue = BoundedQueue::new(2);
        (0..2).for_each(|_| queue.push(0).unwrap());
        for pops in 0..10 {
            turn(&mut queue);
            assert!(queue.popped.load(Acquire) >= pops);
        }
    }

    #[test]
    fn the_noted_pops_keep_up_with_force_push() {
        assert_pops_are_noted(|queue| assert!(queue.force_push(0).is_some()));
    }

    #[test]
    fn the_noted_pops_keep_up_with_push_mut() {
        assert_pops_are_noted(|queue| {
            queue.pop_mut();
            queue.push_mut(0).unwrap();
        });
    }
}
