//! Storage that grows without moving, for records, slots and retired objects.

use core::alloc::{GlobalAlloc, Layout};
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use core::{ptr, slice};

use crate::sync::{AtomicPtr, AtomicU64, LOOM, array, const_fn};

/// Where a domain gets its memory. `None` is the global allocator.
#[derive(Clone, Copy)]
pub(crate) struct Memory(pub(crate) Option<&'static (dyn GlobalAlloc + Sync)>);

/// The allocator refused this layout.
pub(crate) struct NoMemory(Layout);

impl NoMemory {
    pub(crate) fn abort<T>(self) -> T {
        alloc::alloc::handle_alloc_error(self.0)
    }
}

impl Memory {
    /// Allocates `len` items, at least one, and fills them from `new`.
    pub(crate) fn alloc<T>(self, len: usize, new: fn() -> T) -> Result<*mut T, NoMemory> {
        let layout = Layout::array::<T>(len).map_err(|_| NoMemory(Layout::new::<T>()))?;
        assert!(layout.size() > 0);
        // SAFETY: the size is not zero.
        let items: *mut T = unsafe {
            match self.0 {
                Some(allocator) => allocator.alloc(layout).cast(),
                None => alloc::alloc::alloc(layout).cast(),
            }
        };
        if items.is_null() {
            return Err(NoMemory(layout));
        }
        for index in 0..len {
            // SAFETY: the allocation has room for `len` items.
            unsafe { items.add(index).write(new()) };
        }
        Ok(items)
    }

    /// # Safety
    ///
    /// `items` came from `alloc` on this allocator with this `len`, and is not used again.
    pub(crate) unsafe fn free<T>(self, items: *mut T, len: usize) {
        // SAFETY: `alloc` built the same layout, and the caller gives the allocation up.
        unsafe {
            let layout = Layout::array::<T>(len).unwrap_unchecked();
            match self.0 {
                Some(allocator) => allocator.dealloc(items.cast(), layout),
                None => alloc::alloc::dealloc(items.cast(), layout),
            }
        }
    }
}

/// Enough for 2^31 items, each a record or a chunk. Loom pays for every atomic.
const SEGMENTS: usize = if LOOM { 6 } else { 32 };

/// An array that any thread can double. Its segments hold 1, 1, 2, 4, ... items, and last until
/// [`Arena::free`].
pub(crate) struct Arena<T> {
    segments: [AtomicPtr<T>; SEGMENTS],
}

/// The segment of the item at `index`, and the index of that segment's first item.
fn locate(index: usize) -> (usize, usize) {
    match index.checked_ilog2() {
        Some(log) => (log as usize + 1, 1 << log),
        None => (0, 0),
    }
}

fn segment_len(segment: usize) -> usize {
    1 << segment.saturating_sub(1)
}

impl<T: Sync> Arena<T> {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self { segments: array![AtomicPtr::new(ptr::null_mut()); SEGMENTS] }
        }
    }

    fn segment(&self, segment: usize) -> Option<&[T]> {
        // Acquire: pairs with the CAS in `grow_to_hold`, so the items are initialised.
        let items = self.segments.get(segment)?.load(Acquire);
        // SAFETY: a published segment has this length, and lasts as long as the arena.
        (!items.is_null()).then(|| unsafe { slice::from_raw_parts(items, segment_len(segment)) })
    }

    pub(crate) fn get(&self, index: usize) -> Option<&T> {
        let (segment, first) = locate(index);
        Some(&self.segment(segment)?[index - first])
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        (0..).map_while(|segment| self.segment(segment)).flatten()
    }

    pub(crate) fn len(&self) -> usize {
        (0..)
            .map_while(|segment| self.segment(segment))
            .map(<[T]>::len)
            .sum()
    }

    /// Adds segments until there is an item at `index`.
    pub(crate) fn grow_to_hold(
        &self,
        index: usize,
        memory: Memory,
        new: fn() -> T,
    ) -> Result<(), NoMemory> {
        let links = self
            .segments
            .get(..=locate(index).0)
            .ok_or(NoMemory(Layout::new::<T>()))?;
        for (segment, link) in links.iter().enumerate() {
            if self.segment(segment).is_some() {
                continue;
            }
            let items = memory.alloc(segment_len(segment), new)?;
            // AcqRel: pairs with the load in `segment`, and with this CAS in a faster thread.
            if link
                .compare_exchange(ptr::null_mut(), items, AcqRel, Acquire)
                .is_err()
            {
                // SAFETY: allocated just above, and never shared.
                unsafe { memory.free(items, segment_len(segment)) };
            }
        }
        Ok(())
    }

    /// Frees the segments without dropping the items.
    ///
    /// # Safety
    ///
    /// The arena grew from `memory`, and is not used again.
    pub(crate) unsafe fn free(&mut self, memory: Memory) {
        for (segment, link) in self.segments.iter().enumerate() {
            let items = link.load(Relaxed);
            if !items.is_null() {
                // SAFETY: `grow_to_hold` allocated it so, and the caller gives it up.
                unsafe { memory.free(items, segment_len(segment)) };
            }
        }
    }
}

/// Lets walks skip a chunk of an arena that has stayed empty since a walk found it so.
pub(crate) struct Occupancy {
    /// Changes after each item that is filled.
    version: AtomicU64,
    /// A version at which every item was free.
    empty_at: AtomicU64,
}

impl Occupancy {
    pub(crate) fn new() -> Self {
        Self {
            version: AtomicU64::new(0),
            empty_at: AtomicU64::new(0),
        }
    }

    /// Notes that an item has been filled.
    pub(crate) fn filled(&self) {
        // Release: pairs with `maybe_occupied`, so whoever sees the version sees the item.
        self.version.fetch_add(1, Release);
    }

    /// As `filled`, for a chunk's only filler. `version` is higher than any before it.
    #[inline]
    pub(crate) fn filled_alone(&self, version: u64) {
        // Release: as in `filled`.
        self.version.store(version, Release);
    }

    /// The version to pass to `found_empty`, or `None` if the chunk is known to be empty.
    pub(crate) fn maybe_occupied(&self) -> Option<u64> {
        // Acquire: the first pairs with `filled`, the second with `found_empty`.
        let version = self.version.load(Acquire);
        (version != self.empty_at.load(Acquire)).then_some(version)
    }

    /// Notes that every item was seen free after `maybe_occupied` returned `version`.
    pub(crate) fn found_empty(&self, version: u64) {
        // Release: pairs with `maybe_occupied`, and passes on what freeing the items published.
        self.empty_at.store(version, Release);
    }
}
