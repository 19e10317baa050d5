//! Nodes, and the words that link them.
//!
//! | A link's word | In a node | In a head |
//! |---|---|---|
//! | `node` | the next node | the first node |
//! | `label \| END` | the chain ends | the chain is empty |
//! | either, with `MARK` | this node is removed | the head is being spliced in |
//! | `DETACHED` | this node is removed and unlinked | nobody has begun to splice it in |

use core::mem::{self, ManuallyDrop};
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use core::{fmt, ptr};

use hazptr_core::pool;
use hazptr_core::sync::{AtomicPtr, const_fn};

const MARK: usize = 0b01;
const END: usize = 0b10;
const DETACHED: usize = MARK;

/// The link and the rank come first, so that a walk finds them on one cache line.
#[repr(C)]
pub(super) struct Node<K, V, R> {
    pub(super) next: Link<K, V, R>,
    pub(super) rank: R,
    pub(super) entry: (K, V),
}

/// Whether the word is an unmarked pointer to a node. Either tag breaks a node's alignment.
#[inline]
pub(super) fn is_node<T>(word: *mut T) -> bool {
    word.is_aligned()
}

#[inline]
pub(super) fn is_marked<T>(word: *mut T) -> bool {
    word.addr() & MARK != 0
}

#[inline]
pub(super) fn marked<T>(word: *mut T) -> *mut T {
    word.map_addr(|address| address | MARK)
}

#[inline]
pub(super) fn unmarked<T>(word: *mut T) -> *mut T {
    word.map_addr(|address| address & !MARK)
}

#[inline]
pub(super) const fn end<T>(label: usize) -> *mut T {
    ptr::without_provenance_mut(label | END)
}

/// The label in an unmarked word, unless the word points to a node.
#[inline]
pub(super) fn label<T>(word: *mut T) -> Option<usize> {
    (word.addr() & END != 0).then_some(word.addr() & !END)
}

#[inline]
pub(super) const fn detached<T>() -> *mut T {
    ptr::without_provenance_mut(DETACHED)
}

/// A node's link, or the head of a chain.
pub struct Link<K, V, R>(pub(super) AtomicPtr<Node<K, V, R>>);

impl<K, V, R> Link<K, V, R> {
    const_fn! {
        /// The head of an empty list. The last chain of every list ends in the label zero.
        #[must_use]
        pub const fn empty() -> Self {
            Self(AtomicPtr::new(end(0)))
        }
    }

    /// A head for [`Cursor::split`](super::Cursor::split) to splice into a list.
    #[must_use]
    pub fn detached() -> Self {
        Self(AtomicPtr::new(detached()))
    }

    #[inline]
    pub(super) fn load(&self) -> *mut Node<K, V, R> {
        // Acquire: pairs with `swing`, so the target's fields and all earlier unlinks are visible.
        self.0.load(Acquire)
    }

    /// The one way in which a reachable link changes.
    #[inline]
    pub(super) fn swing(&self, from: *mut Node<K, V, R>, to: *mut Node<K, V, R>) -> bool {
        // AcqRel: pairs with `load`, a hazard pointer's validating load and other swings.
        self.0.compare_exchange(from, to, AcqRel, Acquire).is_ok()
    }

    /// Whether walks may start at this head. Once true, it stays true.
    #[inline]
    pub fn is_open(&self) -> bool {
        !is_marked(self.load())
    }

    /// Tells exactly one caller that it is the one to splice this detached head in.
    pub fn claim(&self) -> bool {
        self.load() == detached() && self.swing(detached(), marked(end(0)))
    }

    /// Lets walks start at this head.
    ///
    /// # Safety
    ///
    /// The caller has seen the head's label in the list.
    pub unsafe fn open(&self) {
        let word = self.load();
        if is_marked(word) {
            // It fails only if another thread has opened the head.
            self.swing(word, unmarked(word));
        }
    }

    /// Takes the first node off this chain.
    ///
    /// # Errors
    ///
    /// Returns the next chain's label if this one is empty.
    ///
    /// # Safety
    ///
    /// The head is open, and the caller has exclusive access to the list.
    pub unsafe fn pop(&self) -> Result<Unlinked<K, V, R>, usize> {
        let first = self.0.load(Relaxed);
        if let Some(label) = label(first) {
            return Err(label);
        }
        // SAFETY: no operation is under way, so no reachable node is marked or retired.
        let second = unsafe { (*first).next.0.load(Relaxed) };
        self.0.store(second, Relaxed);
        Ok(Unlinked(first))
    }
}

impl<K, V, R> fmt::Debug for Link<K, V, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Link").field(&self.load()).finish()
    }
}

/// Owns a node that no other thread can reach.
#[derive(Debug)]
pub struct Unlinked<K, V, R>(*mut Node<K, V, R>);

impl<K, V, R> Unlinked<K, V, R> {
    #[inline]
    pub(super) fn new(rank: R, entry: (K, V)) -> Self {
        let next = Link::empty();
        Self(pool::alloc(Node { next, rank, entry }))
    }

    /// Points the node at `next`, and calls `link` to publish it. Gives it back if that fails.
    #[inline]
    pub(super) fn publish(
        self,
        next: *mut Node<K, V, R>,
        link: impl FnOnce(*mut Node<K, V, R>) -> bool,
    ) -> Result<*mut Node<K, V, R>, Self> {
        // SAFETY: the node is ours alone.
        unsafe { (*self.0).next.0.store(next, Relaxed) };
        if link(self.0) {
            Ok(ManuallyDrop::new(self).0)
        } else {
            Err(self)
        }
    }

    /// Frees the node, and returns its entry.
    #[inline]
    pub fn into_entry(self) -> (K, V) {
        let node = ManuallyDrop::new(self).0;
        // SAFETY: the node is ours alone, and `free` does not drop the entry a second time.
        unsafe {
            let entry = (&raw const (*node).entry).read();
            pool::free(node);
            entry
        }
    }
}

impl<K, V, R> Drop for Unlinked<K, V, R> {
    fn drop(&mut self) {
        // SAFETY: the node came from the pool, and is ours alone.
        unsafe { pool::destroy(self.0) }
    }
}

/// Drops every item in a loop, and carries on if a destructor panics, as a `Vec` does.
pub fn drop_all(items: impl Iterator) {
    struct Rest<I: Iterator>(I);

    impl<I: Iterator> Drop for Rest<I> {
        fn drop(&mut self) {
            self.0.by_ref().for_each(mem::drop);
        }
    }

    Rest(items).0.by_ref().for_each(mem::drop);
}
