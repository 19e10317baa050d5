//! The two kinds of node: how they lie in memory, and how one is built and freed.
//!
//! ```text
//! leaf:   | header | entry ... entry         | stamp ... stamp |    a stamp for each entry
//! inner:  | header | separator ... separator | link ... link   |    one link more than separators
//! ```
//!
//! Link `i` leads to the keys from separator `i - 1` up to, and not including, separator `i`.

use core::alloc::Layout;
use core::marker::PhantomData;
use core::mem::{self, ManuallyDrop, MaybeUninit, needs_drop};
use core::ops::Range;
use core::ptr::{self, NonNull};
use core::slice;

use hazptr_core::Retired;
use hazptr_core::sync::{AtomicPtr, TINY, prefetch, prefetch_to_write};

use super::memory;

/// A pointer to a node, and a tag that says whether the link is frozen.
pub(super) type Link = AtomicPtr<Node>;

/// The low bits of the version in which an entry was written.
type Stamp = u32;

/// How every node begins.
#[repr(C, align(8))]
pub(crate) struct Node {
    /// Its entries or its links.
    pub(super) len: u32,
    /// Zero for a leaf.
    pub(super) height: u32,
    /// A leaf's counts the writes to its keys. An inner node's is that of the leaves which it has let go.
    pub(super) version: u64,
}

/// The least capacity at which a split leaves two nodes of two, and the most that a linear search suits.
const CAPACITIES: Range<usize> = 4..if TINY { 4 } else { 64 };

/// How many items of this size fit in a node of `bytes`.
const fn capacity(bytes: usize, item_bytes: usize) -> usize {
    let fitting = (bytes - size_of::<Node>()) / item_bytes;
    if fitting < CAPACITIES.start {
        CAPACITIES.start
    } else if fitting > CAPACITIES.end {
        CAPACITIES.end
    } else {
        fitting
    }
}

/// The size of a full node of plain items. A larger one makes the tree flatter, and each write dearer.
const PLAIN_BYTES: usize = 1024;
/// Items that need a drop are dear to clone, so their nodes are small.
const OWNING_LEAF_BYTES: usize = 320;
/// An inner node is cloned only in a rebuild.
const OWNING_INNER_BYTES: usize = 640;

const fn full_bytes<T>(if_owning: usize) -> usize {
    if needs_drop::<T>() {
        if_owning
    } else {
        PLAIN_BYTES
    }
}

/// Where a node's entries or separators begin.
const fn items_offset<T>() -> usize {
    size_of::<Node>().next_multiple_of(align_of::<T>())
}

/// Where the `U`s begin that follow `items` of `T`.
#[inline]
const fn tail_offset<T, U>(items: usize) -> usize {
    (items_offset::<T>() + items * size_of::<T>()).next_multiple_of(align_of::<U>())
}

/// The layout of a node with `items` of `T`, and then `tail` of `U`.
#[inline]
fn layout<T, U>(items: usize, tail: usize) -> Layout {
    let size = tail_offset::<T, U>(items) + tail * size_of::<U>();
    let align = align_of::<Node>().max(align_of::<T>()).max(align_of::<U>());
    Layout::from_size_align(size, align).expect("a node of these types is too large")
}

/// Starts to load all of a node that may have this many bytes. A search would otherwise wait for one cache
/// line after another.
#[inline]
fn prefetch_node(node: *mut Node, bytes: usize) {
    for line in 0..bytes.min(PLAIN_BYTES).div_ceil(64) {
        prefetch(node.wrapping_byte_add(64 * line));
    }
}

/// A leaf that stays for `'a`.
pub(crate) struct Leaf<'a, K, V> {
    node: NonNull<Node>,
    entries: PhantomData<&'a [(K, V)]>,
}

impl<K, V> Clone for Leaf<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Leaf<'_, K, V> {}

impl<'a, K, V> Leaf<'a, K, V> {
    pub(super) const CAPACITY: usize = capacity(
        full_bytes::<(K, V)>(OWNING_LEAF_BYTES),
        size_of::<(K, V)>() + size_of::<Stamp>(),
    );

    /// # Safety
    ///
    /// `node` is a leaf of these types, which is not freed during `'a`.
    #[inline]
    pub(super) unsafe fn new(node: *mut Node) -> Self {
        // SAFETY: a leaf is not null.
        let node = unsafe { NonNull::new_unchecked(node) };
        Self {
            node,
            entries: PhantomData,
        }
    }

    #[inline]
    fn layout(len: usize) -> Layout {
        layout::<(K, V), Stamp>(len, len)
    }

    /// It touches no memory, so `node` may be anything.
    #[inline]
    pub(super) fn prefetch(node: *mut Node) {
        prefetch_node(node, tail_offset::<(K, V), Stamp>(Self::CAPACITY));
    }

    #[inline]
    pub(crate) fn as_ptr(self) -> *mut Node {
        self.node.as_ptr()
    }

    #[inline]
    fn header(self) -> &'a Node {
        // SAFETY: the leaf stays, and never changes.
        unsafe { self.node.as_ref() }
    }

    #[inline]
    pub(crate) fn version(self) -> u64 {
        self.header().version
    }

    #[inline]
    pub(crate) fn entries(self) -> &'a [(K, V)] {
        // SAFETY: `LeafBuilder` has written this many entries there.
        unsafe {
            let first = self.node.byte_add(items_offset::<(K, V)>()).cast();
            slice::from_raw_parts(first.as_ptr(), self.header().len as usize)
        }
    }

    #[inline]
    fn stamps(self) -> &'a [Stamp] {
        let len = self.entries().len();
        // SAFETY: as in `entries`.
        unsafe {
            let first = self.node.byte_add(tail_offset::<(K, V), Stamp>(len)).cast();
            slice::from_raw_parts(first.as_ptr(), len)
        }
    }

    /// Whether the entry at `index` is from the write that has made this version.
    pub(super) fn is_newest(self, index: usize) -> bool {
        self.stamps()[index] == self.version() as Stamp
    }

    /// Whether the entry at `index` is a clone of the one that its key had in a leaf of this version.
    ///
    /// A stamp gives its entry's age modulo 2^32, which is never more than the true age. So an answer can
    /// be wrongly `false`, after billions of writes to one leaf, but never wrongly `true`.
    pub(crate) fn is_unchanged_since(self, index: usize, version: u64) -> bool {
        let age = (self.version() as Stamp).wrapping_sub(self.stamps()[index]);
        u64::from(age) >= self.version().wrapping_sub(version)
    }
}

/// An inner node that stays for `'a`.
pub(super) struct Inner<'a, K> {
    node: NonNull<Node>,
    separators: PhantomData<&'a [K]>,
}

impl<K> Clone for Inner<'_, K> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K> Copy for Inner<'_, K> {}

impl<'a, K> Inner<'a, K> {
    pub(super) const CAPACITY: usize = capacity(
        full_bytes::<K>(OWNING_INNER_BYTES),
        size_of::<K>() + size_of::<Link>(),
    );

    /// # Safety
    ///
    /// `node` is an inner node with this type of key, which is not freed during `'a`.
    #[inline]
    pub(super) unsafe fn new(node: *mut Node) -> Self {
        // SAFETY: a node is not null.
        let node = unsafe { NonNull::new_unchecked(node) };
        Self {
            node,
            separators: PhantomData,
        }
    }

    #[inline]
    fn layout(len: usize) -> Layout {
        layout::<K, Link>(len - 1, len)
    }

    /// It touches no memory, so `node` may be anything.
    #[inline]
    pub(super) fn prefetch(node: *mut Node) {
        prefetch_node(node, Self::CAPACITY * (size_of::<K>() + size_of::<Link>()));
    }

    #[inline]
    pub(super) fn as_ptr(self) -> *mut Node {
        self.node.as_ptr()
    }

    #[inline]
    pub(super) fn header(self) -> &'a Node {
        // SAFETY: the node stays, and its header never changes.
        unsafe { self.node.as_ref() }
    }

    /// It is at least one.
    #[inline]
    pub(super) fn len(self) -> usize {
        self.header().len as usize
    }

    #[inline]
    pub(super) fn has_leaves(self) -> bool {
        self.header().height == 1
    }

    #[inline]
    pub(super) fn separators(self) -> &'a [K] {
        // SAFETY: `Owned::inner` has written this many separators there.
        unsafe {
            let first = self.node.byte_add(items_offset::<K>()).cast();
            slice::from_raw_parts(first.as_ptr(), self.len() - 1)
        }
    }

    #[inline]
    pub(super) fn links(self) -> &'a [Link] {
        // SAFETY: as in `separators`.
        unsafe {
            let first = self
                .node
                .byte_add(tail_offset::<K, Link>(self.len() - 1))
                .cast();
            slice::from_raw_parts(first.as_ptr(), self.len())
        }
    }
}

/// A node's memory, and the items at its start that have been written. Dropping it drops and frees those.
struct Storage<T> {
    memory: Memory,
    len: usize,
    items: PhantomData<T>,
}

/// A field of its own, so that it is freed even if an item's destructor panics.
struct Memory {
    node: NonNull<Node>,
    layout: Layout,
}

impl Drop for Memory {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `Storage::new` allocated it with this layout.
        unsafe { memory::free(self.node.cast(), self.layout) };
    }
}

impl<T> Storage<T> {
    #[inline]
    fn new(header: Node, layout: Layout) -> Self {
        let node = memory::allocate(layout).cast::<Node>();
        // Other threads may have read this memory in its last life.
        for line in 0..layout.size().div_ceil(64) {
            prefetch_to_write(node.as_ptr().wrapping_byte_add(64 * line));
        }
        // SAFETY: every layout begins with a header.
        unsafe { node.write(header) };
        Self {
            memory: Memory { node, layout },
            len: 0,
            items: PhantomData,
        }
    }

    /// # Safety
    ///
    /// The caller gives up a node of this layout, which has `len` items of `T`.
    #[inline]
    unsafe fn of(node: NonNull<Node>, layout: Layout, len: usize) -> Self {
        Self {
            memory: Memory { node, layout },
            len,
            items: PhantomData,
        }
    }

    #[inline]
    fn first(&self) -> *mut T {
        self.memory
            .node
            .as_ptr()
            .wrapping_byte_add(items_offset::<T>())
            .cast()
    }

    /// # Safety
    ///
    /// The layout has room for one more.
    #[inline]
    unsafe fn push(&mut self, item: T) {
        // SAFETY: the caller's contract.
        unsafe { self.first().add(self.len).write(item) };
        self.len += 1;
    }

    #[inline]
    fn into_node(self) -> NonNull<Node> {
        ManuallyDrop::new(self).memory.node
    }
}

impl<T> Drop for Storage<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: these have been written, and are ours.
        unsafe { ptr::slice_from_raw_parts_mut(self.first(), self.len).drop_in_place() };
    }
}

/// Fills a new leaf from its first entry to its last. After a panic it drops what it has been given.
pub(super) struct LeafBuilder<K, V> {
    storage: Storage<(K, V)>,
    len: usize,
    version: u64,
}

impl<K, V> LeafBuilder<K, V> {
    /// For exactly `len` entries.
    #[inline]
    pub(super) fn new(len: usize, version: u64) -> Self {
        assert!(len <= Leaf::<K, V>::CAPACITY);
        let header = Node {
            len: len as u32,
            height: 0,
            version,
        };
        let storage = Storage::new(header, Leaf::<K, V>::layout(len));
        Self {
            storage,
            len,
            version,
        }
    }

    /// Where the next entry's stamp goes.
    #[inline]
    fn next_stamp(&self) -> *mut Stamp {
        let node = self.storage.memory.node.as_ptr();
        let stamps = node.wrapping_byte_add(tail_offset::<(K, V), Stamp>(self.len));
        stamps.cast::<Stamp>().wrapping_add(self.storage.len)
    }

    /// Adds an entry that is written in this leaf's version.
    #[inline]
    pub(super) fn push(&mut self, entry: (K, V)) {
        assert!(self.storage.len < self.len);
        // SAFETY: there is room for the entry and its stamp.
        unsafe {
            self.next_stamp().write(self.version as Stamp);
            self.storage.push(entry);
        }
    }

    /// Adds clones of another leaf's entries, which keep their stamps.
    #[inline]
    pub(super) fn copy(&mut self, leaf: Leaf<'_, K, V>, indices: Range<usize>)
    where
        (K, V): Clone,
    {
        let entries = &leaf.entries()[indices.clone()];
        let stamps = &leaf.stamps()[indices];
        assert!(entries.len() <= self.len - self.storage.len);
        // SAFETY: there is room for them. If a clone panics, the call drops the earlier ones.
        unsafe {
            self.next_stamp()
                .copy_from_nonoverlapping(stamps.as_ptr(), stamps.len());
            let room = self
                .storage
                .first()
                .add(self.storage.len)
                .cast::<MaybeUninit<(K, V)>>();
            slice::from_raw_parts_mut(room, entries.len()).write_clone_of_slice(entries);
        }
        self.storage.len += entries.len();
    }

    #[inline]
    pub(super) fn finish(self) -> Owned<K, V> {
        assert!(self.storage.len == self.len);
        Owned {
            node: self.storage.into_node(),
            entries: PhantomData,
        }
    }
}

/// A node that no other thread can use. Dropping it frees the node, and not its children.
pub(super) struct Owned<K, V> {
    node: NonNull<Node>,
    entries: PhantomData<(K, V)>,
}

impl<K, V> Owned<K, V> {
    /// A new inner node, with clones of `separators`.
    pub(super) fn inner(
        height: u32,
        version: u64,
        separators: &[&K],
        children: &[*mut Node],
    ) -> Self
    where
        K: Clone,
    {
        let len = children.len();
        assert!(separators.len() + 1 == len && len <= Inner::<K>::CAPACITY && height > 0);
        let header = Node {
            len: len as u32,
            height,
            version,
        };
        let mut storage = Storage::new(header, Inner::<K>::layout(len));
        for &separator in separators {
            // SAFETY: the layout has room for each.
            unsafe { storage.push(separator.clone()) };
        }
        let node = storage.into_node();
        for (index, &child) in children.iter().enumerate() {
            // SAFETY: the layout has room for each link there.
            unsafe {
                let links = node
                    .byte_add(tail_offset::<K, Link>(len - 1))
                    .cast::<Link>();
                links.add(index).write(Link::new(child));
            }
        }
        Self {
            node,
            entries: PhantomData,
        }
    }

    /// # Safety
    ///
    /// The caller gives up `node`, which is of these types, and no thread uses it again.
    #[inline]
    pub(super) unsafe fn from_ptr(node: *mut Node) -> Self {
        // SAFETY: a node is not null.
        let node = unsafe { NonNull::new_unchecked(node) };
        Self {
            node,
            entries: PhantomData,
        }
    }

    #[inline]
    pub(super) fn as_ptr(&self) -> *mut Node {
        self.node.as_ptr()
    }

    #[inline]
    fn header(&self) -> &Node {
        // SAFETY: the node is ours.
        unsafe { self.node.as_ref() }
    }

    pub(super) fn as_inner(&self) -> Option<Inner<'_, K>> {
        // SAFETY: the node is ours, and its height tells its kind.
        (self.header().height > 0).then(|| unsafe { Inner::new(self.as_ptr()) })
    }

    /// Moves a leaf's entries to the end of `entries`.
    pub(super) fn move_entries_to(self, entries: &mut alloc::vec::Vec<(K, V)>) {
        assert!(self.header().height == 0);
        let len = self.header().len as usize;
        entries.reserve(len);
        let node = ManuallyDrop::new(self).node;
        // SAFETY: the leaf is ours. Its storage counts no entry, so each is moved out and not dropped.
        unsafe {
            let storage = Storage::<(K, V)>::of(node, Leaf::<K, V>::layout(len), 0);
            entries.extend((0..len).map(|index| storage.first().add(index).read()));
        }
    }

    /// Frees a leaf, and returns one of its entries.
    #[cold]
    pub(super) fn into_entry(self, index: usize) -> (K, V) {
        let len = self.header().len as usize;
        assert!(self.header().height == 0 && index < len);
        let node = ManuallyDrop::new(self).node;
        // SAFETY: the leaf is ours. The entry moves to the last place, which its storage does not count.
        unsafe {
            let storage = Storage::<(K, V)>::of(node, Leaf::<K, V>::layout(len), len - 1);
            let last = storage.first().add(len - 1);
            ptr::swap(storage.first().add(index), last);
            let entry = last.read();
            // By name, as a panic at the end of the function would leak the entry.
            drop(storage);
            entry
        }
    }

    /// What a domain needs to free `node` as this type's drop does.
    ///
    /// # Safety
    ///
    /// `node` is a live node of these types.
    #[inline]
    pub(super) unsafe fn retired(node: *mut Node) -> Retired {
        /// # Safety
        ///
        /// As for `from_ptr`.
        unsafe fn destroy<K, V>(node: *mut Node) {
            // SAFETY: the caller's contract is the same.
            drop(unsafe { Owned::<K, V>::from_ptr(node) });
        }

        // SAFETY: the caller's contract.
        let &Node { len, height, .. } = unsafe { &*node };
        let (layout, has_destructors) = match height {
            0 => (Leaf::<K, V>::layout(len as usize), needs_drop::<(K, V)>()),
            _ => (Inner::<K>::layout(len as usize), needs_drop::<K>()),
        };
        let retired = if has_destructors {
            Retired::new(node, destroy::<K, V>)
        } else {
            Retired::memory(node, destroy::<K, V>)
        };
        retired.with_bytes(layout.size())
    }

    /// Gives the node to the tree, whose link now holds it.
    #[inline]
    pub(super) fn publish(self) {
        mem::forget(self);
    }
}

impl<K, V> Drop for Owned<K, V> {
    #[inline]
    fn drop(&mut self) {
        let len = self.header().len as usize;
        // SAFETY: the node is ours, and was built with this layout and these items.
        unsafe {
            if self.header().height == 0 {
                drop(Storage::<(K, V)>::of(
                    self.node,
                    Leaf::<K, V>::layout(len),
                    len,
                ));
            } else {
                drop(Storage::<K>::of(
                    self.node,
                    Inner::<K>::layout(len),
                    len - 1,
                ));
            }
        }
    }
}
