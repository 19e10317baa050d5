//! A bounded pool of nodes, faster than the allocator for what containers allocate and retire.
//!
//! Each thread keeps about 1 MiB of freed nodes, in batches of one size. Further batches go to a
//! shared depot, where a thread that only allocates finds what another only frees, and beyond that
//! back to the allocator. The pool is off without `std`, and under sanitizers, Miri and valgrind's
//! memcheck, from which it would hide every use-after-free.
//!
//! ```
//! use hazptr_core::pool;
//!
//! let node = pool::alloc(String::from("value"));
//! // SAFETY: it came from `alloc`, and was never shared.
//! unsafe { pool::destroy(node) };
//! ```

use core::alloc::Layout;
use core::cell::Cell;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::{LOOM, TINY};
use crate::{os, record};

const ENABLED: bool = cfg!(feature = "std") && !cfg!(any(hazptr_sanitized, miri)) && !LOOM;

/// Larger batches mean fewer visits to the depot, and more memory idle in each thread.
const BATCH_BYTES: usize = if TINY { 256 } else { 16 << 10 };
/// Full batches that a thread keeps: enough for what one scan frees under the default policy.
const THREAD_BATCHES: usize = if TINY { 1 } else { 64 };
/// Full batches that the depot keeps of each size.
const DEPOT_BATCHES: usize = if TINY { 2 } else { 64 };

/// Sizes up to 256 go in steps of 8. Above that only sizes just under a power of two are pooled,
/// up to 16 KiB, so that rounding wastes little.
const SMALL: usize = 256 / 8;
const CLASSES: usize = SMALL + 7;

const fn class_layout(class: usize) -> Layout {
    let (size, align) = match class {
        0..=SMALL => (8 * class, if class.is_multiple_of(2) { 16 } else { 8 }),
        _ => (256 << (class - SMALL), 128),
    };
    match Layout::from_size_align(size, align) {
        Ok(layout) => layout,
        Err(_) => unreachable!(),
    }
}

const fn class_of<T>() -> Option<usize> {
    let size = size_of::<T>();
    let class = match size {
        0..=16 => 2,
        17..=256 => size.div_ceil(8),
        _ => SMALL + (size.next_power_of_two() / 256).ilog2() as usize,
    };
    if !ENABLED || class >= CLASSES {
        return None;
    }
    let layout = class_layout(class);
    let fits =
        align_of::<T>() <= layout.align() && (class <= SMALL || layout.size() - size <= size / 8);
    if fits { Some(class) } else { None }
}

/// The layout of a `T` that is not pooled. Even a zero-sized one gets an address of its own.
const fn own_layout<T>() -> Layout {
    if size_of::<T>() > 0 {
        return Layout::new::<T>();
    }
    match Layout::from_size_align(1, align_of::<T>()) {
        Ok(layout) => layout,
        Err(_) => unreachable!(),
    }
}

fn batch_len(class: usize) -> usize {
    (BATCH_BYTES / class_layout(class).size()).max(1)
}

/// Moves `value` to the heap. Every node has an address of its own, even if `T` is zero-sized.
#[inline]
#[must_use]
pub fn alloc<T>(value: T) -> *mut T {
    let node = alloc_uninit::<T>();
    // SAFETY: the memory is new and fits a `T`.
    unsafe { node.write(value) };
    node
}

/// As [`alloc()`], but leaves the memory for the caller to fill.
#[inline]
#[must_use]
pub fn alloc_uninit<T>() -> *mut T {
    let Some(class) = (const { class_of::<T>() }) else {
        return from_allocator(const { own_layout::<T>() }).cast();
    };
    match record::current().and_then(|record| record.pool.shelves[class].pop()) {
        Some(node) => node.cast(),
        None => refill(class).cast(),
    }
}

/// Frees a node without dropping its contents.
///
/// # Safety
///
/// `node` came from [`alloc()`] or [`alloc_uninit`] for this `T`, and is not used again.
#[inline]
pub unsafe fn free<T>(node: *mut T) {
    // SAFETY: the node has this class or layout, and the caller gives it up.
    unsafe {
        let Some(class) = (const { class_of::<T>() }) else {
            return to_allocator(node.cast(), const { own_layout::<T>() });
        };
        if !record::current().is_some_and(|record| record.pool.shelves[class].try_push(node.cast()))
        {
            spill(class, node.cast());
        }
    }
}

/// Drops a node's contents and frees it, even if the destructor panics.
///
/// # Safety
///
/// As for [`free`], and the node holds a valid `T`.
#[inline]
pub unsafe fn destroy<T>(node: *mut T) {
    struct FreeOnDrop<T>(*mut T);

    impl<T> Drop for FreeOnDrop<T> {
        #[inline]
        fn drop(&mut self) {
            // SAFETY: the contract of `destroy`.
            unsafe { free(self.0) }
        }
    }

    let node = FreeOnDrop(node);
    // SAFETY: the caller gives up a valid `T`.
    unsafe { node.0.drop_in_place() };
}

#[inline]
fn from_allocator(layout: Layout) -> *mut u8 {
    // SAFETY: no layout here has size zero.
    let node = unsafe { alloc::alloc::alloc(layout) };
    if node.is_null() {
        alloc::alloc::handle_alloc_error(layout);
    }
    node
}

#[cfg(hazptr_loom)]
use crate::sync::model::quarantine as to_allocator;
#[cfg(not(hazptr_loom))]
use alloc::alloc::dealloc as to_allocator;

/// The start of a free node.
#[repr(C)]
struct Free {
    next: *mut Free,
    /// In the first node of a full batch that a thread keeps, the next such batch.
    next_batch: *mut Free,
}

/// One thread's free nodes of one class.
struct Shelf {
    /// The open batch, and how many more nodes it takes.
    head: Cell<*mut Free>,
    room: Cell<usize>,
    full: Cell<*mut Free>,
}

impl Shelf {
    #[inline]
    fn pop(&self) -> Option<*mut Free> {
        let node = self.head.get();
        // SAFETY: the shelf owns its nodes, and `try_push` wrote this field.
        self.head
            .set((!node.is_null()).then(|| unsafe { (*node).next })?);
        self.room.set(self.room.get() + 1);
        Some(node)
    }

    /// # Safety
    ///
    /// `node` is of this shelf's class, and the caller gives it up if this succeeds.
    #[inline]
    unsafe fn try_push(&self, node: *mut Free) -> bool {
        let Some(room) = self.room.get().checked_sub(1) else {
            return false;
        };
        self.room.set(room);
        // SAFETY: every class is large and aligned enough for a `Free`.
        unsafe { (*node).next = self.head.replace(node) };
        true
    }
}

/// One thread's part of the pool.
pub(crate) struct Cache {
    shelves: [Shelf; CLASSES],
    full_batches: Cell<usize>,
    bypassed: bool,
}

// SAFETY: only the thread that owns the record uses its cache.
unsafe impl Sync for Cache {}

impl Cache {
    pub(crate) fn new() -> Self {
        let shelf = |_| Shelf {
            head: Cell::new(ptr::null_mut()),
            room: Cell::new(0),
            full: Cell::new(ptr::null_mut()),
        };
        Self {
            shelves: core::array::from_fn(shelf),
            full_batches: Cell::new(0),
            bypassed: os::under_memcheck(),
        }
    }

    fn take_full(&self, class: usize) -> Option<*mut Free> {
        let batch = self.shelves[class].full.get();
        // SAFETY: the shelf owns the batch, and `spill` wrote this field.
        self.shelves[class]
            .full
            .set((!batch.is_null()).then(|| unsafe { (*batch).next_batch })?);
        self.full_batches.set(self.full_batches.get() - 1);
        Some(batch)
    }

    /// Gives every node back to the allocator. Only the record's thread may call it.
    pub(crate) fn flush(&self) {
        for (class, shelf) in self.shelves.iter().enumerate() {
            shelf.room.set(0);
            let open = shelf.head.replace(ptr::null_mut());
            for batch in [open]
                .into_iter()
                .chain(core::iter::from_fn(|| self.take_full(class)))
            {
                // SAFETY: the batch has left the shelf, so it is ours.
                unsafe { release(class, batch) };
            }
        }
    }
}

#[cold]
fn refill(class: usize) -> *mut u8 {
    if let Some(record) = record::current_or_new()
        && let Some(batch) = record
            .pool
            .take_full(class)
            .or_else(|| DEPOTS[class].take())
    {
        let shelf = &record.pool.shelves[class];
        // SAFETY: a batch is never empty, and this one is ours.
        shelf.head.set(unsafe { (*batch).next });
        shelf.room.set(1);
        return batch.cast();
    }
    from_allocator(class_layout(class))
}

/// Frees a node that the open batch has no room for.
///
/// # Safety
///
/// `node` is of this class, and the caller gives it up.
#[cold]
unsafe fn spill(class: usize, node: *mut Free) {
    let Some(cache) = record::current()
        .map(|record| &record.pool)
        .filter(|cache| !cache.bypassed)
    else {
        // SAFETY: the caller's contract.
        return unsafe { to_allocator(node.cast(), class_layout(class)) };
    };
    let shelf = &cache.shelves[class];
    let batch = shelf.head.replace(ptr::null_mut());
    shelf.room.set(batch_len(class));
    // SAFETY: `node` is the caller's to give, and `batch` has left the shelf, so it is ours.
    unsafe {
        shelf.try_push(node);
        if batch.is_null() {
            return;
        }
        if cache.full_batches.get() < THREAD_BATCHES {
            (*batch).next_batch = shelf.full.replace(batch);
            cache.full_batches.set(cache.full_batches.get() + 1);
        } else if !DEPOTS[class].put(batch) {
            release(class, batch);
        }
    }
}

/// # Safety
///
/// `batch` is null or a batch of this class that the caller gives up.
unsafe fn release(class: usize, mut batch: *mut Free) {
    while !batch.is_null() {
        // SAFETY: the caller's contract. The link is read before its node is freed.
        unsafe {
            let next = (*batch).next;
            to_allocator(batch.cast(), class_layout(class));
            batch = next;
        }
    }
}

// Loom has no atomics for statics, and never reaches the depot.
#[cfg(hazptr_loom)]
use crate::sync::unordered::{AtomicPtr, AtomicUsize};
#[cfg(not(hazptr_loom))]
use crate::sync::{AtomicPtr, AtomicUsize};

/// Full batches of one class that any thread may take. Each moves whole, by one swap, so there is
/// no link to go stale.
struct Depot {
    /// At least the number of batches, so that an empty depot costs one load.
    stock: AtomicUsize,
    batches: [AtomicPtr<Free>; DEPOT_BATCHES],
}

static DEPOTS: [Depot; CLASSES] = [const {
    Depot {
        stock: AtomicUsize::new(0),
        batches: [const { AtomicPtr::new(ptr::null_mut()) }; DEPOT_BATCHES],
    }
}; CLASSES];

impl Depot {
    fn put(&self, batch: *mut Free) -> bool {
        self.stock.fetch_add(1, Relaxed);
        let mut empty = self
            .batches
            .iter()
            .filter(|place| place.load(Relaxed).is_null());
        // Release: pairs with the swap in `take`.
        let stored = empty.any(|place| {
            place
                .compare_exchange(ptr::null_mut(), batch, Release, Relaxed)
                .is_ok()
        });
        if !stored {
            self.stock.fetch_sub(1, Relaxed);
        }
        stored
    }

    fn take(&self) -> Option<*mut Free> {
        if self.stock.load(Relaxed) == 0 {
            return None;
        }
        let stocked = self
            .batches
            .iter()
            .filter(|place| !place.load(Relaxed).is_null());
        // Acquire: pairs with the CAS in `put`.
        let batch = stocked
            .map(|place| place.swap(ptr::null_mut(), Acquire))
            .find(|batch| !batch.is_null())?;
        self.stock.fetch_sub(1, Relaxed);
        Some(batch)
    }
}

/// Gives this thread's nodes and the depot's back to the allocator.
pub(crate) fn trim() {
    if let Some(record) = record::current() {
        record.pool.flush();
    }
    for (class, depot) in DEPOTS.iter().enumerate() {
        for batch in core::iter::from_fn(|| depot.take()).take(DEPOT_BATCHES) {
            // SAFETY: the swap in `take` made the batch ours.
            unsafe { release(class, batch) };
        }
    }
}
