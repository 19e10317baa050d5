//! Treiber's stack (1986), with hazard pointers as in Michael's paper of 2004.
//!
//! ```text
//! top --> [c] --> [b] --> [a] --> null
//! ```
//!
//! **Invariants.** A node's link never changes once the node is published. A node is pushed once,
//! and its value belongs to the thread that unlinks it, so a retired node is bare memory.
//!
//! **Linearization points.** Each operation's successful CAS or swap of `top`, or the load that
//! finds it null. All of these are `SeqCst`.
//!
//! **One hazard pointer** suffices, because an operation reads no node but the top one. It also
//! rules out ABA: a protected node's address cannot come back as another node.
//!
//! **Departure.** `push` protects the top node too, though it never reads it. Otherwise it could
//! link to a freed node whose address a new one has taken, and Rust does not allow the new node to
//! be reached through the old pointer.

use core::marker::PhantomData;
use core::mem::ManuallyDrop;
use core::ptr;

use hazptr_core::sync::Ordering::{Relaxed, SeqCst};
use hazptr_core::sync::{AtomicPtr, CachePadded, Contention, UnsafeCell, const_fn};
use hazptr_core::{Home, Retired, pool};

use crate::{Drain, IntoIter};

/// An unbounded, lock-free, last-in first-out stack for any number of threads.
///
/// Every operation is linearizable, and none runs a destructor. An empty stack allocates nothing.
///
/// ```
/// use hazptr_treiber_stack::Stack;
///
/// let text = String::from("elements may borrow");
/// let words = Stack::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| words.push(&text[..8]));
///     scope.spawn(|| words.push(&text[9..]));
/// });
/// assert_eq!(words.into_iter().count(), 2);
/// ```
pub struct Stack<T> {
    top: AtomicPtr<Node<T>>,
    home: Home,
    /// Gives the stack a cache line of its own.
    _padding: CachePadded<()>,
    /// Owns its values, and is invariant in their type.
    values: PhantomData<(T, *mut T)>,
}

pub(crate) struct Node<T> {
    next: UnsafeCell<*mut Node<T>>,
    value: ManuallyDrop<T>,
}

impl<T> Stack<T> {
    const_fn! {
        /// An empty stack. It allocates nothing.
        #[must_use]
        pub const fn new() -> Self {
            Self {
                top: AtomicPtr::new(ptr::null_mut()),
                home: Home::new(),
                _padding: CachePadded::new(()),
                values: PhantomData,
            }
        }
    }

    /// Puts `value` on top. Lock-free.
    ///
    /// ```
    /// # use hazptr_treiber_stack::Stack;
    /// let stack = Stack::new();
    /// stack.push('a');
    /// assert_eq!(stack.pop(), Some('a'));
    /// ```
    #[inline]
    pub fn push(&self, value: T) {
        let node = Node::new(value);
        let mut hazard = self.home.hazard();
        let mut contention = Contention::new();
        loop {
            let top = hazard.protect(&self.top);
            // SAFETY: the node is ours until the CAS succeeds.
            unsafe { (*node).next.with_mut(|next| *next = top) };
            // Releases the node: pairs with `protect` in `pop` and the swap in `take_all`.
            if self.replace_top(top, node) {
                return;
            }
            contention.pause();
        }
    }

    /// Removes the newest value, or returns `None` if the stack is empty. Lock-free.
    ///
    /// ```
    /// # use hazptr_treiber_stack::Stack;
    /// let stack = Stack::from_iter([1, 2]);
    /// assert_eq!(stack.pop(), Some(2));
    /// assert_eq!(stack.pop(), Some(1));
    /// assert_eq!(stack.pop(), None);
    /// ```
    #[inline]
    pub fn pop(&self) -> Option<T> {
        let mut hazard = self.home.hazard();
        let mut contention = Contention::new();
        let top = loop {
            let seen = self.top.load(SeqCst);
            if seen.is_null() {
                return None;
            }
            // Acquire: pairs with the CAS in `push`, so the node's fields are visible.
            if let Ok(top) = hazard.try_protect(seen, &self.top) {
                // SAFETY: `hazard` names `top`, and `self.top` still held it afterwards.
                let next = unsafe { Node::next(top) };
                if self.replace_top(top, next) {
                    break top;
                }
            }
            contention.pause();
        };
        drop(hazard);
        // SAFETY: our CAS unlinked the node, so nobody else takes its value or retires it. `push` and
        // `pop` protect in the home, and freeing pooled memory touches no `T`.
        unsafe {
            let value = Node::take_value(top);
            self.home.retire(Retired::pooled_memory(top));
            Some(value)
        }
    }

    /// Removes every value in one atomic step, and yields them newest first. Wait-free.
    ///
    /// The iterator owns the values, and drops those that it has not yielded.
    ///
    /// ```
    /// # use hazptr_treiber_stack::Stack;
    /// let stack = Stack::from_iter([1, 2, 3]);
    /// let taken = stack.take_all();
    /// stack.push(4);
    /// assert_eq!(Vec::from_iter(taken), [3, 2, 1]);
    /// assert_eq!(stack.pop(), Some(4));
    /// ```
    #[must_use = "this drops every value; call `drop` on the result if that is intended"]
    pub fn take_all(&self) -> IntoIter<T> {
        // Acquires every node: pairs with the CAS in each `push`.
        let top = self.top.swap(ptr::null_mut(), SeqCst);
        // SAFETY: the swap unlinked the whole chain.
        unsafe { IntoIter::unlinked(top, self.home.domain()) }
    }

    /// An iterator that pops until it finds the stack empty. Each step is lock-free.
    ///
    /// It also yields values that are pushed meanwhile. Dropping it leaves the rest in the stack.
    ///
    /// ```
    /// # use hazptr_treiber_stack::Stack;
    /// let stack = Stack::from_iter([1, 2, 3]);
    /// assert_eq!(Vec::from_iter(stack.drain().take(2)), [3, 2]);
    /// assert_eq!(stack.pop(), Some(1));
    /// ```
    pub fn drain(&self) -> Drain<'_, T> {
        Drain::new(self)
    }

    /// Whether the stack holds no value. Wait-free.
    ///
    /// ```
    /// # use hazptr_treiber_stack::Stack;
    /// let stack = Stack::new();
    /// assert!(stack.is_empty());
    /// stack.push(1);
    /// assert!(!stack.is_empty());
    /// ```
    #[inline]
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.top.load(SeqCst).is_null()
    }

    #[inline]
    fn replace_top(&self, old: *mut Node<T>, new: *mut Node<T>) -> bool {
        self.top.compare_exchange(old, new, SeqCst, Relaxed).is_ok()
    }

    /// As `take_all`, but no `pop` can be reading the nodes, so they need not be retired.
    pub(crate) fn take_all_mut(&mut self) -> IntoIter<T> {
        // SAFETY: the swap unlinks the whole chain, and `&mut self` rules out readers.
        unsafe { IntoIter::exclusive(self.top.swap(ptr::null_mut(), Relaxed)) }
    }
}

impl<T> Drop for Stack<T> {
    fn drop(&mut self) {
        drop(self.take_all_mut());
    }
}

impl<T> Node<T> {
    #[inline]
    fn new(value: T) -> *mut Self {
        let node = pool::alloc_uninit::<Self>();
        // SAFETY: the memory is new and fits a node.
        unsafe {
            (&raw mut (*node).next).write(UnsafeCell::new(ptr::null_mut()));
            (&raw mut (*node).value).cast::<T>().write(value);
        }
        node
    }

    /// # Safety
    ///
    /// The node has been published, and the caller protects it or has unlinked it.
    #[inline]
    pub(crate) unsafe fn next(node: *mut Self) -> *mut Self {
        // SAFETY: the node is allocated, and nobody writes a published link.
        unsafe { (*node).next.with(|next| *next) }
    }

    /// # Safety
    ///
    /// The caller has unlinked the node, and has neither taken its value nor retired it.
    #[inline]
    pub(crate) unsafe fn take_value(node: *mut Self) -> T {
        // SAFETY: the caller owns the value. Other threads read only the link.
        unsafe { (&raw const (*node).value).cast::<T>().read() }
    }
}
