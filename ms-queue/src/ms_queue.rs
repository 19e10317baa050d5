//! Michael and Scott's queue (1996), with hazard pointers as in Michael's paper of 2004.
//!
//! ```text
//! head                    tail
//!  |                       |
//!  v                       v
//! [sentinel] --> [a] --> [b] --> null
//! ```
//!
//! **Invariants.** The first node is a sentinel, whose value has been taken or was never there. A
//! link changes once, from null. `tail` is the last node or the one before it, and is never a
//! retired one.
//!
//! **Linearization points.** A push: the CAS that links its node. A pop: the CAS that moves `head`,
//! or the load that finds the sentinel's link null. All of these are `SeqCst`.
//!
//! **Two hazard pointers** suffice: a pop reads the sentinel's link and the next node's value. A
//! push reads only the node at `tail`.
//!
//! **Departures.** A pop helps a lagging `tail` after it has moved `head`, not before, as Doherty,
//! Groves, Luchangco and Moir proposed in 2004. It looks at `tail` only if it took the last value,
//! so consumers of a long queue stay off the producers' cache line.

use core::marker::PhantomData;
use core::mem::ManuallyDrop;
use core::ptr;

use hazptr_core::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use hazptr_core::sync::{AtomicPtr, CachePadded, Contention};
use hazptr_core::{Home, Retired, pool};

use crate::cell::Cell;

/// The textbook lock-free first-in first-out queue, with one node per value.
///
/// Every operation is linearizable, and none runs a destructor. [`Queue`](crate::Queue) is faster.
///
/// ```
/// use hazptr_ms_queue::MsQueue;
///
/// let queue = MsQueue::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| (&queue).extend(1..=3));
/// });
/// assert_eq!(Vec::from_iter(queue), [1, 2, 3]);
/// ```
pub struct MsQueue<T> {
    head: CachePadded<AtomicPtr<Node<T>>>,
    tail: CachePadded<AtomicPtr<Node<T>>>,
    home: Home,
    /// Owns its values, and is invariant in their type.
    values: PhantomData<(T, *mut T)>,
}

struct Node<T> {
    next: AtomicPtr<Node<T>>,
    value: Cell<T>,
}

crate::traits::queue_traits!(MsQueue, push);

impl<T> MsQueue<T> {
    /// An empty queue. It allocates one node.
    #[must_use]
    pub fn new() -> Self {
        let sentinel = Node::vacant();
        Self {
            head: CachePadded::new(AtomicPtr::new(sentinel)),
            tail: CachePadded::new(AtomicPtr::new(sentinel)),
            home: Home::new(),
            values: PhantomData,
        }
    }

    /// Adds `value` at the back. Lock-free.
    ///
    /// ```
    /// # use hazptr_ms_queue::MsQueue;
    /// let queue = MsQueue::new();
    /// queue.push('a');
    /// assert_eq!(queue.pop(), Some('a'));
    /// ```
    #[inline]
    pub fn push(&self, value: T) {
        let node = Node::<T>::vacant();
        // SAFETY: the node is ours until it is linked.
        unsafe { (*node).value.write(&ManuallyDrop::new(value)) };
        let mut hazard = self.home.hazard();
        let mut contention = Contention::new();
        loop {
            // Acquire: pairs with `advance_tail`.
            let tail = hazard.protect(&self.tail);
            // SAFETY: `hazard` names `tail`, and `self.tail` never holds a retired node.
            let link = unsafe { &(*tail).next };
            // Releases our node, or acquires the winner's: pairs with every load of a link.
            match link.compare_exchange(ptr::null_mut(), node, SeqCst, Acquire) {
                Ok(_) => return self.advance_tail(tail, node),
                Err(next) => self.advance_tail(tail, next),
            }
            contention.pause();
        }
    }

    /// Removes the oldest value, or returns `None` if the queue is empty. Lock-free.
    ///
    /// ```
    /// # use hazptr_ms_queue::MsQueue;
    /// let queue = MsQueue::from_iter([1, 2]);
    /// assert_eq!(queue.pop(), Some(1));
    /// assert_eq!(queue.pop(), Some(2));
    /// assert_eq!(queue.pop(), None);
    /// ```
    #[inline]
    pub fn pop(&self) -> Option<T> {
        let [mut head_hazard, mut next_hazard] = self.home.hazards();
        let mut contention = Contention::new();
        let (head, next) = loop {
            // Acquire: pairs with the CAS below.
            let head = head_hazard.protect(&self.head);
            // Acquires the next node: pairs with the CAS in `push`.
            // SAFETY: `head_hazard` names `head`, and `self.head` still held it afterwards.
            let next = unsafe { (*head).next.load(SeqCst) };
            if next.is_null() {
                return None;
            }
            // The CAS validates this: `next` cannot be retired while `self.head` is before it.
            next_hazard.announce(next);
            if self
                .head
                .compare_exchange(head, next, SeqCst, Relaxed)
                .is_ok()
            {
                break (head, next);
            }
            contention.pause();
        };

        // A push links a node only after the one at `tail`. So if `next` has a successor, `tail`
        // has left `head`. Acquire, twice: pairs with that push, and with `advance_tail`.
        // SAFETY: `next_hazard` names `next`, and our CAS found it unretired afterwards.
        let was_last = unsafe { (*next).next.load(Acquire).is_null() };
        if was_last && self.tail.load(Acquire) == head {
            self.advance_tail(head, next);
        }
        // SAFETY: `next_hazard` protects `next`, and the CAS that made it the sentinel was ours.
        let value = unsafe { Node::take_value(next) };
        drop((head_hazard, next_hazard));
        // SAFETY: 1: both ends have left `head`, and only our CAS unlinked it. 2: every operation
        // protects in the home. 3: freeing pooled memory touches no `T`.
        unsafe { self.home.retire(Retired::pooled_memory(head)) };
        Some(value)
    }

    /// An iterator that pops until it finds the queue empty. Each step is lock-free.
    ///
    /// It also yields values that are pushed meanwhile. Dropping it leaves the rest in the queue.
    ///
    /// ```
    /// # use hazptr_ms_queue::MsQueue;
    /// let queue = MsQueue::from_iter([1, 2, 3]);
    /// assert_eq!(Vec::from_iter(queue.drain().take(2)), [1, 2]);
    /// assert_eq!(queue.pop(), Some(3));
    /// ```
    pub fn drain(&self) -> Drain<'_, T> {
        Drain { queue: Some(self) }
    }

    /// Whether the queue holds no value. Lock-free.
    ///
    /// ```
    /// # use hazptr_ms_queue::MsQueue;
    /// let queue = MsQueue::new();
    /// assert!(queue.is_empty());
    /// queue.push(1);
    /// assert!(!queue.is_empty());
    /// ```
    #[must_use]
    pub fn is_empty(&self) -> bool {
        let mut hazard = self.home.hazard();
        // Acquire: pairs with the CAS in `pop`.
        let head = hazard.protect(&self.head);
        // If `head` has moved on since, it found this link set, so the queue was not empty then.
        // SAFETY: `hazard` names `head`, and `self.head` still held it afterwards.
        unsafe { (*head).next.load(SeqCst).is_null() }
    }

    /// Moves `tail` on by one node, unless another thread has. The caller protects `from`.
    #[inline]
    fn advance_tail(&self, from: *mut Node<T>, to: *mut Node<T>) {
        // Release: pairs with `protect` in `push`. Acquire: pairs with the thread that moved it
        // first, so that the move precedes the retirement of `from`.
        let _ = self.tail.compare_exchange(from, to, Release, Acquire);
    }

    /// As `pop`, but no other thread can be reading the sentinel, so it need not be retired.
    fn pop_mut(&mut self) -> Option<T> {
        let head = self.head.load(Relaxed);
        // SAFETY: `&mut self` makes every linked node ours. At rest `tail` is the last of them, so
        // it is not the one that we free.
        unsafe {
            let next = (*head).next.load(Relaxed);
            if next.is_null() {
                return None;
            }
            self.head.store(next, Relaxed);
            pool::free(head);
            Some(Node::take_value(next))
        }
    }

    /// # Safety
    ///
    /// The queue is empty, and is not used again.
    unsafe fn free(&mut self) {
        // SAFETY: the sentinel is ours, and holds no value.
        unsafe { pool::free(self.head.load(Relaxed)) };
    }
}

impl<T> Node<T> {
    /// A node with no successor and no value.
    #[inline]
    fn vacant() -> *mut Self {
        let node = pool::alloc_uninit::<Self>();
        // SAFETY: the memory is new and fits a node.
        unsafe {
            (&raw mut (*node).next).write(AtomicPtr::new(ptr::null_mut()));
            Cell::init(&raw mut (*node).value);
        }
        node
    }

    /// # Safety
    ///
    /// The caller has just made `node` the sentinel, and keeps it from being freed.
    #[inline]
    unsafe fn take_value(node: *mut Self) -> T {
        // SAFETY: `push` wrote the value, and a node becomes the sentinel only once.
        unsafe { (*node).value.read() }
    }
}
