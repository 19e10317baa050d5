//! The node that a slot points to, and the two handles on one: a draft, and a protected entry.

use std::mem::{self, ManuallyDrop};
use std::ops::Deref;
use std::ptr::NonNull;

use hazptr_core::{Guard, HazardPointer, pool};

/// An item and its hash, aligned so that a pointer to it has three bits to spare. With the hash at
/// hand, a migration runs none of the user's code.
#[derive(Debug)]
#[repr(C, align(8))]
pub struct Entry<T> {
    /// The hash that chose its bucket and its tag.
    pub hash: u64,
    /// What the map stores.
    pub item: T,
}

/// How every entry begins. The table knows no more of one, so that it is compiled only once.
pub(super) type Node = Entry<()>;

/// Tells whether two live entries of one table have the same key.
pub(super) type SameKey = unsafe fn(*const Node, *const Node) -> bool;

/// What a table can tell apart.
pub trait Keyed: Sized {
    /// Whether the two may not be in a table together.
    fn clashes(one: &Entry<Self>, other: &Entry<Self>) -> bool;
}

impl<K: Eq, V> Keyed for (K, V) {
    #[inline]
    fn clashes(one: &Entry<Self>, other: &Entry<Self>) -> bool {
        one.item.0 == other.item.0
    }
}

/// # Safety
///
/// Both are live entries that hold a `T`.
pub(super) unsafe fn same_key<T: Keyed>(one: *const Node, other: *const Node) -> bool {
    // SAFETY: the caller's contract.
    unsafe { T::clashes(&*one.cast(), &*other.cast()) }
}

/// What a shared table can store.
///
/// # Safety
///
/// An item that has been removed may be dropped on any thread, at any time.
pub unsafe trait Item: Keyed {
    /// Whether the table counts each item as one. If not, its user keeps the count.
    const IS_COUNTED: bool = true;
    /// Whether a write to a key that is present changes its slot, and not the item in place.
    const IS_REPLACED: bool = true;
    /// Whether it owns nothing, so that it may be kept waiting or forgotten.
    const IS_PLAIN: bool = !mem::needs_drop::<Self>();

    /// What it adds to the length of a map that is not shared. It is one if `IS_COUNTED`.
    #[inline]
    fn weight(&mut self) -> usize {
        1
    }
}

// SAFETY: the pair is `Send + 'static`.
unsafe impl<K: Eq + Send + 'static, V: Send + 'static> Item for (K, V) {}

/// An entry that no other thread can use. Dropping it drops the item.
#[derive(Debug)]
pub struct Draft<T>(pub(super) *mut Entry<T>);

impl<T> Draft<T> {
    /// Moves `item` to the heap. It gets its hash when it is put in a table.
    #[inline]
    pub fn new(item: T) -> Self {
        Self(pool::alloc(Entry { item, hash: 0 }))
    }

    #[inline]
    pub(super) fn set_hash(&mut self, hash: u64) {
        // SAFETY: the draft owns the entry.
        unsafe { (*self.0).hash = hash };
    }

    /// Frees the entry, and returns its item.
    #[inline]
    pub fn into_item(self) -> T {
        let entry = ManuallyDrop::new(self).0;
        // SAFETY: the draft owned the entry, and its item is moved out once.
        unsafe {
            let item = (&raw const (*entry).item).read();
            pool::free(entry);
            item
        }
    }
}

impl<T> Deref for Draft<T> {
    type Target = Entry<T>;

    #[inline]
    fn deref(&self) -> &Entry<T> {
        // SAFETY: the draft owns the entry.
        unsafe { &*self.0 }
    }
}

impl<T> Drop for Draft<T> {
    fn drop(&mut self) {
        // SAFETY: the draft owns the entry.
        unsafe { pool::destroy(self.0) }
    }
}

/// An entry that is or was in a table, and the hazard pointer that protects it.
#[derive(Debug)]
pub struct Held<'m, T> {
    pub(super) entry: NonNull<Entry<T>>,
    pub(super) hazard: HazardPointer<'m>,
}

// SAFETY: it gives only `&T`, and any thread may free its slot.
unsafe impl<T: Sync> Send for Held<'_, T> {}
// SAFETY: it gives only `&T`.
unsafe impl<T: Sync> Sync for Held<'_, T> {}

impl<'m, T> Held<'m, T> {
    /// # Safety
    ///
    /// `hazard` protects `entry`, which holds a `T`, and whose map is borrowed for `'m`.
    #[inline]
    pub(super) unsafe fn new(entry: *mut Node, hazard: HazardPointer<'m>) -> Self {
        // SAFETY: a protected entry is not null.
        let entry = unsafe { NonNull::new_unchecked(entry.cast()) };
        Self { entry, hazard }
    }

    #[inline]
    pub fn into_guard(self) -> Guard<'m, T> {
        // SAFETY: the contract of `new`. An entry changes only through `&mut` of its map.
        unsafe { Guard::new(self.hazard, &raw const (*self.entry.as_ptr()).item) }
    }
}

impl<T> Deref for Held<'_, T> {
    type Target = Entry<T>;

    #[inline]
    fn deref(&self) -> &Entry<T> {
        // SAFETY: the contract of `new`.
        unsafe { self.entry.as_ref() }
    }
}
