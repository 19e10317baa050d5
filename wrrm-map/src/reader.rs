//! Many reads of one version.
//!
//! A version that a reader keeps is not reclaimed, so no other version can have its address. If the
//! cell still holds that address, the version is current and needs no new protection.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};

use hazptr_core::HazardPointer;
use hazptr_core::sync::fence;

use crate::cell::{Node, WrrmCell};
use crate::readers::Readers;

/// The version that a reader saw last. It must be dropped before its cell is.
struct Last<T> {
    node: *mut Node<T>,
    /// Protects a version that was replaced before the reader could join it. Any other counts the reader.
    hazard: Option<HazardPointer<'static>>,
}

impl<T> Last<T> {
    fn new(cell: &WrrmCell<T>) -> Self {
        if !cell.has_readers.load(Relaxed) {
            cell.has_readers.store(true, Relaxed);
        }
        // Pairs with the fence before the load of the flag in `WrrmCell::replaced`.
        fence(SeqCst);
        Self::current(cell)
    }

    #[cold]
    #[inline(never)]
    fn current(cell: &WrrmCell<T>) -> Self {
        let mut hazard = HazardPointer::new();
        let node = cell.protect(&mut hazard);
        // SAFETY: `hazard` protects the node.
        let has_joined = unsafe { Readers::join(node) };
        let hazard = if has_joined { None } else { Some(hazard) };
        Self { node, hazard }
    }

    /// # Safety
    ///
    /// The cell that it was made from is alive.
    #[inline]
    unsafe fn value(&self) -> &T {
        // SAFETY: we keep `node`, and cannot move on while `self` is borrowed.
        unsafe { Node::value(self.node) }
    }

    /// # Safety
    ///
    /// It was made from `cell`.
    #[inline]
    unsafe fn refresh<'a>(&'a mut self, cell: &'a WrrmCell<T>) -> &'a T {
        // Acquire: pairs with the writes in `WrrmCell::swap` and `WrrmCell::try_update`.
        if cell.current.load(Acquire) != self.node {
            *self = Self::current(cell);
        }
        // SAFETY: the cell is borrowed.
        unsafe { self.value() }
    }
}

impl<T> Drop for Last<T> {
    fn drop(&mut self) {
        if self.hazard.is_none() {
            // SAFETY: we have joined it in time, and its cell is still alive.
            unsafe { Readers::leave(self.node) };
        }
    }
}

/// The fastest way to read a [`WrrmCell`] or a [`WrrmMap`](crate::WrrmMap) again
/// and again: while nobody writes, a read is one load and one comparison.
///
/// Between reads it keeps the version that it saw last from being dropped. Each old version that is kept costs
/// scans one slot, however many readers keep it.
///
/// ```
/// # use hazptr_wrrm_map::WrrmCell;
/// let limit = WrrmCell::new(10);
/// let mut reader = limit.reader();
/// assert_eq!(*reader.load(), 10);
///
/// limit.store(20);
/// assert_eq!(*reader.load(), 20);
/// ```
#[must_use = "a reader does nothing until it loads"]
pub struct Reader<'a, T> {
    cell: &'a WrrmCell<T>,
    last: Last<T>,
}

// It makes the borrow of the cell last until `last` is dropped.
impl<T> Drop for Reader<'_, T> {
    fn drop(&mut self) {}
}

// SAFETY: a reader gives only `&T`, never drops a `T`, and any thread may leave its version.
unsafe impl<T: Sync> Send for Reader<'_, T> {}
// SAFETY: a shared reader gives only `&T`.
unsafe impl<T: Sync> Sync for Reader<'_, T> {}

impl<'a, T> Reader<'a, T> {
    #[inline]
    pub(crate) fn new(cell: &'a WrrmCell<T>) -> Self {
        Self {
            cell,
            last: Last::new(cell),
        }
    }

    /// Returns the current value. Wait-free.
    #[inline]
    pub fn load(&mut self) -> &T {
        // SAFETY: the last version is from this cell.
        unsafe { self.last.refresh(self.cell) }
    }
}

/// The clone starts at the current version.
impl<T> Clone for Reader<'_, T> {
    fn clone(&self) -> Self {
        Self::new(self.cell)
    }
}

/// Shows the version that the reader saw last.
impl<T: fmt::Debug> fmt::Debug for Reader<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // SAFETY: the reader borrows the cell.
        f.debug_tuple("Reader")
            .field(unsafe { self.last.value() })
            .finish()
    }
}

/// A [`Reader`] that owns an `Arc` of its cell or map, to keep in a struct, a task or a thread-local.
///
/// Between reads it keeps the version that it saw last from being dropped. Each old version that is kept costs
/// scans one slot, however many readers keep it.
///
/// ```
/// # use hazptr_wrrm_map::WrrmMap;
/// # use std::sync::Arc;
/// let routes = Arc::new(WrrmMap::from([("/", 8080)]));
/// let mut reader = routes.owned_reader();
/// routes.insert("/api", 9090);
///
/// let worker = std::thread::spawn(move || reader.load()["/api"]);
/// assert_eq!(worker.join().unwrap(), 9090);
/// ```
#[must_use = "a reader does nothing until it loads"]
pub struct OwnedReader<T> {
    /// It comes first, so that it is dropped first.
    last: Last<T>,
    cell: Arc<WrrmCell<T>>,
}

// SAFETY: as for an `Arc` of the cell, and any thread may leave its version.
unsafe impl<T: Send + Sync> Send for OwnedReader<T> {}
// SAFETY: as above. A shared reader can be cloned.
unsafe impl<T: Send + Sync> Sync for OwnedReader<T> {}

impl<T> OwnedReader<T> {
    pub(crate) fn new(cell: Arc<WrrmCell<T>>) -> Self {
        Self {
            last: Last::new(&cell),
            cell,
        }
    }

    /// Returns the current value. Wait-free.
    #[inline]
    pub fn load(&mut self) -> &T {
        // SAFETY: the last version is from this cell.
        unsafe { self.last.refresh(&self.cell) }
    }
}

/// The clone starts at the current version.
impl<T> Clone for OwnedReader<T> {
    fn clone(&self) -> Self {
        self.cell.owned_reader()
    }
}

/// Shows the version that the reader saw last.
impl<T: fmt::Debug> fmt::Debug for OwnedReader<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // SAFETY: the reader keeps the cell alive.
        f.debug_tuple("OwnedReader")
            .field(unsafe { self.last.value() })
            .finish()
    }
}
