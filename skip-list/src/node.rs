//! A node's memory: its entry, a count of what holds it, and a tower of links in the same block.

use core::mem::{ManuallyDrop, MaybeUninit};
use core::{ptr, slice};

use hazptr_core::sync::{AtomicPtr, AtomicU8, LOOM};
use hazptr_core::{Retired, pool};
use hazptr_entry::internal::Birth;

/// With a quarter of each level's nodes in the next, this suits 4^16 entries.
pub(crate) const LEVELS: usize = if LOOM { 2 } else { 16 };

/// The next node in one level. Its lowest bit is the mark.
pub(crate) type Link<K, V> = AtomicPtr<Node<K, V>>;

#[repr(C)]
pub(crate) struct Node<K, V> {
    pub(crate) entry: (K, V),
    /// See `list` for what holds a node.
    pub(crate) holds: AtomicU8,
    height: u8,
    pub(crate) birth: Birth,
    /// The links lie beyond a reference to the node, so whatever touches them takes a pointer.
    tower: [Link<K, V>; 0],
}

/// The pool tells layouts apart by type, so there is one for each of a few heights.
#[repr(C)]
struct Block<K, V, const ROOM: usize> {
    node: Node<K, V>,
    tower: [MaybeUninit<Link<K, V>>; ROOM],
}

/// Evaluates `$body` with `$block` as the type of block that has room for `$height` links.
macro_rules! with_block {
    ($height:expr, $room:ident => $body:expr) => {
        match $height {
            1 => with_block!(@ $room = 1, $body),
            2 => with_block!(@ $room = 2, $body),
            3 | 4 => with_block!(@ $room = 4, $body),
            _ => with_block!(@ $room = LEVELS, $body),
        }
    };
    (@ $room:ident = $links:expr, $body:expr) => {{
        const $room: usize = $links;
        $body
    }};
}

impl<K, V> Node<K, V> {
    /// # Safety
    ///
    /// `node` is alive while `'a` lasts.
    #[inline]
    pub(crate) unsafe fn tower<'a>(node: *mut Self) -> &'a [Link<K, V>] {
        // SAFETY: the caller's contract, and `Unlinked::new` wrote this many links.
        unsafe { slice::from_raw_parts((&raw const (*node).tower).cast(), (*node).height as usize) }
    }

    /// Describes the node to a domain, which will drop its entry and free it.
    ///
    /// # Safety
    ///
    /// `node` is alive.
    #[inline]
    pub(crate) unsafe fn retired(node: *mut Self) -> Retired {
        // SAFETY: the caller's contract.
        with_block!(unsafe { (*node).height }, ROOM => Retired::pooled(node.cast::<Block<K, V, ROOM>>()))
    }
}

/// Owns a node that no other thread can reach.
pub(crate) struct Unlinked<K, V>(*mut Node<K, V>);

impl<K, V> Unlinked<K, V> {
    /// A node with null links, and a hold for each level and one more.
    #[inline(never)]
    pub(crate) fn new(entry: (K, V), height: usize, birth: Birth) -> Self {
        assert!((1..=LEVELS).contains(&height));
        let node = with_block!(height, ROOM => pool::alloc_uninit::<Block<K, V, ROOM>>().cast::<Node<K, V>>());
        let holds = AtomicU8::new(height as u8 + 1);
        // SAFETY: the block is new, and has room for the node and its links.
        unsafe {
            node.write(Node {
                entry,
                holds,
                height: height as u8,
                birth,
                tower: [],
            });
            let tower = (&raw mut (*node).tower).cast::<Link<K, V>>();
            (0..height).for_each(|level| tower.add(level).write(Link::new(ptr::null_mut())));
        }
        Self(node)
    }

    /// # Safety
    ///
    /// `node` came from `new`, and the caller gives it up.
    pub(crate) unsafe fn from_raw(node: *mut Node<K, V>) -> Self {
        Self(node)
    }

    #[inline]
    pub(crate) fn as_ptr(&self) -> *mut Node<K, V> {
        self.0
    }

    /// Frees the node, and returns its entry.
    #[inline(never)]
    pub(crate) fn into_entry(self) -> (K, V) {
        let node = ManuallyDrop::new(self).0;
        // SAFETY: the node is ours alone, in a block of that type, and `free` drops nothing.
        unsafe {
            let entry = (&raw const (*node).entry).read();
            with_block!((*node).height, ROOM => pool::free(node.cast::<Block<K, V, ROOM>>()));
            entry
        }
    }
}

impl<K, V> Drop for Unlinked<K, V> {
    fn drop(&mut self) {
        drop(Self(self.0).into_entry());
    }
}
